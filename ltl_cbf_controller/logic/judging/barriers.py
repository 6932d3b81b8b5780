"""Which terms the controller's barriers vouch for.

A term that comes into force may find a robot too near and too fast to keep it. So it passes through
three stages:

    pending  nothing is known, until the robots have had the time to stop
    one-way  the robots obey its barrier, so once it is true it stays true
    kept     it has also been seen to be true, and holds however the measured poses wander

A term that leaves the robots room for their whole way to stop is kept at once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet, union
from ltl_cbf_controller.geometry.facts import Capacity, Facts, Literals, Observation
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.belief import Evidence
from ltl_cbf_controller.mission.settings import USUAL_LATENCY

Spelt = tuple[tuple[str, ...], ...]


class Rules(Protocol):
    """What a phase has the controller keep to."""

    @property
    def invariant(self) -> Spelt: ...
    @property
    def one_way(self) -> Spelt: ...
    @property
    def orders(self) -> frozenset[str]: ...
    @property
    def capacities(self) -> tuple[tuple[int, tuple[str, ...]], ...]: ...


class Barriers:
    """The `Witness` of a run that our controller drives."""

    def __init__(self, world: World) -> None:
        self._world, settings = world, world.settings
        self._lag = settings.delay + USUAL_LATENCY + settings.longest_step
        self._longest_stop = self._lag + float(world.kinematics.ramp.max())
        self._pending: dict[Literals, float] = {}  # and when the robots will have stopped
        self._one_way: set[Literals] = set()
        self._kept: set[Literals] = set()
        self._capacities: dict[Capacity, float] = {}  # and from when on each is surely kept
        self._commands: deque[tuple[float, Floats]] = deque()  # that may still be felt
        self._rules: object = None
        self._seen: Observation | None = None

    @property
    def _facts(self) -> Facts:
        return self._world.facts

    def forget(self, facts: FactSet) -> None:
        """For those that have come or gone with a job."""
        self._kept = {term for term in self._kept if not term.facts & facts}
        self._one_way = {term for term in self._one_way if not term.facts & facts}
        self._pending = {term: t for term, t in self._pending.items() if not term.facts & facts}
        self._rules = None

    def begin(self, seen: Observation, unknown: FactSet) -> None:
        """Until the first phase the robots stand, so no fact changes."""
        if self._world.settings.pose_error:
            known = union(self._facts.involving) & ~unknown
            self._kept = set(Literals.of(seen.label, known).each())
            self._one_way = {*Literals(true=unknown).each(), *Literals(false=unknown).each()}

    def weigh(self, t: float, seen: Observation) -> Evidence:
        self._promote(t)
        self._seen = seen
        unproved = [term for term in self._kept if not seen.proves(term)]
        self._demote(t, [term for term in unproved if not term.facts & seen.unsure])
        return Evidence(seen, tuple(self._kept.intersection(unproved)), tuple(self._one_way))

    def distrust(self, t: float, facts: FactSet) -> None:
        """For those of robots that have moved as no command told them to."""
        self._demote(t, [term for term in self._kept | self._one_way if term.facts & facts])
        for capacity in self._capacities:
            if capacity.facts & facts:
                self._capacities[capacity] = t + self._longest_stop

    def keeps(self, t: float, capacity: Capacity) -> bool:
        return self._capacities.get(capacity, np.inf) <= t

    def note(self, t: float, commands: Floats) -> None:
        log = self._commands
        if not log or t > log[-1][0]:
            log.append((t, commands.copy()))
        while len(log) > 1 and log[1][0] < t - self._longest_stop:
            log.popleft()

    def ahead(self, t: float, poses: Floats) -> Floats:
        """Where the robots truly are, if these poses are as old as `delay` allows."""
        moves, until = np.zeros((len(poses), 2)), t
        for sent_at, commands in reversed(self._commands):
            moves += commands * max(until - max(sent_at, t - self._world.settings.delay), 0)
            until = sent_at
        chords = as_pairs(moves[:, 0] * np.exp(1j * (poses[:, 2] + moves[:, 1] / 2)))
        return poses[:, :2] + np.where(self._world.unicycle[:, None], chords, moves)

    def enforce(self, t: float, rules: Rules, acting: frozenset[str], positions: Floats) -> bool:
        """Before the first commands under these rules are noted. Returns whether they are new."""
        before = self._rules
        self._rules = rules.invariant, rules.one_way, rules.capacities, rules.orders, acting
        if self._rules == before or (seen := self._seen) is None:
            return False
        self._promote(t)
        facts = self._facts
        # A capacity is in force from the first phase on, before which the robots stand.
        capacities = (Capacity(places, facts.named(names)) for places, names in rules.capacities)
        self._capacities = {one: self._capacities.get(one, t) for one in capacities}
        standing = union(facts.own[i] for i in facts.robots(facts.named(rules.orders | acting)))
        ahead = self._read(rules.one_way)
        stances = Literals.of(seen.label, standing).each()
        terms = {*self._read(rules.invariant), *ahead, *stances}
        self._kept |= _implied(terms - self._kept, self._kept - terms)
        # The planner opens an edge only to robots that are on their way across it.
        self._one_way |= {term for term in ahead if not term.any_hold(seen.label)}
        self._kept &= terms
        self._one_way &= terms - self._kept
        self._pending = {term: self._pending[term] for term in self._pending.keys() & terms}
        if new := terms - self._kept - self._one_way - self._pending.keys():
            self._admit(t, new, seen, positions)
        return True

    def snapshot(self) -> dict[str, Any]:
        stages = {"kept": self._kept, "one_way": self._one_way}
        spelt = {key: sorted(map(self._facts.spell, terms)) for key, terms in stages.items()}
        counted = [
            (one.places, self._facts.names(one.facts), since)
            for one, since in self._capacities.items()
        ]
        return {**spelt, "capacities": counted} if counted else spelt

    def recall(self, t: float, memory: Mapping[str, Any]) -> None:
        """The commands are not handed on, so the robots may be at full speed."""
        self._kept = set(map(self._facts.read, memory.get("kept", ())))
        self._one_way = set(map(self._facts.read, memory.get("one_way", ())))
        self._capacities = {
            Capacity(int(places), self._facts.named(names)): float(since)
            for places, names, since in memory.get("capacities", ())
        }
        self.note(t, np.outer(self._world.speed, [1.0, 0.0]))

    def _read(self, terms: Spelt) -> set[Literals]:
        """The phase in force may still speak of a job that has ended."""
        known = self._facts.bit
        return {self._facts.read(one) for one in terms if all(n.lstrip("!") in known for n in one)}

    def _admit(self, t: float, terms: set[Literals], seen: Observation, positions: Floats) -> None:
        speeds, error = self._speeds(t), self._world.settings.pose_error
        braking = speeds / self._world.kinematics.accel
        ways, times = speeds * (self._lag + braking / 2), (self._lag + braking) * (speeds > 0)
        for term in terms:
            robots = self._facts.robots(term.facts)
            needed = error + ways[robots].max(initial=0.0)
            if seen.proves(term) and self._facts.term_depth(term, positions[:, None])[0] > needed:
                self._kept.add(term)
            else:
                self._pending[term] = t + float(times[robots].max(initial=0.0))

    def _speeds(self, t: float) -> Floats:
        """The most that each base may have, now or through commands that are on their way."""
        world, fastest, until = self._world, np.zeros(len(self._world.names)), t
        for sent_at, commands in reversed(self._commands):
            speeds = np.where(world.unicycle, np.abs(commands[:, 0]), norms(commands))
            if (braked_for := t - until - self._lag) > 0:
                speeds = speeds - world.kinematics.accel * braked_for
            fastest, until = np.maximum(fastest, speeds), sent_at
        return fastest

    def _promote(self, t: float) -> None:
        """By the observation that has held until now."""
        for term in [term for term, stopped_at in self._pending.items() if stopped_at <= t]:
            del self._pending[term]
            self._one_way.add(term)
        if self._seen is not None:
            self._kept.update(filter(self._seen.proves, self._one_way))
        self._one_way -= self._kept

    def _demote(self, t: float, terms: list[Literals]) -> None:
        self._kept.difference_update(terms)
        self._one_way.difference_update(terms)
        self._pending.update(dict.fromkeys(terms, t + self._longest_stop))


def _implied(terms: set[Literals], earlier: set[Literals]) -> set[Literals]:
    """The terms that only add options to an earlier one."""
    longer = [other for other in earlier if other.facts.bit_count() > 1]
    return {
        term
        for term in terms
        if not earlier.isdisjoint(term.each()) or any(term.joined(one) == term for one in longer)
    }
