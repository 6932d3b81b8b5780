"""Begins and ends the actions that a phase orders, and gives each step its events."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from ltl_cbf_controller.actions.inputs import Inputs
from ltl_cbf_controller.actions.rest import Rest
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import members
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.jobs import ARRIVAL
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.signals import Action
from ltl_cbf_controller.wire.phase import Phase

ROUNDING = 1e-9  # seconds


@dataclass(eq=False)
class Attempt:
    """One go at an action."""

    name: str  # as in the formula: r1.load
    action: Action
    began: float | None  # None if an earlier controller began it, and the reply went there
    success: bool | None = None  # the reply


class Crew:
    """Acts only on a phase that has heard of all events so far.

    So an order that is out of date never repeats an action, and none is begun or completed against
    an input that the planner has yet to see. `events` are those to go on from after a restart.
    """

    def __init__(self, mission: Mission, events: Events | None = None) -> None:
        self._world = world = World.of(mission).fork()
        self.events = events = (events or Events.initial(mission)).lasting()
        self.inputs, self._rest = Inputs(mission.inputs, events.inputs), Rest(world)
        self._has_signals = bool(mission.inputs or mission.actions)
        self._t: float | None = None
        self._changed_at = dict.fromkeys(mission.inputs, events.serial)
        self.attempts: dict[int, Attempt] = {}  # by robot
        for name in events.acting:
            if action := mission.service_action(name):
                self.attempts[world.doers([name]).pop()] = Attempt(name, action, None)

    @property
    def under_way(self) -> dict[str, str]:
        """By the robot's name, the action's. An arrival at a pose is none of the mission's."""
        names = (one.name.split(".") for one in self.attempts.values() if one.success is None)
        return {robot: action for robot, action in names if action != ARRIVAL}

    def unheard(self, phase: Phase) -> list[str]:
        """The inputs that have changed since the phase was planned."""
        return [name for name, serial in self._changed_at.items() if serial > phase.heard]

    def finish(self, name: str, success: bool) -> None:
        """Takes the reply for the robot of that name."""
        attempt = self.attempts.get(self._world.number(name))
        if attempt is None or attempt.success is not None:
            raise ValueError(f"{name} has no action under way")
        if not attempt.action.service:
            raise ValueError(f"{attempt.name} has no service, so it ends by itself")
        attempt.success = success

    def sent(self, commands: Floats) -> None:
        if self._has_signals:
            self._rest.sent(commands)

    def advance(
        self, t: float, poses: Floats, phase: Phase | None, unserved: Collection[str] = ()
    ) -> Events | None:
        """The events of this step; None for a mission that has none.

        `phase` is None while the robots are stopped. The `unserved` actions cannot begin. While
        time stands still, replies and changes of inputs wait.
        """
        if phase is not None and self._world.follow(phase.roster.jobs):
            self._has_signals |= bool(self._world.facts.signals)
        if not self._has_signals:
            return None
        if self._t is not None and t <= self._t:
            return self.events
        self._rest.advance(t - (t if self._t is None else self._t), poses)
        self._t, facts, before = t, self._world.facts, self.events
        changed = self.inputs.take()
        needs_plan = bool(facts.named(changed))
        if phase is not None and phase.heard == before.serial and not needs_plan:
            self._keep_time(t, poses, phase)
            self._begin(t, poses, sorted(phase.orders.difference(unserved)))
        ended = [one for one in self.attempts.values() if one.success is not None]
        self.attempts = {r: one for r, one in self.attempts.items() if one.success is None}
        events = Events(
            before.inputs ^ changed,
            frozenset(one.name for one in self.attempts.values()),
            frozenset(one.name for one in ended if one.success),
            frozenset(one.name for one in ended if not one.success),
            before.serial + bool(needs_plan or ended),
            frozenset(unserved),
        )
        self._changed_at |= dict.fromkeys(facts.names(facts.named(changed)), events.serial)
        self.events = before if events == before else events
        return self.events

    def _keep_time(self, t: float, poses: Floats, phase: Phase) -> None:
        """An action without a service is dropped once it is no longer ordered, or possible."""
        for robot, attempt in list(self.attempts.items()):
            if attempt.action.service or attempt.began is None:
                continue
            error = self._world.settings.pose_error
            if attempt.name not in phase.orders or self._depth(attempt.name, poses) < -error:
                del self.attempts[robot]
            elif t - attempt.began >= attempt.action.seconds - ROUNDING:
                attempt.success = True

    def _begin(self, t: float, poses: Floats, orders: list[str]) -> None:
        busy = self._world.doers(self.events.acting)
        for name in orders:
            robot, action = self._world.facts.action(name)
            if robot in busy or not self._rest.holds(robot):
                continue
            is_inside = self._depth(name, poses) >= self._world.settings.pose_error
            if is_inside and action.is_faced_at(poses[robot, 2]):
                self.attempts[robot] = Attempt(name, action, t)

    def _depth(self, name: str, poses: Floats) -> float:
        facts = self._world.facts
        sites = members(facts.sites[facts.bit[name]])
        return max(float(facts.all[i].depth(poses[:, :2])) for i in sites)
