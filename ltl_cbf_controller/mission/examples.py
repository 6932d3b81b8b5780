"""The example missions and the JSON Schema that are installed with the package."""

from pathlib import Path

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.problems import nearest, quote

SCHEMA_PATH = Path(__file__).with_name("mission.schema.json")
_FOLDER = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise MissionError(f"there is no example {quote(name)}{nearest(name, example_names())}")
    return _FOLDER / f"{name}.yaml"
