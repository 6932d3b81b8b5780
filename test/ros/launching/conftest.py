import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
NOT_SOURCE = (".*", "*.egg-info", "__pycache__", "build", "install", "log", "out")


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A prefix into which pip has installed the package, and the variables that select it."""
    folder = tmp_path_factory.mktemp("package")
    source, prefix = folder / "source", folder / "prefix"
    shutil.copytree(CHECKOUT, source, ignore=shutil.ignore_patterns(*NOT_SOURCE))
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    command = [sys.executable, "-m", "pip", "install", *options, "--prefix", prefix, source]
    subprocess.run(command, check=True)
    shutil.rmtree(source)
    (modules,) = prefix.glob("lib/python*/*-packages")
    paths = {"PYTHONPATH": modules, "AMENT_PREFIX_PATH": prefix, "PATH": prefix / "bin"}
    return prefix, {
        name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)]))
        for name, path in paths.items()
    }
