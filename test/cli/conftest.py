import os
from pathlib import Path

import pytest

import ltl_cbf_controller
from ltl_cbf_controller.cli.main import main

ERRAND = """
robots: {r: {start: [0, 0], max_speed: 1}}
regions: {goal: {center: [1, 0], radius: 0.3}}
formula: F goal
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, which holds errand.yaml."""
    source = str(Path(ltl_cbf_controller.__file__).parent.parent)
    monkeypatch.setenv(
        "PYTHONPATH", source, prepend=os.pathsep if "PYTHONPATH" in os.environ else None
    )
    monkeypatch.chdir(tmp_path)
    Path("errand.yaml").write_text(ERRAND)


@pytest.fixture
def cli(capsys):
    """Runs a command, and returns its exit status, stdout and stderr."""

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
