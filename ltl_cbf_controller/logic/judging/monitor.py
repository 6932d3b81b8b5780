"""Judging a trajectory by the states that the automata may be in."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.bits import FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.geometry.jumps import Jumps, PoseGate
from ltl_cbf_controller.geometry.labelling import Labeller
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause, clauses_of
from ltl_cbf_controller.logic.judging.acceptance import Acceptance
from ltl_cbf_controller.logic.judging.barriers import Barriers, Rules
from ltl_cbf_controller.logic.judging.belief import Belief, Evidence, Witness
from ltl_cbf_controller.logic.judging.blind_spots import BlindSpots
from ltl_cbf_controller.logic.judging.jobs import Progress
from ltl_cbf_controller.logic.judging.responses import Responses
from ltl_cbf_controller.logic.judging.tracker import sure_edge
from ltl_cbf_controller.logic.judging.wording import describe_break, touching
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.mission.jobs import Resumed, Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import read_roster
from ltl_cbf_controller.status import Verdict

SURE_LAPS = 4  # after which a patrol that is on time is met


class Monitor:
    """Judges a trajectory, whoever drove it. `memory` is a `snapshot()` to go on from.

    Whoever drives tells it what was `sent`, so that the barriers can rule states out. A record
    brings its own `witness`.

    `broken` and `late` are reasons, and final.
    `setbacks` counts the times that a clause was put in a state that it was not seen to enter.
    `events` are the latest inputs and actions, whose values `seen` has too.
    `jobs` has the progress of those in the `roster`, by name. `world` knows their facts.
    `breaks` are those after which the mission was begun again.
    `gate` says who is lost, and has the poses that were judged.
    `skew` is by how much the robots' clocks may be off. A deadline must be kept with that to spare.
    `leap` describes the first jump whose straight line would have been a contact.
    """

    def __init__(
        self,
        mission: Mission,
        memory: Mapping[str, Any] | None = None,
        witness: Witness | None = None,
    ) -> None:
        self._mission, self.world = mission, World.of(mission).fork()
        self.clauses = clauses_of(mission)
        self.beliefs = [Belief(clause, [clause.automaton.initial]) for clause in self.clauses]
        self.time, self.seen, self.changes, self.setbacks = 0.0, Observation(Label(0)), 0, 0
        self.broken, self.late, self.skew = "", "", 0.0
        self._causes: dict[int, str] = {}  # by clause, why it came to be in several states
        self._labeller: Labeller | None = None
        self._barriers = Barriers(self.world)
        self._witness, self._weighed = witness or self._barriers, self.seen
        self._is_granted = mission.settings.onboard and witness is None
        self._jumps, self.gate, self.leap = Jumps(self.world), PoseGate(mission), ""
        self._blind = BlindSpots(self.world)
        self._readers: dict[int, list[int]] = {}
        for i, clause in enumerate(self.clauses):
            for fact in members(clause.facts):
                self._readers.setdefault(fact, []).append(i)
        self.period = mission.period
        self.roster, self.breaks = Roster(), list[str]()
        self.jobs: dict[str, Progress] = {}
        self._numbers = itertools.count(len(self.clauses))
        self.events, self.responses = Events.initial(mission), Responses(mission.responses)
        self._memory = memory
        self._is_new = memory is None or not memory.get("begun", True)
        if memory is not None:
            self._recall(memory)
        self.acceptance = Acceptance(self.world.facts, self.beliefs, mission.period, self.time)
        self._due = self._deadlines()
        self._first_states = [belief.states for belief in self.beliefs]
        self._opening: list[Observation] = []  # until the first poses are confirmed
        # Robots whose first label is at odds with their start or their next.
        self._surprising: set[int] = set()

    @property
    def states(self) -> list[int]:
        """For each clause, the worst that it may be in."""
        return [belief.state for belief in self.beliefs]

    @property
    def numbered(self) -> dict[int, Belief]:
        """The mission's beliefs, and then the jobs'. No number is used twice."""
        of_jobs = {i: one for job in self.jobs.values() for i, one in job.beliefs.items()}
        return dict(enumerate(self.beliefs)) | of_jobs

    @property
    def doubt(self) -> str:
        """Why the run cannot be called met, whatever the `states` come to."""
        doubted = self.acceptance.doubted(self.time)
        return self._describe_doubt(doubted[0]) if doubted else ""

    @property
    def is_decided(self) -> bool:
        """Whether going on would change nothing. A rest may yet last, and an edge be crossed."""
        if self.late:
            return True
        if doubted := [self.beliefs[i] for i in self.acceptance.doubted(self.time)]:
            return any(
                any(map(one.clause.is_broken, one.states))
                or not one.clause.facts & self.seen.unsure
                for one in doubted
            )
        return not (self.awaited or self.gate.lost or self.acceptance.unmet(self.time))

    def doubts(self) -> list[str]:
        """Of the clauses that are not met in all their states, and may be in some."""
        unmet = (i for i in self.acceptance.unmet(self.time) if i in self._causes)
        return [*map(self._describe_doubt, sorted({*self.acceptance.doubted(self.time), *unmet}))]

    @property
    def deadlines_open(self) -> list[Clause]:
        """The clauses with a deadline that are not yet met, be they late or not."""
        timed = (i for i, clause in enumerate(self.clauses) if clause.deadline is not None)
        return [self.clauses[i] for i in timed if not self._is_fulfilled(i)]

    def update(self, t: float, poses: Floats, events: Events | None = None) -> list[Observation]:
        """Follows a straight line from the last poses. Returns the new observations on it.

        The events hold from its end on. Without them, the inputs are as they were.
        """
        gate, before, self.time = self.gate, self.time, t
        lost = gate.lost
        positions = self.world.positions(gate.filter(t, poses))
        if gate.lost is not lost:
            self.changes += gate.lost.keys() != lost.keys()
            if not gate.is_placed:
                self._check_times(t)
                return []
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
            if self._blind.catch_up(t):
                observations += self._look_again(self._labeller)
            if self._blind.masked:
                self.reconsider()
            if self._jumps.unconfirmed:
                self._jumps.confirm(t - before)
        if (events := events or self.events.lasting()) is not self.events:
            if events.inputs != self.events.inputs and self.world.settings.delay:
                inputs = self.world.facts.named(events.inputs ^ self.events.inputs)
                read = union(self.clauses[i].facts for i in self._reading(inputs))
                way = self.world.positions(poses), self._barriers.ahead(t, poses)
                if self._blind.look_ahead(t, way, read, self.seen.label):
                    observations += self._look_again(self._labeller)
            observations += self._hear(t, events)
            if (unseen := self.world.facts.named(events.unseen)) != self._blind.unseen:
                self._blind.unseen = unseen
                observations += self._look_again(self._labeller)
        self._check_contact(self._labeller)
        if self._due or self._mission.period or self.responses.due:
            self._check_times(t)
        return observations

    def assign(self, roster: Roster) -> None:
        """Between steps. A new job is judged from the present observation on."""
        before, self.roster, facts = self.roster, roster, self.world.facts
        if roster == before:
            return
        self.changes += 1
        if self.world.follow(roster.jobs):
            known = {job.assignment: job for job in self.jobs.values()}
            self.jobs = {
                one.job.name: known.get(one) or Progress(one, self.world.facts, self._numbers)
                for one in roster.jobs
            }
            self._relabel(self.world.facts.changes(facts))
        if roster.resumed != before.resumed:
            self._resume(roster.resumed)
        if roster.restarts > before.restarts and self.broken:
            self._begin_again()

    def sent(self, commands: Floats, phase: Rules | None) -> None:
        """After `update`, the step's commands. With no phase, no new barrier came into force."""
        settings = self.world.settings
        if not (settings.pose_error or settings.delay) or self._labeller is None:
            return
        t, positions = self.time, self._labeller.positions
        rules = phase if settings.pose_error else None
        if rules and self._barriers.enforce(t, rules, self.events.acting, positions):
            self.reconsider()
        self._barriers.note(t, commands)

    def reconsider(self) -> None:
        """After the evidence has changed, and the observation has not."""
        self._read(self.time, self.seen, self._reading(self.seen.unsure), None)

    @property
    def at_rest(self) -> bool:
        """Whether the formula is met by a rest that has lasted."""
        is_unsure = self.doubt or self.awaited or self.gate.lost
        return not is_unsure and self.acceptance.at_rest(self.time)

    @property
    def awaited(self) -> set[int]:
        """The robots whose first pose must be confirmed before the formula can be called met."""
        return self._surprising & self._jumps.unconfirmed

    def verdict(self) -> Verdict:
        """Of the mission's own formula."""
        if self.breaks and not self.broken:
            return Verdict("broken", self.breaks[0])
        if self.broken or self.late:
            return Verdict("broken" if self.broken else "late", self.broken or self.late)
        if self.gate.lost:
            return Verdict("unfinished", self.gate.reason)
        if self._labeller is None:
            return Verdict("unfinished", "no pose has arrived")
        if self.doubt:
            return Verdict("unfinished", self.doubt)
        if self.at_rest:
            return Verdict("met", f"the formula holds at t = {self.time:.2f} s")
        if unmet := self.acceptance.unmet(self.time):
            return Verdict("unfinished", self._describe_unmet(unmet))
        if self.awaited:
            who = ", ".join(self.world.names[robot] for robot in sorted(self.awaited))
            return Verdict("unfinished", f"too few poses confirm where {who} began")
        return Verdict("met", f"safe, and still completing laps at t = {self.time:.2f} s")

    def margins(self, poses: Floats) -> dict[str, float]:
        world, positions = self.world, self.world.positions(poses)
        margins = {}
        nearest = world.body_gaps(positions).min(axis=1)
        for name, solid, body in zip(
            world.names, world.solid_gaps(positions), nearest, strict=True
        ):
            margins[f"{name} to solids"], margins[f"{name} to robots"] = solid, body
        for clause in self.clauses:
            if is_always_boolean(clause.formula) and not (clause.option or clause.has_count):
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
        beliefs = self.beliefs
        if is_new:
            beliefs = list(map(Belief, self.clauses, self._first_states))
        signals = {"events": self.events.to_fields(), "due": dict(self.responses.due)}
        has_signals = self.world.facts.signals or self._mission.responses or self.events != Events()
        return {
            **(signals if has_signals else {}),
            **(self._snapshot_of_jobs() if self.roster else {}),
            "fingerprint": self._mission.fingerprint,
            "time": self.time,
            "begun": not is_new,
            "states": [belief.state for belief in beliefs],
            "possible": [sorted(belief.states) for belief in beliefs],
            "barriers": {} if is_new else self._barriers.snapshot(),
            "gate": self.gate.snapshot() if self.gate.lost or not is_new else {},
            "broken": self.broken,
            "late": self.late,
            "doubt": "" if is_new else self.doubt,
            "rests": [] if is_new else rests,
        }

    def _snapshot_of_jobs(self) -> dict[str, Any]:
        progress = [job.snapshot() for job in self.jobs.values()]
        return {"roster": self.roster.to_fields(), "jobs": progress, "breaks": list(self.breaks)}

    def _relabel(self, changed: FactSet) -> None:
        """After these facts have come or gone."""
        self._barriers.forget(changed)
        self._blind.relabel(changed, self._facts_of(self._jumps.suspects))
        self.seen = self.seen.within(~changed)
        if self._labeller:
            self._labeller = self._labeller.relabelled(changed)
            self._look_again(self._labeller)

    def _resume(self, resumed: Resumed) -> None:
        with _remembered():
            for i, states in resumed:
                self.beliefs[i].start_over(states)
                self._first_states[i] = self.beliefs[i].states
        if self._labeller:
            self._read(self.time, self.seen, [i for i, _ in resumed], None)

    def _begin_again(self) -> None:
        """Only the broken clauses begin anew: a robot that has loaded still has its load."""
        self.breaks.append(f"{self.broken}; begun again at t = {self.time:.2f} s")
        self.broken = ""
        self.acceptance.broken_options.clear()
        for belief in self.beliefs:
            if any(map(belief.clause.is_broken, belief.states)):
                belief.start_over([belief.clause.automaton.initial])
        if self._labeller:
            self._labeller = Labeller(self.world, self._labeller.positions)
            self._read(self.time, self.seen, range(len(self.clauses)), None)
            self._check_contact(self._labeller)

    def _check_contact(self, labeller: Labeller) -> None:
        if labeller.contact and not self.broken:
            robot, thing = touching(self._mission, labeller.contact)
            self._break(f"{robot} touches {thing} at t = {self.time:.2f} s")

    def _recall(self, memory: Mapping[str, Any]) -> None:
        with _remembered():
            if memory["fingerprint"] != self._mission.fingerprint:
                raise PhaseError("the remembered state belongs to another mission")
            # An earlier release names one state, and with a doubt that may be the wrong one.
            possible = memory.get("possible") or [
                range(clause.automaton.size) if memory.get("doubt") else [state]
                for clause, state in zip(self.clauses, memory["states"], strict=True)
            ]
            self.beliefs = [
                Belief(clause, map(range(clause.automaton.size).index, [state, *states]))
                for clause, state, states in zip(
                    self.clauses, memory["states"], possible, strict=True
                )
            ]
            self.time = float(memory["time"])
            roster = read_roster(memory.get("roster", {}), self._mission)
            self.roster = Roster(resumed=roster.resumed)  # the states are later ones
            self.assign(roster)
            for job, remembered in zip(self.jobs.values(), memory.get("jobs", ()), strict=True):
                job.recall(*remembered)
            self.breaks = list(map(str, memory.get("breaks", ())))
            self.broken, self.late = str(memory["broken"]), str(memory["late"])
            self._causes = {
                i: f"it was open before a restart at t = {self.time:.2f} s"
                for i, belief in enumerate(self.beliefs)
                if belief.is_in_doubt
            }
            if not self._is_new:
                self._barriers.recall(self.time, memory.get("barriers", {}))
            self.gate.recall(self.time, memory.get("gate", {}))
            self.events = Events.from_fields(memory.get("events", {"serial": 0}))
            self.responses.recall(memory.get("due", {}))

    def _begin(self, t: float, positions: Floats) -> Labeller:
        labeller = Labeller(self.world, positions)
        seen = self._with_signals(labeller.seen)
        if self._is_new:
            facts, starts = self.world.facts, self.world.positions(self._mission.start_poses)
            contrary = facts.label(starts) ^ labeller.seen.label
            differing = facts.robots(contrary)
            self._surprising = self._jumps.apart(starts, positions).intersection(differing)
            # A robot is taken to be on the side of an edge where it is both declared and measured.
            elsewhere = norms(positions - starts) > self.world.settings.pose_error * (1 + 1e-9)
            away = self._facts_of(np.flatnonzero(elsewhere).tolist())
            self._witness.begin(seen, seen.unsure & (away | contrary))
        self._read(t, seen, range(len(self.clauses)), None)
        with _remembered():
            self.acceptance.recall(self._memory.get("rests", []) if self._memory else [])
        return labeller

    def _follow(
        self, t: float, seconds: float, labeller: Labeller, positions: Floats
    ) -> list[tuple[float, Observation]]:
        """A jump, and a pose that is not yet believed, count against a robot and never for it."""
        start, known = labeller.positions, labeller.contact
        found = [(share, self._with_signals(seen)) for share, seen in labeller.move(positions)]
        jumped = self._jumps.check(t, seconds, start, positions, labeller.longest)
        if not (jumped or self._blind.masked or self._jumps.suspects):
            return found
        if jumped and labeller.contact and not known:
            robot, thing = touching(self._mission, labeller.contact)
            self.leap = self.leap or f"a jump at t = {t:.2f} s takes {robot} through {thing}"
            labeller.excuse(start, jumped)
        # A robot that is out of service may have been carried, by any way.
        carried = self._facts_of(self.roster.out.intersection(jumped))
        for share, seen in found:
            if share < 1:
                seen = Observation(seen.label, seen.unsure | carried)
            self._suspect(t, seen, " on the straight line of a jump" if share < 1 else "")
        landing = self._with_signals(labeller.seen)
        self._blind.note_jumps(self._facts_of([*self._jumps.suspects, *jumped]), self.seen, landing)
        self._barriers.distrust(t, self._facts_of(jumped))
        if early := self._jumps.unconfirmed.intersection(jumped):
            self._dispute_opening(early, landing)
        found.append((1.0, landing))
        return [(share, self._blind.mask(seen, self.seen.label)) for share, seen in found]

    def _with_signals(self, seen: Observation) -> Observation:
        facts = self.world.facts
        signals = facts.named(self.events.inputs | self.events.done) & facts.signals
        return self._blind.blur(Observation(seen.label & ~facts.signals | signals, seen.unsure))

    def _facts_of(self, robots: Iterable[int]) -> FactSet:
        return union(self.world.facts.involving[robot] for robot in robots)

    def _look_again(self, labeller: Labeller) -> list[Observation]:
        seen = self._blind.mask(self._with_signals(labeller.seen), self.seen.label)
        self._read(self.time, seen, self._reading(seen.differences(self.seen)), None)
        return [seen]

    def _hear(self, t: float, events: Events) -> list[Observation]:
        facts = self.world.facts
        self.changes += events != self.events
        self.events = events
        seen = self._with_signals(self.seen)
        if not (changed := seen.differences(self.seen)):
            return []
        self._check_times(t)
        for action in members(seen.label & changed & facts.actions):
            is_astray = not facts.sites[only(action)] & (seen.label | seen.unsure)
            reason = f"{facts.all[action].name} ends outside its region at t = {t:.2f} s"
            for job in self.jobs.values():
                if is_astray and job.facts & only(action):
                    job.end(t, "broken", reason)
            if is_astray and only(action) & facts.standing and not self.broken:
                self._break(reason)
        self._read(t, seen, self._reading(changed), changed)
        return [seen]

    def _dispute_opening(self, robots: set[int], landing: Observation) -> None:
        """Either end of an early jump may be the wild one, so nothing was known of what differs."""
        differences = (
            seen.label ^ landing.label | landing.unsure & ~seen.unsure for seen in self._opening
        )
        disputed = union(differences) & self._facts_of(robots)
        self._blind.disputed |= disputed
        self._surprising.update(self.world.facts.robots(disputed))
        for i in self._reading(disputed):
            blind = Belief(self.clauses[i], self._first_states[i])
            for seen in self._opening:
                blind.follow(seen, Evidence(Observation(seen.label, disputed)))
            self.beliefs[i].states |= blind.states
            self._jumps.ignored |= robots

    def _reading(self, facts: FactSet) -> list[int]:
        return sorted({i for fact in members(facts) for i in self._readers.get(fact, ())})

    def _read(
        self, t: float, seen: Observation, which: Iterable[int], changed: FactSet | None
    ) -> None:
        if self._jumps.unconfirmed and (seen != self.seen or not self._opening):
            self._opening.append(seen)
        self.seen, edges = seen, {}
        evidence = self._blind.weigh(seen, self._witness.weigh(t, seen))
        describe = partial(describe_break, self.world, t, seen.label, changed)
        news, self._weighed = evidence.seen.unsure ^ self._weighed.unsure, evidence.seen
        for i in sorted({*which, *self._reading(news)}) if news else which:
            belief = self.beliefs[i]
            before, edges[i] = (belief.held, belief.states), belief.follow(seen, evidence)
            if self._is_kept_by_grants(belief.clause) or self._has_barrier(belief.clause):
                belief.spare(before[1])
            self.changes += (belief.held, belief.states) != before
            self.responses.note(t, belief)
            self._note_doubt(t, i, evidence.seen.unsure)
            if belief.clause.is_broken(belief.state) and self._is_fatal(belief.clause):
                self._break(describe(belief.clause))
        self.acceptance.note(t, edges, seen)
        for job in self.jobs.values():
            before_job = job.outcome, job.states
            self.setbacks += job.read(t, seen, evidence, describe)
            self.changes += (job.outcome, job.states) != before_job

    def _is_kept_by_grants(self, clause: Clause) -> bool:
        """Onboard, robots that move as they are told break nothing that they alone decide."""
        is_first_pose = self._labeller is None and self._is_new
        if not (self._is_granted or clause.facts & self._blind.unseen) or is_first_pose:
            return False
        return not (clause.inputs or clause.option or clause.facts & self._blind.masked)

    def _has_barrier(self, clause: Clause) -> bool:
        """Whether it is a capacity, and each robot at the region's edge obeys its barrier."""
        if not (clause.capacity and self._barriers.keeps(self.time, clause.capacity)):
            return False
        unruly = self._blind.masked | self._facts_of(self.roster.out) & self.seen.unsure
        return not clause.facts & unruly

    def _note_doubt(self, t: float, i: int, unsure: FactSet) -> None:
        belief, in_doubt = self.beliefs[i], self.acceptance.in_doubt
        if belief.is_set_back:
            self.setbacks, self._due = self.setbacks + 1, self._deadlines()
        is_news = i not in in_doubt and (belief.is_set_back or belief.is_in_doubt)
        if len(belief.states) == 1:
            self._causes.pop(i, None)
        elif is_news and (own := unsure & belief.clause.facts):
            names = ", ".join(self.world.facts.names(own)[:8])
            why = self._blind.why_unsure(own)
            self._causes[i] = f"it hangs on {names} at t = {t:.2f} s, {why}"
        if belief.is_in_doubt:
            in_doubt[i] = belief.clause.option
        else:
            in_doubt.pop(i, None)

    def _suspect(self, t: float, seen: Observation, remark: str) -> None:
        changed = seen.label ^ self.seen.label
        describe = partial(describe_break, self.world, t, seen.label, changed)
        for i in self._reading(changed):
            clause = self.clauses[i]
            targets = (sure_edge(clause, state, seen).target for state in self.beliefs[i].states)
            if all(map(clause.is_broken, targets)) and self._is_fatal(clause):
                self._break(describe(clause) + remark)
        for job in self.jobs.values():
            if job.facts & changed:
                job.suspect(t, seen, lambda clause: describe(clause) + remark)

    def _is_fatal(self, broken: Clause) -> bool:
        """Whether this is the first break of the mission. A choice has its other options."""
        if broken.option is not None:
            self.acceptance.broken_options.add(broken.option)
        return not (
            self.broken or (broken.option and self.acceptance.options(broken.option.choice))
        )

    def _is_fulfilled(self, i: int) -> bool:
        return self.beliefs[i].state in self.clauses[i].automaton.fulfilled

    def _deadlines(self) -> list[tuple[float, int]]:
        return sorted(
            (clause.deadline, i)
            for i, clause in enumerate(self.clauses)
            if clause.deadline is not None and not self._is_fulfilled(i)
        )

    def _check_times(self, t: float) -> None:
        late = self.late or self.responses.missed(t + 2 * self.skew)
        while self._due and self._due[0][0] < t + self.skew:
            deadline, i = self._due.pop(0)
            if not (late or self._is_fulfilled(i)):
                late = f"{self.clauses[i].formula.args[0]} missed its deadline of {deadline:g} s"
        if not late and (team := self.acceptance.overdue(t)):
            who = ", ".join(self.world.names[robot] for robot in team.robots)
            period = self._mission.period
            late = f"lap {team.laps + 1} of {who} took longer than the period of {period:g} s"
        self.changes += late != self.late
        self.late = late

    def _break(self, reason: str) -> None:
        self.broken = reason
        self.changes += 1

    def _describe_doubt(self, i: int) -> str:
        cause = self._causes.get(i, "an earlier pose was within pose_error of an edge")
        return f"{self.clauses[i]} cannot be judged: {cause}"

    def _describe_unmet(self, unmet: list[int]) -> str:
        listed = [
            f"{self.clauses[i]}{' (its rest has not lasted yet)' * self.beliefs[i].held.accepts}"
            for i in unmet[:3]
        ]
        more = f" and {len(unmet) - 3} more" if len(unmet) > 3 else ""
        wild = ", ".join(self.world.names[robot] for robot in sorted(self._jumps.ignored))
        ignored = f"; poses of {wild} that jumped were not counted" if wild else ""
        is_young = any(0 < team.laps < SURE_LAPS for team in self.acceptance.teams)
        young = f"; a patrol may need {SURE_LAPS} laps to count as met" * is_young
        return f"not met at t = {self.time:.2f} s: {', '.join(listed)}{more}{young}{ignored}"


@contextmanager
def _remembered() -> Iterator[None]:
    try:
        yield
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise PhaseError(f"the remembered state is malformed: {error!r}") from None
