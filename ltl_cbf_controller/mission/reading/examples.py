"""The example missions and the JSON Schema that are installed with the package."""

import os
from pathlib import Path

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.document.problems import nearest, quote

SCHEMA_PATH = Path(__file__).parents[1] / "mission.schema.json"
_FOLDER = Path(__file__).parents[2] / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise MissionError(f"there is no example {quote(name)}{nearest(name, example_names())}")
    return _FOLDER / f"{name}.yaml"


def find_mission(source: str) -> Path:
    """The file that a user means by `source`: a path, or else the name of an example."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 - Path's raises on an unknown ~user
    if os.path.isfile(path) or not source.isidentifier():  # noqa: PTH113 - as on a long name
        return path
    if source not in example_names():
        examples = ", ".join(example_names())
        raise MissionError(f"there is no file or example {quote(source)}; examples: {examples}")
    return example_path(source)
