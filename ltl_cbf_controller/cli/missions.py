"""The commands that only read missions: `plan`, `examples` and `schema`."""

from __future__ import annotations

import itertools
import json
import os
from argparse import Namespace
from pathlib import Path

from ltl_cbf_controller.cli.progress import Progress, warn
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.examples import (
    SCHEMA_PATH,
    example_names,
    example_path,
    find_mission,
)
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.onboard.cells.interlocking import interlocked
from ltl_cbf_controller.simulation.rehearsal import checked_planner


def open_mission(name: str) -> Mission:
    mission = load_mission(find_mission(name))
    warn(mission.warnings)
    return mission


def plan(args: Namespace) -> int:
    mission = open_mission(args.mission)
    if mission.settings.onboard:
        interlocked(mission)
    with Progress() as progress:
        progress.show("planning")
        planner = checked_planner(mission)
        found, hazards = planner.plan, planner.hazards()
    warn(hazards)
    print(json.dumps(found.as_dict(), indent=2) if args.json else found)
    return 0


def examples(args: Namespace) -> int:
    if args.name is None:
        width = max(map(len, example_names()))
        for name in example_names():
            print(f"{name:{width}}  {_summary(example_path(name))}")
    elif args.copy is None:
        print(example_path(args.name).read_text(encoding="utf-8"), end="")
    else:
        _copy(example_path(args.name), args.copy)
    return 0


def schema(_args: Namespace) -> int:
    print(SCHEMA_PATH.read_text(encoding="utf-8"), end="")
    return 0


def _summary(example: Path) -> str:
    """The first sentence of the opening comment."""
    lines = example.read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    text = " ".join(line.lstrip("# ") for line in comment if "$schema" not in line)
    return text.split(". ")[0].rstrip(".")


def _copy(example: Path, target: Path) -> None:
    """The example's map comes along. Nothing is written unless all of it can be."""
    if target.is_dir():
        target /= example.name
    if not target.parent.is_dir():
        raise MissionError(f"there is no folder {target.parent}")
    copies = {target: example.read_bytes()}
    for source in load_mission(example).files[1:]:
        copy = target.parent / source.resolve().relative_to(example.resolve().parent)
        if not copy.is_file() or copy.read_bytes() != source.read_bytes():
            copies[copy] = source.read_bytes()
    for copy in filter(os.path.lexists, copies):
        raise MissionError(f"{copy} exists already, and is not overwritten")
    for copy, content in copies.items():
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(content)
        print("wrote", copy)
