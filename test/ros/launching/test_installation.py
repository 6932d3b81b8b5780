import os
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
PACKAGE = "ltl_cbf_controller"


def files(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if path.is_file()}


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


@pytest.mark.parametrize("node", ["planner_node", "controller_node", "simulator_node"])
def test_a_node_starts_from_where_ros_looks_for_it(node, installed, ros_env, tmp_path):
    prefix, variables = installed
    command = [prefix / "lib" / PACKAGE / node, "--ros-args", "-p", "mission:=no such.yaml"]
    environment = {**ros_env, **variables}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "no such.yaml" in result.stderr
