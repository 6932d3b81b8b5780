"""Inputs and actions as columns of a CSV file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.records.tables.spreadsheet import NoColumnError, read_columns

ACTIVE = ".active"


def event_columns(mission: Mission) -> list[str]:
    """Each input, each action's success, and each action's being under way."""
    facts = World.of(mission).facts
    actions = facts.names(facts.actions)
    return [*mission.inputs, *actions, *(name + ACTIVE for name in actions)]


def true_columns(events: Events) -> frozenset[str]:
    return events.inputs | events.done | {name + ACTIVE for name in events.acting}


def csv_events(path: Path, mission: Mission, flaws: Flaws) -> Iterator[tuple[float, Events]]:
    """For each row, seconds since the first. An input keeps its value through empty cells."""
    facts = World.of(mission).facts
    inputs, actions = facts.names(facts.inputs), facts.names(facts.actions)
    if missing := [name for name in inputs + actions if not _has_column(path, name)]:
        raise RecordError(
            f"{path} lacks {', '.join(missing)}, without which the formula cannot be judged. "
            "Each input and action needs a column of that name, with 1 where it is true."
        )
    active = [name + ACTIVE for name in actions if _has_column(path, name + ACTIVE)]
    names, start, true = inputs + actions + active, None, set(Events.initial(mission).inputs)
    unset = dict.fromkeys(inputs)
    for line, (t, *cells), _ in read_columns(path, ["t", *names], flaws, booleans=True):
        if t is None:
            if any(cell == (name not in true) for name, cell in zip(names, cells, strict=True)):
                flaws[f"{path} has inputs or actions that change in rows without t"] = Weight.HOLE
            continue
        start = t if start is None else start
        true -= set(actions)
        for name, cell in zip(names, cells, strict=True):
            if cell in (0, 1):
                unset.pop(name, None)
            if cell == 1:
                true.add(name)
            elif cell == 0:
                true.discard(name)
            elif cell is not None and not math.isnan(cell):
                raise RecordError(f"{path}:{line}: {name} is {cell:g}, and not 0 or 1")
        now = frozenset(true)
        acting = frozenset(name for name in actions if name + ACTIVE in now)
        yield t - start, Events(now.intersection(inputs), acting, now.intersection(actions))
    if unset:
        flaws[f"{path} has no value of {', '.join(unset)} in any row"] = Weight.DOUBT


def _has_column(path: Path, name: str) -> bool:
    try:
        next(read_columns(path, ["t", name], {}, booleans=True), None)
    except RecordError as error:
        return not isinstance(error, NoColumnError)
    return True
