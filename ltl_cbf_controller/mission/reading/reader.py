"""From a mission file to a checked `Mission`."""

from __future__ import annotations

import hashlib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.encoding import tidy
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import Problems
from ltl_cbf_controller.mission.document.tree import read_text
from ltl_cbf_controller.mission.maps.reader import read_map
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.groups import read_groups
from ltl_cbf_controller.mission.reading.regions import (
    read_obstacles,
    read_regions,
    read_unseen,
    read_workspace,
)
from ltl_cbf_controller.mission.reading.robots import read_robots
from ltl_cbf_controller.mission.reading.settings import read_settings
from ltl_cbf_controller.mission.reading.signals import read_signals
from ltl_cbf_controller.mission.reading.simulation import read_simulation
from ltl_cbf_controller.mission.reading.specification import read_specification

MISSION_KEYS = (
    *("workspace", "map", "robots", "groups", "regions", "obstacles", "unseen", "inputs"),
    *("actions", "propositions", "formula", "deadlines", "period", "controller", "simulation"),
)


def load_mission(path: str | Path) -> Mission:
    """Reads a mission file. Raises MissionError with every problem that it finds."""
    path, problems = Path(path), Problems()
    root = Field.root(read_text(path, problems), str(path), problems)
    mission = _read(root, path.parent)
    return replace(mission, path=path.absolute(), files=(path.absolute(), *mission.files))


def parse_mission(text: str, folder: str | Path = Path()) -> Mission:
    """As `load_mission`, from the file's text. A map is looked for relative to `folder`."""
    if len(text) > limits.FILE_BYTES:
        raise MissionError(f"the mission is larger than the limit of {limits.FILE_BYTES:,} bytes")
    return _read(Field.root(tidy(text), "<mission>", Problems()), Path(folder))


def _read(root: Field, folder: Path) -> Mission:
    keys = root.section(MISSION_KEYS, required=("robots", "formula"))
    robots = read_robots(keys["robots"])
    files: list[Path] = []
    regions = read_regions(keys["regions"], folder, files)
    obstacles = read_obstacles(keys["obstacles"], regions)
    workspace = read_workspace(keys["workspace"])
    if not robots:
        root.problems.check()  # or every name in the formula would be reported too
    signals = read_signals(keys, robots, regions)
    groups = read_groups(keys["groups"], robots)
    specification = read_specification(keys, robots, groups, regions, signals)
    settings = read_settings(keys["controller"], robots)
    mission = Mission(
        robots=robots,
        formula=specification.formula,
        propositions=specification.propositions,
        regions=regions,
        obstacles=obstacles,
        workspace=workspace,
        deadlines=specification.deadlines,
        period=keys["period"].positive() if keys["period"] else None,
        settings=settings,
        inputs=signals.inputs,
        actions=signals.actions,
        groups=groups,
        responses=specification.responses,
        inequalities=specification.inequalities,
        map=read_map(keys["map"], folder, files),
        files=tuple(files),
    )
    mission = replace(mission, unseen=read_unseen(keys["unseen"], mission.solids))
    mission = replace(mission, simulation=read_simulation(keys["simulation"], mission))
    root.problems.check()
    warnings = tuple(root.problems.warnings)
    return replace(mission, fingerprint=_fingerprint(mission), warnings=warnings)


def _fingerprint(mission: Mission) -> str:
    """Ignores the file's name, layout, spellings and order of entries, except that of robots."""
    settings, grid = mission.settings, mission.map
    tables = (mission.propositions, mission.regions, mission.deadlines, settings.effort)
    meaning = (
        mission.robots,
        [str(line) for line in mission.formula],
        [sorted(table.items()) for table in tables],
        (sorted(mission.obstacles), mission.workspace, mission.period),
        replace(settings, effort={}),
        grid and (grid.free.shape, grid.resolution, grid.origin),
    )
    digest = hashlib.sha256(repr(meaning).encode())
    parts: list[Any] = [settings, *mission.robots, *(robot.ros for robot in mission.robots)]
    parts += [robot.lidar for robot in mission.robots if robot.lidar]
    for i, part in enumerate(parts):
        for key in fields(part):  # newer keys count only where they are used
            if not key.repr and getattr(part, key.name) != key.default:
                digest.update(repr((i, key.name, getattr(part, key.name))).encode())
    signals = sorted(mission.inputs.items()), sorted(mission.actions.items()), mission.responses
    if any(signals):
        digest.update(repr(signals).encode())
    if mission.unseen:
        digest.update(repr(sorted(mission.unseen)).encode())
    if grid:
        digest.update(np.packbits(grid.free).tobytes())
    return digest.hexdigest()[:16]
