"""What outlasts a plan: the fate of actions, whose turn it is, and which doors have shut."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, members, only
from ltl_cbf_controller.geometry.facts import Facts, Literals
from ltl_cbf_controller.geometry.route import Route, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.planning.search.signals import Claim


class Logbook:
    """What has become of the actions and goals. It outlasts the parts.

    began      when each action that is under way did
    served_at  when each clause last accepted
    barred     by action, the regions in which it has failed more often than it may be retried
    unserved   the actions whose services were missing when they were last called for
    claims     by robot, where it does its next action
    closures   how often inputs have put each term across a robot's route, since it last arrived
    """

    def __init__(self, world: World, monitor: Monitor) -> None:
        self._world, self.monitor = world, monitor
        self._serial = monitor.events.serial
        self._failures: Counter[tuple[FactSet, FactSet]] = Counter()  # in a row, by action and site
        self.began: dict[FactSet, float] = {}
        self.served_at: dict[Formula, float] = {}
        self.barred: dict[FactSet, FactSet] = {}
        self.unserved = NO_FACTS
        self.claims: dict[int, Claim] = {}
        self.closures: Counter[Literals] = Counter()
        self.read()

    @property
    def _facts(self) -> Facts:
        return self._world.facts

    def forget(self, facts: FactSet, ended: Collection[Formula]) -> None:
        """For the facts that jobs have brought, taken or will try anew, and ended jobs' clauses."""
        for key in [key for key in self._failures if (key[0] | key[1]) & facts]:
            del self._failures[key]
        for action in [action for action in self.barred if action & facts]:
            del self.barred[action]
        for term in [term for term in self.closures if term.facts & facts]:
            del self.closures[term]
        for formula in ended:
            self.served_at.pop(formula, None)
        self.unserved &= ~facts
        self.read()

    def read(self) -> None:
        """After the monitor."""
        facts, events = self._facts, self.monitor.events
        acting = map(only, members(facts.named(events.acting)))
        self.began = {action: self.began.get(action, self.monitor.time) for action in acting}
        self.unserved = (self.unserved | facts.named(events.unserved)) & ~facts.named(events.acting)
        if events.serial == self._serial:
            return
        self._serial = events.serial
        for name in facts.bit.keys() & (events.done | events.failed):
            action = facts.bit[name]
            site = self.monitor.seen.label & facts.sites[action]
            self._failures[action, site] = (self._failures[action, site] + 1) * (
                name in events.failed
            )
            if self._failures[action, site] > facts.action(name)[1].retries:
                self.barred[action] = site | self.barred.get(action, NO_FACTS)

    def note_closures(self, terms: Collection[Literals], routes: Mapping[int, Route]) -> None:
        """For terms that an input has brought, and the routes as they were."""
        for term in terms:
            robot, *others = self._facts.robots(term.facts)
            if not (others or term.true) and robot in routes:
                way = resample(routes[robot].points, routes[robot].tolerance)
                self.closures[term] += bool(self._facts.term_depth(term, {robot: way}).min() < 0)

    def failures(self, among: FactSet) -> str:
        """Names the barred actions."""
        facts = self._facts
        return "; ".join(
            f"{name} failed {count} time{'s' * (count > 1)} in "
            + " and ".join(region.partition(".")[2] for region in facts.names(site))
            for (action, site), count in self._failures.items()
            if site & self.barred.get(action & among, NO_FACTS)
            for name in facts.names(action)
        )
