"""Jobs, which are sent while a mission runs, and who has which, as plain data."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ltl_cbf_controller.mission.formula import Formula, atom
from ltl_cbf_controller.mission.model import InRegion, Mission, Proposition
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.mission.signals import Action, Done

States = tuple[tuple[int, ...], ...]  # for each clause, those that its automaton may be in
Resumed = tuple[tuple[int, tuple[int, ...]], ...]  # the number of a clause, and such states


@dataclass(frozen=True)
class Job:
    """`text` is the request in a canonical form. The formula's bare names are its taker's."""

    text: str
    name: str = field(compare=False)
    site: Mission = field(compare=False)  # with the job's own regions and actions
    formula: Formula = field(compare=False)
    propositions: Mapping[str, Proposition] = field(compare=False)  # those that are not bare
    robots: tuple[int, ...] = field(compare=False)  # that may take it
    within: float = field(compare=False)
    priority: float = field(compare=False)

    @property
    def request(self) -> dict[str, Any]:
        return json.loads(self.text)

    @property
    def named(self) -> set[int]:
        """The robots that its formula speaks of by name."""
        return {robot for one in self.propositions.values() for robot in getattr(one, "robots", ())}

    def of(self, robot: int) -> Mission:
        """The job as the only formula of the site, once this robot has taken it."""
        site, propositions, meanings = self.site, dict(self.propositions), {}
        for name in self.formula.atoms():
            if name not in self.propositions:
                meanings[name] = atom(own := f"{site.robots[robot].name}.{name}")
                propositions[own] = (Done if name in site.actions else InRegion)(name, (robot,))
        actions = site.actions
        if ARRIVAL in actions and site.robots[robot].model != "unicycle":  # it cannot turn
            actions = {**actions, ARRIVAL: replace(actions[ARRIVAL], yaw=None)}
        formula = (self.formula.replaced(meanings),)
        return replace(site, formula=formula, propositions=propositions, actions=actions)


GOAL, ARRIVAL = "job_goal", "job_arrival"  # the region and the action of a job that is a pose


def plain(reason: str) -> str:
    """Without the names that stand for a job's pose."""
    return reason.replace(ARRIVAL, "arrival").replace(GOAL, "goal")


def job_site(mission: Mission, regions: Mapping[str, Shape], arrival: Action | None) -> Mission:
    return replace(
        mission,
        regions={**mission.regions, **regions},
        actions={**mission.actions, ARRIVAL: arrival} if arrival else mission.actions,
        deadlines={},
        responses=(),
        period=None,
    )


@dataclass(frozen=True)
class Assignment:
    """Times are mission time. `states` are for a job that was begun in an earlier run."""

    job: Job
    robot: int
    began: float
    due: float = math.inf
    states: States = ()

    @cached_property
    def mission(self) -> Mission:
        return self.job.of(self.robot)

    @property
    def robots(self) -> set[int]:
        return {self.robot, *self.job.named}

    def to_fields(self) -> dict[str, Any]:
        fields = {"job": self.job.text, "robot": self.robot, "began": self.began}
        fields |= {"due": self.due} if self.due < math.inf else {}
        return fields | ({"states": self.states} if self.states else {})


@dataclass(frozen=True)
class Roster:
    """The jobs that run, the robots that are `out` of service, and how often a break was undone.

    `resumed` has the rules that did not begin anew with this run.
    """

    jobs: tuple[Assignment, ...] = ()
    out: frozenset[int] = frozenset()
    restarts: int = 0
    resumed: Resumed = ()

    def __bool__(self) -> bool:
        return bool(self.jobs or self.out or self.restarts or self.resumed)

    def to_fields(self) -> dict[str, Any]:
        jobs = [one.to_fields() for one in self.jobs]
        fields = {"jobs": jobs, "out": sorted(self.out), "restarts": self.restarts}
        return fields | ({"resumed": self.resumed} if self.resumed else {})
