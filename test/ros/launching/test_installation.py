import ast
import os
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

CHECKOUT = Path(__file__).parents[3]
PACKAGE = "ltl_cbf_controller"


def files(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if path.is_file()}


@pytest.mark.slow
def test_nothing_is_left_behind(installed):
    prefix, _ = installed
    (package,) = prefix.glob(f"lib/python*/*/{PACKAGE}")
    assert files(package) == files(CHECKOUT / PACKAGE)
    for folder in ("launch", "config"):
        assert files(prefix / "share" / PACKAGE / folder) == files(CHECKOUT / folder)
    assert (prefix / "share/ament_index/resource_index/packages" / PACKAGE).is_file()


def test_an_example_runs_outside_the_checkout(installed, tmp_path):
    prefix, variables = installed
    command = [prefix / "bin/ltl-cbf", "simulate", "case_study", "--csv", "run.csv"]
    subprocess.run(command, cwd=tmp_path, env={**os.environ, **variables}, check=True)
    assert (tmp_path / "run.csv").read_text().startswith("t,r1.x")


@pytest.mark.parametrize(
    "node", ["planner_node", "controller_node", "simulator_node", "base_node", "robot_node"]
)
def test_a_node_starts_from_where_ros_looks_for_it(node, installed, ros_env, tmp_path):
    prefix, variables = installed
    command = [prefix / "lib" / PACKAGE / node, "--ros-args", "-p", "mission:=no such.yaml"]
    environment = {**ros_env, **variables}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "no such.yaml" in result.stderr


def test_the_manifest_names_each_ros_package_that_is_imported():
    declared = {tag.text for tag in ElementTree.parse(CHECKOUT / "package.xml").iter("exec_depend")}
    sources = [*(CHECKOUT / PACKAGE).rglob("*.py"), *CHECKOUT.glob("launch/*.py")]
    imported = {
        (node.module if isinstance(node, ast.ImportFrom) else node.names[0].name).partition(".")[0]
        for file in sources
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    by_pip = {
        "backports",
        "compression",
        "daqp",
        "msgspec",
        "osqp",
        "rosbags",
        "shapely",
        "spot",
        PACKAGE,
    }
    by_apt = {name for name in imported if f"python3-{name.lower()}" in declared}
    with_rqt = {"python_qt_binding", "rqt_plot"}  # asked for only by rqt:=true
    optional = with_rqt | {"nav2_msgs", "nicegui", "fastapi", "starlette", "uvicorn"}
    unlisted = imported - sys.stdlib_module_names - by_pip - by_apt - optional - declared
    assert not unlisted
    assert declared - imported - {f"python3-{name.lower()}" for name in by_apt} == {
        "ros2launch",
        "tf2_msgs",  # imported by name, where it is installed
    }


@pytest.mark.parametrize("arguments", [" plan patrol", ".ros.base.start planner_node"])
def test_without_spot_the_error_says_how_to_get_it(arguments, tmp_path, ros_env):
    (tmp_path / "spot.py").write_text("raise ImportError('wrong ELF class')")
    command = [sys.executable, "-m", *f"{PACKAGE}{arguments}".split()]
    paths = os.pathsep.join([str(tmp_path), ros_env.get("PYTHONPATH", "")])
    environment = ros_env | {"PYTHONPATH": paths}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.startswith("error: Spot cannot be imported (wrong ELF class)")
    assert "conda-forge" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status"), [(" plan patrol", 130), (".ros.base.start controller_node", 0)]
)
def test_ctrl_c_during_the_imports_prints_no_traceback(arguments, status, ros_env):
    command = [sys.executable, "-X", "importtime", "-m", *f"{PACKAGE}{arguments}".split()]
    with subprocess.Popen(command, env=ros_env, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "scipy" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status
