"""The commands in the manual name things that exist."""

import re
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
INSTALL, SIMULATORS = (
    (CHECKOUT / "docs" / name).read_text() for name in ("install.md", "reference/simulators.md")
)


def make(*arguments):
    command = ["make", "--dry-run", *arguments]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)


@pytest.mark.parametrize("target", sorted(set(re.findall(r"`make (\w+)`", INSTALL))))
def test_a_target_installs_what_it_needs(target, tmp_path):
    result = make(target, "PYTHON=python3", f"VENV={tmp_path}/one", f"MATRIX={tmp_path}/many")
    assert result.returncode == 0, result.stderr
    assert "-m venv" in result.stdout
    assert "--editable" in result.stdout


def test_make_says_which_pythons_will_do(tmp_path):
    assert "Python 3.10 to 3.13" in make("demo", "PYTHON=", f"VENV={tmp_path}").stderr


def test_the_launch_files_are_those_listed():
    listed = set(re.findall(r"\w+\.launch\.py", SIMULATORS))
    assert listed == {path.name for path in CHECKOUT.glob("launch/*.py")}
