"""The rules of docs/architecture.md."""

import ast
import re
from functools import cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "ltl_cbf_controller"
ROOMS = re.findall(r"^\| `([\w/]+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)


@cache
def imports(file):
    names = []
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names += (f"{node.module}.{alias.name}" for alias in node.names)
    return names


def room_of(path):
    return max((room for room in ROOMS if f"{path}/".startswith(f"{room}/")), key=len, default=None)


def test_every_folder_is_listed_and_holds_a_dozen_files_at_most():
    folders = [file.parent for file in SOURCE.glob("*/**/__init__.py")]
    assert sorted(folder.relative_to(SOURCE).as_posix() for folder in folders) == sorted(ROOMS)
    assert [folder for folder in folders if len(list(folder.glob("[a-z]*.py"))) > 12] == []


def test_a_folder_imports_only_from_those_listed_before_it():
    backwards = []
    for file in SOURCE.glob("*/**/*.py"):
        own = room_of(file.relative_to(SOURCE).as_posix())
        for name in imports(file):
            other = room_of(name.removeprefix(f"{SOURCE.name}.").replace(".", "/"))
            if name.startswith(SOURCE.name) and other and ROOMS.index(other) > ROOMS.index(own):
                backwards.append((file.name, name))
    assert backwards == []


@pytest.mark.parametrize(
    ("library", "place"),
    [
        ("rclpy", "ros/"),
        ("spot", "logic/"),
        ("osqp", "control/solver.py"),
        ("rosbags", ("records/bags/", "wire/messages.py", "wire/cdr.py")),
    ],
)
def test_a_library_stays_in_its_place(library, place):
    users = [
        file.relative_to(SOURCE).as_posix()
        for file in SOURCE.rglob("*.py")
        if any(name.partition(".")[0] == library for name in imports(file))
    ]
    assert users
    assert [user for user in users if not user.startswith(place)] == []


@pytest.mark.parametrize("page", ["architecture.md", "method.md"])
def test_the_code_that_a_page_points_to_exists(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    pointers = re.findall(r"`([\w/]+)\.py(?::([\w.]+))?`", text)
    assert pointers
    for path, name in pointers:
        module = import_module(f"{SOURCE.name}.{path.replace('/', '.')}" if name else SOURCE.name)
        assert (SOURCE / f"{path}.py").exists() or (ROOT / f"{path}.py").exists(), path
        assert not name or attrgetter(name)(module)
