"""The automata, stepped by what the robots surely did."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.geometry.jumps import Jumps
from ltl_cbf_controller.geometry.labelling import Labeller
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.acceptance import Acceptance
from ltl_cbf_controller.logic.clause import Clause, clauses_of
from ltl_cbf_controller.logic.opening import Opening, first_state
from ltl_cbf_controller.logic.responses import Responses
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.logic.tracker import Tracker, sure_edge
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.status import Verdict

SURE_LAPS = 4  # after which a patrol that is on time is met


class Monitor:
    """Judges a trajectory, whoever drove it. `memory` is a `snapshot()` to go on from.

    `broken`, `late` and `doubt` are reasons, and final. With a doubt the run is never met.
    Only the `caveat`, a doubt that whoever drives may set, can be withdrawn.
    `setbacks` counts the times that a gain was taken back, as the first pose may have been wild.
    `events` are the latest inputs and actions, whose values `seen` has too.
    """

    def __init__(self, mission: Mission, memory: Mapping[str, Any] | None = None) -> None:
        self._mission, self._world = mission, World.of(mission)
        self.clauses = clauses_of(mission)
        self._trackers = [Tracker(clause, clause.automaton.initial) for clause in self.clauses]
        self.time, self.seen, self.changes = 0.0, Observation(Label(0)), 0
        self.broken = self.late = self._doubt = self.caveat = ""
        self._labeller: Labeller | None = None
        self._jumps, self._masked = Jumps(self._world), NO_FACTS
        self._readers: list[list[int]] = [[] for _ in self._world.facts.all]
        for i, clause in enumerate(self.clauses):
            for fact in members(clause.facts):
                self._readers[fact].append(i)
        self.events, self.responses = Events.initial(mission), Responses(mission.responses)
        self._memory = memory
        if memory is not None:
            self._recall(memory)
        self.acceptance = Acceptance(self._world.facts, self._trackers, mission.period, self.time)
        self._due = self._deadlines()
        self._is_new = memory is None or not memory.get("begun", True)
        self._opening, self.setbacks = Opening(self.states), 0
        self._surprising: set[int] = (
            set()
        )  # robots whose first label is at odds with their start or their next

    @property
    def states(self) -> list[int]:
        return [tracker.state for tracker in self._trackers]

    @property
    def doubt(self) -> str:
        return self._doubt or self.caveat

    @property
    def deadlines_open(self) -> list[Clause]:
        """The clauses with a deadline that are not yet met, be they late or not."""
        timed = (i for i, clause in enumerate(self.clauses) if clause.deadline is not None)
        return [self.clauses[i] for i in timed if not self._is_fulfilled(i)]

    def update(self, t: float, poses: Floats, events: Events | None = None) -> list[Observation]:
        """Follows a straight line from the last poses. Returns the new observations on it.

        The events hold from its end on. Without them, the inputs are as they were.
        """
        positions, before = self._world.positions(poses), self.time
        self.time = t
        if self._labeller is None:
            self._labeller = self._begin(t, positions)
            observations = [self.seen]
        else:
            observations = []
            for share, seen in self._follow(t, t - before, self._labeller, positions):
                if changed := seen.differences(self.seen):
                    when = before + share * (t - before)
                    self._check_times(when)
                    self._read(when, seen, self._reading(changed), seen.label ^ self.seen.label)
                    observations.append(seen)
            if self._jumps.unconfirmed:
                self._jumps.confirm(t - before)
        if (events := events or self.events.lasting()) is not self.events:
            observations += self._hear(t, events)
        if self._labeller.contact and not self.broken:
            self._break(self._describe_contact(t, *self._labeller.contact))
        if self._due or self._mission.period or self.responses.due:
            self._check_times(t)
        return observations

    def impose(self, i: int, state: int) -> None:
        """Holds a clause to a duty that may have arisen unseen."""
        tracker = self._trackers[i]
        if tracker.clause.automaton.improves(state, tracker.state):
            tracker.assume(state)
            self._read(self.time, self.seen, [i], None)

    @property
    def at_rest(self) -> bool:
        """Whether the formula is met by a rest that has lasted."""
        return not (self.doubt or self.awaited) and self.acceptance.at_rest(self.time)

    @property
    def awaited(self) -> set[int]:
        """The robots whose first pose must be confirmed before the formula can be called met."""
        return self._surprising & self._jumps.unconfirmed

    def verdict(self) -> Verdict:
        if self.broken or self.late:
            return Verdict("broken" if self.broken else "late", self.broken or self.late)
        if self._labeller is None:
            return Verdict("unfinished", "no pose has arrived")
        if self.doubt:
            return Verdict("unfinished", self.doubt)
        if self.at_rest:
            return Verdict("met", f"the formula holds at t = {self.time:.2f} s")
        if unmet := self.acceptance.unmet(self.time):
            return Verdict("unfinished", self._describe_unmet(unmet))
        if self.awaited:
            who = ", ".join(self._world.names[robot] for robot in sorted(self.awaited))
            return Verdict("unfinished", f"too few poses confirm where {who} began")
        return Verdict("met", f"safe, and still completing laps at t = {self.time:.2f} s")

    def margins(self, poses: Floats) -> dict[str, float]:
        world, positions = self._world, self._world.positions(poses)
        margins = {}
        nearest = world.body_gaps(positions).min(axis=1)
        for name, solid, body in zip(
            world.names, world.solid_gaps(positions), nearest, strict=True
        ):
            margins[f"{name} to solids"], margins[f"{name} to robots"] = solid, body
        for clause in self.clauses:
            if is_always_boolean(clause.formula) and clause.option is None:
                terms = clause.invariant(clause.automaton.initial, None)
                terms = world.facts.given(terms, self.seen.label)
                depths = [world.facts.term_depth(term, positions[:, None])[0] for term in terms]
                margins[str(clause)] = min(depths, default=np.inf)
        return {name: float(value) for name, value in margins.items() if np.isfinite(value)}

    def snapshot(self) -> dict[str, Any]:
        # A first pose is not handed on: whoever goes on could not tell that it was wild.
        is_new = self._is_new and not self._jumps.seconds
        rests = (
            self.acceptance.snapshot() if self._labeller else (self._memory or {}).get("rests", [])
        )
        jobs = {"events": self.events.to_fields(), "due": dict(self.responses.due)}
        return {
            **(jobs if self._world.facts.signals or self._mission.responses else {}),
            "fingerprint": self._mission.fingerprint,
            "time": self.time,
            "begun": not is_new,
            "states": self._opening.states if is_new else self.states,
            "broken": self.broken,
            "late": self.late,
            "doubt": self.doubt,
            "rests": [] if is_new else rests,
        }

    def _recall(self, memory: Mapping[str, Any]) -> None:
        with _remembered():
            if memory["fingerprint"] != self._mission.fingerprint:
                raise PhaseError("the remembered state belongs to another mission")
            self._trackers = [
                Tracker(clause, range(clause.automaton.size).index(state))
                for clause, state in zip(self.clauses, memory["states"], strict=True)
            ]
            self.time = float(memory["time"])
            self.broken, self.late = str(memory["broken"]), str(memory["late"])
            self._doubt = str(memory.get("doubt", ""))
            self.events = Events.from_fields(memory.get("events", {"serial": 0}))
            self.responses.recall(memory.get("due", {}))

    def _begin(self, t: float, positions: Floats) -> Labeller:
        labeller = Labeller(self._world, positions)
        if labeller.seen.unsure and self._is_new:
            self._settle_first_label(labeller, positions)
        if self._is_new:
            facts, starts = self._world.facts, self._world.positions(self._mission.start_poses)
            differing = facts.robots(facts.label(starts) ^ labeller.seen.label)
            self._surprising = self._jumps.apart(starts, positions).intersection(differing)
        self._read(t, self._with_signals(labeller.seen), range(len(self.clauses)), None)
        with _remembered():
            self.acceptance.recall(self._memory.get("rests", []) if self._memory else [])
        return labeller

    def _settle_first_label(self, labeller: Labeller, positions: Floats) -> None:
        """A robot is taken to be on the side of an edge where it is both declared and measured."""
        world, facts = self._world, self._world.facts
        starts = world.positions(self._mission.start_poses)
        elsewhere = norms(positions - starts) > world.settings.pose_error * (1 + 1e-9)
        contrary = facts.label(starts) ^ labeller.seen.label
        away = self._facts_of(np.flatnonzero(elsewhere).tolist())
        unknown = labeller.seen.unsure & (away | contrary)
        for tracker in self._trackers:
            worst = first_state(tracker.clause, self._with_signals(labeller.seen), unknown)
            tracker.assume(worst.state)
            if not worst.is_sound:
                edges = ", ".join(facts.names(labeller.seen.unsure & tracker.clause.facts)[:8])
                self._doubt = (
                    f"{tracker.clause} cannot be judged: the first pose is within pose_error of "
                    f"the edge of {edges}. Start further from it"
                )

    def _follow(
        self, t: float, seconds: float, labeller: Labeller, positions: Floats
    ) -> list[tuple[float, Observation]]:
        """A jump, and a pose that is not yet believed, count against a robot and never for it."""
        start = labeller.positions
        found = [(share, self._with_signals(seen)) for share, seen in labeller.move(positions)]
        jumped = self._jumps.check(t, seconds, start, positions, labeller.longest)
        if not (jumped or self._masked or self._jumps.suspects):
            return found
        for share, seen in found:
            self._suspect(t, seen, " on the straight line of a jump" if share < 1 else "")
        self._masked = self._facts_of(self._jumps.suspects)
        if early := self._jumps.unconfirmed.intersection(jumped):
            self._dispute_opening(t, early, self._with_signals(labeller.seen))
        on_the_way = self._masked | self._facts_of(jumped)
        found = [(share, self._mask(seen, on_the_way)) for share, seen in found]
        return [*found, (1.0, self._mask(self._with_signals(labeller.seen), self._masked))]

    def _with_signals(self, seen: Observation) -> Observation:
        facts = self._world.facts
        signals = facts.named(self.events.inputs | self.events.done) & facts.signals
        return Observation(seen.label & ~facts.signals | signals, seen.unsure)

    def _hear(self, t: float, events: Events) -> list[Observation]:
        facts = self._world.facts
        self.changes += events != self.events
        self.events = events
        seen = self._with_signals(self.seen)
        if not (changed := seen.differences(self.seen)):
            return []
        self._check_times(t)
        for action in members(seen.label & changed & facts.actions):
            is_astray = not facts.sites[only(action)] & (seen.label | seen.unsure)
            if is_astray and not self.broken:
                self._break(f"{facts.all[action].name} ends outside its region at t = {t:.2f} s")
        self._read(t, seen, self._reading(changed), changed)
        return [seen]

    def _dispute_opening(self, t: float, robots: set[int], landing: Observation) -> None:
        """Either end of an early jump may be the wild one, so the worse of the two counts."""
        disputed, edges = self._opening.disputed(landing) & self._facts_of(robots), {}
        self._surprising.update(self._world.facts.robots(disputed))
        for i in self._reading(disputed):
            tracker = self._trackers[i]
            worst = self._opening.state_without(disputed, i, tracker.clause, tracker.state)
            if not worst.is_sound:
                who = ", ".join(self._world.names[robot] for robot in sorted(robots))
                self._doubt = f"{tracker.clause} cannot be judged: the first pose of {who} jumped"
            if worst.state != tracker.state:
                tracker.assume(worst.state)
                edges[i] = tracker.held
        if edges:
            self._jumps.ignored |= robots
            self.setbacks, self.changes = self.setbacks + 1, self.changes + 1
            self._due = self._deadlines()
            self.acceptance.note(t, edges, self._mask(self.seen, self._masked))

    def _mask(self, seen: Observation, facts: FactSet) -> Observation:
        return Observation(seen.label & ~facts | self.seen.label & facts, seen.unsure | facts)

    def _facts_of(self, robots: Iterable[int]) -> FactSet:
        return union(self._world.facts.involving[robot] for robot in robots)

    def _reading(self, facts: FactSet) -> list[int]:
        return sorted({i for fact in members(facts) for i in self._readers[fact]})

    def _read(
        self, t: float, seen: Observation, which: Iterable[int], changed: FactSet | None
    ) -> None:
        self.seen, edges = seen, {}
        if self._jumps.unconfirmed:
            self._opening.observations.append(seen)
        for i in which:
            tracker = self._trackers[i]
            before, edges[i] = tracker.held, tracker.read(seen)
            self.changes += tracker.held != before
            self.responses.note(t, tracker, seen)
            if tracker.is_lost and not self._doubt:
                self._doubt = (
                    f"{tracker.clause} cannot be judged: an input or action came at "
                    f"t = {t:.2f} s, with a robot within pose_error of an edge that counts"
                )
            if tracker.clause.is_broken(tracker.state) and self._is_fatal(tracker.clause):
                self._break(self._describe_break(t, tracker.clause, seen.label, changed))
        self.acceptance.note(t, edges, seen)

    def _suspect(self, t: float, seen: Observation, remark: str) -> None:
        changed = seen.label ^ self.seen.label
        for i in self._reading(changed):
            clause, state = self.clauses[i], self._trackers[i].state
            if clause.is_broken(sure_edge(clause, state, seen).target) and self._is_fatal(clause):
                self._break(self._describe_break(t, clause, seen.label, changed) + remark)

    def _is_fatal(self, broken: Clause) -> bool:
        """Whether this is the first break of the mission. A choice has its other options."""
        if broken.option is not None:
            self.acceptance.broken_options.add(broken.option)
        return not (
            self.broken or (broken.option and self.acceptance.options(broken.option.choice))
        )

    def _is_fulfilled(self, i: int) -> bool:
        return self._trackers[i].state in self.clauses[i].automaton.fulfilled

    def _deadlines(self) -> list[tuple[float, int]]:
        return sorted(
            (clause.deadline, i)
            for i, clause in enumerate(self.clauses)
            if clause.deadline is not None and not self._is_fulfilled(i)
        )

    def _check_times(self, t: float) -> None:
        late = self.late or self.responses.missed(t)
        while self._due and self._due[0][0] < t:
            deadline, i = self._due.pop(0)
            if not (late or self._is_fulfilled(i)):
                late = f"{self.clauses[i].formula.args[0]} missed its deadline of {deadline:g} s"
        if not late and (team := self.acceptance.overdue(t)):
            who = ", ".join(self._world.names[robot] for robot in team.robots)
            period = self._mission.period
            late = f"lap {team.laps + 1} of {who} took longer than the period of {period:g} s"
        self.changes += late != self.late
        self.late = late

    def _break(self, reason: str) -> None:
        self.broken = reason
        self.changes += 1

    def _describe_unmet(self, unmet: list[int]) -> str:
        listed = [
            f"{self.clauses[i]}{' (its rest has not lasted yet)' * self._trackers[i].held.accepts}"
            for i in unmet[:3]
        ]
        more = f" and {len(unmet) - 3} more" if len(unmet) > 3 else ""
        wild = ", ".join(self._world.names[robot] for robot in sorted(self._jumps.ignored))
        ignored = f"; poses of {wild} that jumped were not counted" if wild else ""
        is_young = any(0 < team.laps < SURE_LAPS for team in self.acceptance.teams)
        young = f"; a patrol may need {SURE_LAPS} laps to count as met" * is_young
        return f"not met at t = {self.time:.2f} s: {', '.join(listed)}{more}{young}{ignored}"

    def _describe_break(
        self, t: float, clause: Clause, label: Label, changed: FactSet | None
    ) -> str:
        facts = self._world.facts
        culprits = clause.facts & changed if changed and clause.facts & changed else clause.facts
        who = ", ".join(self._world.names[robot] for robot in facts.robots(culprits))
        what = ", ".join(
            f"{name} is {'true' if label & facts.bit[name] else 'false'}"
            for name in facts.names(culprits)[:8]
        )
        cause = f" by {who}: {what}" if who else f" by an input: {what}" * bool(what)
        return f"{clause} is broken at t = {t:.2f} s{cause}"

    def _describe_contact(self, t: float, positions: Floats, robot: int, other: int | None) -> str:
        mission, point = self._mission, positions[robot]
        gaps = {name: -mission.regions[name].depth(point) for name in mission.obstacles}
        if mission.workspace:
            gaps["the edge of the workspace"] = mission.workspace.depth(point)
        if mission.map:
            gaps["the map"] = self._world.solid.distance(point[None])[0] + 1e-6
        names = self._world.names
        thing = min(gaps, key=lambda name: float(gaps[name])) if other is None else names[other]
        return f"{names[robot]} touches {thing} at t = {t:.2f} s"


@contextmanager
def _remembered() -> Iterator[None]:
    try:
        yield
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise PhaseError(f"the remembered state is malformed: {error!r}") from None
