"""What the planner tells the controller."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from shapely import LineString, Point

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.cell import Cell
from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.geometry.route import Route, cut
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.jobs import Assignment, Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import read_roster

FORMAT = 1
LONGEST_FORMULA = 200  # characters, in a line for the user
FARTHEST = 1e12  # beyond this, squares of coordinates and times lose all meaning


def is_usable(t: float, poses: Floats) -> bool:
    """False for NaN, infinity and absurd magnitudes."""
    return abs(t) < FARTHEST and bool(np.vdot(poses, poses) < FARTHEST**2)


@dataclass(frozen=True, eq=False)
class Phase:
    """The current formula psi_j, its window, and what its barriers are made from.

    `invariant`, "hold" in JSON, has and-ed terms of or-ed facts, "!" marking a negated one.
    `one_way` has terms of the next invariant, which need not hold yet but may not get worse.
    `capacities` each have a number, and facts of which no more than that many may be true.
    `routes` lead to what must be reached. `halt`, if not empty, says why the robots must stop.
    `orders` are the actions to stand for, and `heard` is the serial of the events planned for.
    `grants` are the metres of their routes that robots may drive. One with none may drive it all.
    `cell` is the floor that a robot with a controller of its own may not leave.
    `roster` has the jobs, whose facts the terms and orders may name.
    """

    serial: int
    fingerprint: str
    formula: str
    window: tuple[float, float | None]
    invariant: tuple[tuple[str, ...], ...] = ()
    routes: Mapping[int, Route] = field(default_factory=dict)
    halt: str = ""
    one_way: tuple[tuple[str, ...], ...] = ()
    passing_room: float = 0.0  # metres by which robots begin to swerve earlier than they must
    speeds: Mapping[int, float] = field(default_factory=dict)  # along routes, at most
    exact: bool = False  # the smooth composition has jammed, so each term is to have its own rows
    orders: frozenset[str] = frozenset()
    heard: int = 0
    grants: Mapping[int, float] = field(default_factory=dict)
    cell: Cell | None = None
    roster: Roster = field(default_factory=Roster)
    capacities: tuple[tuple[int, tuple[str, ...]], ...] = ()

    def granted(self, robot: int, position: Floats) -> Floats | None:
        """The part of its route that lies between a robot and the end of its grant."""
        if (route := self.routes.get(robot)) is None or route.points.shape[1] != 2:
            return None
        part = cut(route.points, self.grants.get(robot, np.inf))[0]
        return cut(part, LineString(part).project(Point(position)))[1] if len(part) > 1 else part

    def to_json(self) -> str:
        routes = [
            {"robot": robot, **vars(route), "points": route.points.tolist()}
            for robot, route in self.routes.items()
        ]
        fields = {"hold" if key == "invariant" else key: value for key, value in vars(self).items()}
        fields["orders"] = sorted(self.orders)
        fields |= {"speeds": list(self.speeds.items()), "grants": list(self.grants.items())}
        if cell := fields.pop("cell"):
            fields["cell"] = cell.to_pairs()
        if roster := fields.pop("roster"):
            fields["roster"] = roster.to_fields()
        return json.dumps({"format": FORMAT, **fields, "routes": routes})

    @classmethod
    def from_json(cls, text: str, mission: Mission) -> Phase:
        try:
            data = json.loads(text)
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}, not {FORMAT}")
            if data["fingerprint"] != mission.fingerprint:
                raise PhaseError("the phase belongs to another mission; give both nodes one file")
            (begin, end), roster = data["window"], read_roster(data.get("roster", {}), mission)
            facts = facts_in(mission, roster.jobs)
            return cls(
                _typed(data["serial"], int),
                mission.fingerprint,
                _typed(data["formula"], str),
                (_number(begin), None if end is None else _number(end)),
                _terms(data["hold"], facts),
                dict(_route(entry, mission) for entry in _typed(data["routes"], list)),
                _typed(data["halt"], str),
                _terms(data.get("one_way", []), facts),
                abs(_number(data.get("passing_room", 0))),
                _by_robot(data.get("speeds", []), mission),
                _typed(data.get("exact", False), bool),
                frozenset(_order(name, facts) for name in _typed(data.get("orders", []), list)),
                _typed(data.get("heard", 0), int),
                _by_robot(data.get("grants", []), mission),
                Cell.from_pairs(data["cell"]) if "cell" in data else None,
                roster,
                tuple(_capacity(one, facts) for one in _typed(data.get("capacities", []), list)),
            )
        except KeyError as error:
            raise PhaseError(f"malformed phase: {error} is missing or unknown") from None
        except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
            raise PhaseError(f"malformed phase: {error}") from None


@lru_cache(maxsize=8)
def facts_in(mission: Mission, jobs: tuple[Assignment, ...]) -> Facts:
    """Those that a phase with these jobs may name."""
    facts = World.of(mission).facts
    return facts.with_jobs(one.mission for one in jobs) if jobs else facts


def _typed(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} is no {kind.__name__}")
    return value


def _terms(value: Any, facts: Facts) -> tuple[tuple[str, ...], ...]:
    terms = tuple(tuple(_typed(term, list)) for term in _typed(value, list))
    for term in terms:
        if facts.read(term).facts & facts.signals:
            raise ValueError("no barrier can keep an input or an action")
    return terms


def _capacity(value: Any, facts: Facts) -> tuple[int, tuple[str, ...]]:
    places, names = value
    counted = facts.read(_typed(names, list))
    if _typed(places, int) < 1 or counted.false or counted.true & ~facts.regional:
        raise ValueError("a capacity needs a place or more, and robots in regions")
    return places, tuple(names)


def _order(name: Any, facts: Facts) -> str:
    facts.action(name)
    return name


def _number(value: Any) -> float:
    if not math.fabs(value) < FARTHEST:
        raise ValueError(f"{value} is out of range")
    return float(value)


def _robot(value: Any, mission: Mission) -> int:
    if not 0 <= _typed(value, int) < len(mission.robots):
        raise ValueError(f"there is no robot {value}")
    return value


def _by_robot(pairs: Any, mission: Mission) -> dict[int, float]:
    return {_robot(robot, mission): abs(_number(value)) for robot, value in pairs}


def _route(entry: Mapping[str, Any], mission: Mission) -> tuple[int, Route]:
    robot, points = _robot(entry["robot"], mission), np.array(entry["points"], dtype=float)
    if points.ndim != 2 or len(points) < 2 or points.shape[1] != mission.dimension:
        raise ValueError("a route needs two or more points")
    _number(np.abs(points).max())
    begin, end = map(_number, entry["window"])
    tolerance = _number(entry["tolerance"])
    if tolerance <= 0 or end <= begin:
        raise ValueError("a route needs a positive tolerance and window")
    serial, paced = _typed(entry["serial"], int), _typed(entry["paced"], bool)
    onward = tuple(map(_number, entry.get("onward", [])))
    if len(onward) not in (0, mission.dimension):
        raise ValueError("a route leads onward to one point")
    tracked, ordered = (_typed(entry.get(key, False), bool) for key in ("tracked", "ordered"))
    beyond, window = abs(_number(entry.get("beyond", 0))), (begin, end)
    return robot, Route(serial, points, tolerance, window, paced, onward, tracked, ordered, beyond)
