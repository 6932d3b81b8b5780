"""Shares a mission out among the robots, and plans each part."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, union
from ltl_cbf_controller.logic.clause import Clause, Option, conjoin
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.logbook import Logbook
from ltl_cbf_controller.planning.execution.meetings import Hosts
from ltl_cbf_controller.planning.execution.schedule import Period
from ltl_cbf_controller.planning.execution.signals import SignalExecutive
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.run import Part
from ltl_cbf_controller.planning.search.signals import has_signals
from ltl_cbf_controller.planning.teams.allocation import allocate
from ltl_cbf_controller.planning.teams.casting import Casting
from ltl_cbf_controller.planning.teams.parts import adjourned, divide

LOG = logging.getLogger(__name__)

Cast = dict[int, Clause]  # by the monitor's numbers, the clauses as they are to be planned


@dataclass(frozen=True)
class Shares:
    """`origins` has, for each part, the monitor's numbers for its clauses."""

    origins: dict[Executive, list[int]] = field(default_factory=dict)
    separations: Sequence[Clause] = ()
    options: frozenset[Option] = frozenset()
    dormant: Sequence[Clause] = ()  # in no part, until an input changes
    hosts: Hosts = field(default_factory=dict)  # of the parts that are meetings

    @property
    def casting(self) -> list[list[list[Reading]]]:
        """Which robots each clause of each part is about."""
        return [[clause.readings for clause in one.part.clauses] for one in self.origins]

    def ties(self, numbers: set[int]) -> bool:
        """Whether one of these clauses is in a part of several robots."""
        teams = (own for one, own in self.origins.items() if len(one.part.robots) > 1)
        return bool(numbers) and not all(map(numbers.isdisjoint, teams))

    @property
    def hope(self) -> bool:
        return any(executive.hopes for executive in self.origins)


class _Round(NamedTuple):
    """What the readings that are tried at one time have in common."""

    t: float
    poses: Floats
    before: Shares
    casting: Casting
    kept: Cast  # clauses that stay with their robots
    planned: list[Executive]  # parts that need no planning; it grows
    is_trial: bool = False  # nobody will read why it has no plan


class Division:
    """Tries the strongest reading of the mission first, as that is the quickest to plan.

    A clause on several robots that the present inputs leave dormant is left out, so that it does
    not tie them into one part. The mission is shared out again when one of its inputs changes.
    A reading that counts on an input to change is taken only if no other has a plan, and then with
    every clause, since the change may wake it.
    """

    def __init__(
        self, terrain: Terrain, monitor: Monitor, period: Period | None, log: Logbook
    ) -> None:
        self._terrain, self._world, self._monitor = terrain, terrain.world, monitor
        self._period, self._log = period, log
        self._shared = {
            i: clause
            for i, clause in enumerate(monitor.clauses)
            if clause.inputs and len(self._world.facts.robots(clause.facts)) > 1
        }
        self._dormant: set[int] = set()

    @cached_property
    def _binding(self) -> list[Clause]:
        return [clause for clause in self._monitor.clauses if clause.can_bind]

    def note_dormant(self) -> set[int]:
        """A clause that has been dormant is no longer bound to the robots that last served it.

        Returns those that have just become so.
        """
        before, beliefs, label = self._dormant, self._monitor.beliefs, self._monitor.seen.label
        self._dormant = {
            i for i, c in self._shared.items() if c.is_dormant(beliefs[i].state, label)
        }
        return self._dormant - before

    def depends_on(self, inputs: FactSet) -> bool:
        return any(clause.inputs & inputs for clause in self._shared.values())

    def has_chosen(self, shares: Shares, executive: Executive) -> bool:
        """Whether a part has work that the formula would also let others do."""
        own = zip(shares.origins[executive], executive.part.clauses, strict=True)
        written = self._monitor.clauses
        return any(c.option or (i < len(written) and c is not written[i]) for i, c in own)

    def plan(self, t: float, poses: Floats, before: Shares) -> Shares:
        """From scratch. Raises NoPlanError."""
        return self._first_that_works(_Round(t, poses, before, self._casting(poses), {}, []))

    def revise(
        self,
        t: float,
        poses: Floats,
        before: Shares,
        inputs: FactSet = NO_FACTS,
        robots: Collection[int] = (),
        *,
        must: bool = True,
    ) -> Shares:
        """After these inputs, or these robots' jobs, have changed. Robots keep their work.

        Unless it `must`, it raises NoPlanError.
        """
        kept = {
            i: clause
            for executive, origins in before.origins.items()
            for i, clause in zip(origins, executive.part.clauses, strict=True)
            if i not in self._dormant
        }
        # A part that could have no other robots hears the inputs itself, and remembers its run.
        lasting = [
            one
            for one in before.origins
            if not (one.facts & inputs and (self.has_chosen(before, one) or one in before.hosts))
            if set(robots).isdisjoint(one.part.robots) and not (one.lost and one in before.hosts)
        ]
        round_ = _Round(t, poses, before, self._casting(poses), kept, lasting)
        try:
            return self._first_that_works(round_)
        except NoPlanError:
            if not must:
                raise
            allocated, _ = self._readings(round_, before.options, self._dormant)
            return self._share(round_, before.options, allocated, must=True)

    def _first_that_works(self, round_: _Round) -> Shares:
        self.note_dormant()
        refusal, hopeful = None, None
        for options in self._choices(round_):
            try:
                shares = self._best_reading(round_, options, self._dormant)
                if shares.hope and shares.dormant:
                    shares = self._best_reading(round_, options, set())
            except NoPlanError as error:
                refusal = refusal or error
                continue
            if not shares.hope:
                return shares
            hopeful = hopeful or shares
        if hopeful is None:
            raise refusal or NoPlanError("every alternative of the formula is broken")
        return hopeful

    def _best_reading(
        self, round_: _Round, options: frozenset[Option], left_out: set[int]
    ) -> Shares:
        allocated, whole = self._readings(round_, options, left_out)
        hopeful = None
        if allocated != whole:
            with suppress(NoPlanError):
                hopeful = self._share(round_._replace(is_trial=True), options, allocated)
                if not any(one.hopes and self.has_chosen(hopeful, one) for one in hopeful.origins):
                    return hopeful
        try:
            shares = self._share(round_, options, whole)
        except NoPlanError:
            if hopeful is None:
                raise
            return hopeful
        return hopeful if hopeful and shares.hope else shares

    def _choices(self, round_: _Round) -> Iterator[frozenset[Option]]:
        broken = self._monitor.acceptance.broken_options
        choices = map(frozenset, round_.casting.choices(broken))
        first = round_.before.options
        preferred = [first] if round_.kept and first.isdisjoint(broken) else []
        return itertools.chain(preferred, (one for one in choices if one not in preferred))

    def _casting(self, poses: Floats) -> Casting:
        clauses = [belief.clause for belief in self._duties().values()]
        return Casting(self._terrain, clauses, self._world.positions(poses))

    def _duties(self) -> dict[int, Belief]:
        """A robot with a job lays down those of its own that waiting cannot harm.

        None, if a rule may close a way for good. Those that an input calls for stay, unless the
        job forbids something: that holds only until it is met, and a joint plan keeps it for ever.
        """
        monitor, facts = self._monitor, self._world.facts
        takers: dict[tuple[int, ...], bool] = {
            (job.assignment.robot,): any(one.clause.can_break for one in job.beliefs.values())
            for job in monitor.jobs.values()
        }
        bound = {robot for clause in self._binding for robot in facts.robots(clause.facts)}

        def can_wait(clause: Clause) -> bool:
            robots = tuple(facts.robots(clause.facts))
            is_timed = clause.deadline or clause.response or self._period
            is_patient = not (clause.can_break or clause.option or is_timed)
            is_free = robots in takers and bound.isdisjoint(robots)
            return is_patient and is_free and (takers[robots] or not clause.inputs)

        return {
            i: belief
            for i, belief in monitor.numbered.items()
            if i >= len(monitor.clauses) or not (takers and can_wait(belief.clause))
        }

    def _readings(
        self, round_: _Round, options: frozenset[Option], left_out: set[int]
    ) -> tuple[Cast, Cast]:
        """With the work for `any.` robot given to particular ones, and as written."""
        monitor, (_, poses, _, casting, kept, *_) = self._monitor, round_
        beliefs = self._duties()
        whole = {
            i: belief.clause
            for i, belief in beliefs.items()
            if i not in left_out and belief.clause.option in (None, *options)
        }
        whole = dict(zip(whole, casting.counted([*whole.values()], monitor), strict=True))
        cast = [kept.get(i) or casting.assigned(clause) for i, clause in whole.items()]
        states, label = {i: one.state for i, one in beliefs.items()}, monitor.seen.label
        met = {k for k, i in enumerate(whole) if self._shared and whole[i].rests(states[i], label)}
        allocated = allocate(self._terrain, cast, self._world.positions(poses), met)
        return dict(zip(whole, casting.staffed(allocated), strict=True)), whole

    def _share(
        self, round_: _Round, options: frozenset[Option], reading: Cast, *, must: bool = False
    ) -> Shares:
        """With `must`, a part that has no plan is lost rather than refused."""
        facts, numbers, clauses = self._world.facts, list(reading), list(reading.values())
        parts, separations = divide(facts, clauses)
        origins: dict[Executive, list[int]] = {}
        hosts: dict[Executive, list[Executive]] = {}

        def planned(part: Part, others: Sequence[Executive] = ()) -> Executive:
            own = [numbers[i] for i in part.origins]
            executive = self._planned(round_, part, own, others, must=must)
            origins[executive] = own
            return executive

        for number, whole in enumerate(parts, 1):
            LOG.info("planning: part %d of %d", number, len(parts))
            apart, meetings = adjourned(facts, whole, has_period=bool(self._period))
            others = list(map(planned, apart))
            try:
                for part in meetings:
                    own = [one for one in others if set(one.part.robots) & set(part.robots)]
                    hosts[planned(part, own)] = own
            except NoPlanError:
                if not self._may_open_way(whole, part, others):
                    raise
                # The others may have to do something first, to open the way.
                for one in [one for one in origins if set(one.part.robots) <= set(whole.robots)]:
                    del origins[one]
                    hosts.pop(one, None)
                planned(whole)
        dormant = [self._shared[i] for i in sorted(self._dormant - reading.keys())]
        return Shares(origins, [clauses[i] for i in separations], options, dormant, hosts)

    def _may_open_way(self, whole: Part, meeting: Part, others: Sequence[Executive]) -> bool:
        """Not if all that binds the meeting are standing rules on its own robots."""
        rules = conjoin(
            clause.invariant(clause.automaton.initial, None)
            for clause in whole.clauses
            if is_always_boolean(clause.formula) and not clause.signals
        )
        terms = {term for one in others for term in one.invariant}
        bound = self._world.facts.robots(union(term.facts for term in terms & set(rules)))
        return not (terms <= set(rules) and set(bound) <= set(meeting.robots))

    def _planned(
        self,
        round_: _Round,
        part: Part,
        origins: list[int],
        hosts: Sequence[Executive],
        *,
        must: bool,
    ) -> Executive:
        t, poses, before, _, _, planned, is_trial = round_
        if known := next((one for one in planned if one.part.clauses == part.clauses), None):
            return known
        executive = self._executive(part, origins, before)
        executive.impose(conjoin(host.invariant for host in hosts))
        if must:
            executive.replan(t, self._world.positions(poses))
        else:
            executive.plan(t, poses, is_trial=is_trial)
        planned.append(executive)
        return executive

    def _executive(self, part: Part, origins: list[int], before: Shares) -> Executive:
        beliefs = [*map(self._monitor.numbered.__getitem__, origins)]
        has_turns = self._period and (self._terrain.is_under_way or not self._period.is_paced)
        if has_signals(part) or self._shared or has_turns:
            executive: Executive = SignalExecutive(
                self._terrain, part, beliefs, self._period, self._log
            )
        else:
            executive = Executive(self._terrain, part, beliefs, self._period)
        for other in before.origins:
            executive.succeed(other)
        executive.read(self._monitor.seen)
        return executive
