"""Turns a phase and the poses into commands."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.affine import AffineDrive
from ltl_cbf_controller.control.barriers.bodies import Bodies, Fence
from ltl_cbf_controller.control.barriers.composition import compose
from ltl_cbf_controller.control.barriers.grant import cell_rows
from ltl_cbf_controller.control.barriers.reach import Reach
from ltl_cbf_controller.control.barriers.readout import Readout
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.barriers.terms import Terms
from ltl_cbf_controller.control.braking import Braking
from ltl_cbf_controller.control.drive import Drive, PlanarDrive
from ltl_cbf_controller.control.momentum import Momentum
from ltl_cbf_controller.control.passing import swerve
from ltl_cbf_controller.control.program import Program
from ltl_cbf_controller.control.stances import Stances
from ltl_cbf_controller.control.vigilance import Vigilance
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.facts import Capacity, Literals
from ltl_cbf_controller.geometry.jumps import PoseGate
from ltl_cbf_controller.geometry.solid import Solid, as_complex
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.sensing.viewer import LidarFault, Viewer
from ltl_cbf_controller.wire.phase import Phase, is_usable
from ltl_cbf_controller.wire.scan import Scan

SHORTER_STEPS = (1.0, 0.5, 0.25, 0.1)  # tried in turn against the inequalities themselves
LATE = "the loop runs late: steps take {:.3g} s, not {:.3g} s, so the robots slow to {:.0%}"


class Report(NamedTuple):
    """About the last step. `solver` is none, osqp, daqp or failed."""

    solver: str = "none"
    fault: str = ""
    seconds: float = 0.0
    late: str = ""  # says so if the loop runs late; it is the fault too, if there is no other
    blind: Mapping[int, LidarFault] = {}  # the robots that stand for it


class Controller:
    """Never plans. All that it remembers comes from earlier steps, so a replay is exact."""

    def __init__(self, mission: Mission) -> None:
        self._world = world = World.of(mission).fork()
        inputs = len(mission.dynamics.input_low) if mission.dynamics else 2
        effort = np.ones((len(mission.robots), inputs))
        for name, weights in mission.settings.effort.items():
            effort[world.names.index(name)] = weights
        self._program = Program(mission.settings.solver, float(world.speed.max()), effort.shape)
        self._zeros = np.zeros_like(effort)
        self._velocity_effort = np.ones((len(effort), world.dimension))
        self._drive: Drive
        if mission.dynamics:
            self._drive = AffineDrive(world, mission.dynamics, effort, self._program)
        else:
            self._drive = PlanarDrive(world, effort, self._program)
            self._velocity_effort[~world.unicycle] = effort[~world.unicycle]
        self._uneven = bool(np.ptp(self._velocity_effort, axis=1).any())
        self._driftless = mission.dynamics is None
        self._reach = Reach(world)
        self._readout = Readout(mission)
        self.barrier_names = self._readout.names
        self._phase: Phase | None = None
        self._spelt: object = None
        self._momentum = None if world.is_ideal else Momentum(world)
        self._braking = Braking(world, self._momentum, self._program) if self._momentum else None
        self._vigilance = None
        if self._momentum and world.lidars:
            self._vigilance = Vigilance(mission, self._momentum)
        self._stopping = self._momentum.stopping if self._momentum else None
        self._terms, self._bodies = Terms(world, ()), Bodies(world, ())
        self._stances, self.gate = Stances(world), PoseGate(mission)
        self._unsure: set[int] = set()  # robots that are lost or held, and stop nobody knows where
        self.report = Report()

    def step(
        self,
        t: float,
        poses: Floats,
        phase: Phase,
        period: float | None = None,
        scans: Sequence[Scan] = (),
        events: Events | None = None,
    ) -> Floats:
        """`period` is how long the commands may last, if that is longer than one step."""
        began, settings = time.perf_counter(), self._world.settings
        self._program.used, period = "none", period or settings.step
        pace = settings.slowing(period)
        self._follow(phase)
        if events:
            self._stances.assign(phase.orders, events.acting)
        if is_finite := is_usable(t, poses):
            poses = self.gate.filter(t, poses)
            held = {*map(self._world.names.index, events.held)} if events else set()
            if held or self.gate.lost or self._stances.frozen or phase.roster.out:
                self._unsure = held.union(self.gate.lost)
                self._stances.freeze(self._standing(phase, period, held) | phase.roster.out)
        if not is_finite:
            commands, fault = self.stop(math.nan), "a pose or the time is not finite"
        elif self.gate.lost and not self.gate.is_placed:  # that robot may be anywhere
            commands, fault = self.stop(t), ""
        elif self._momentum is None:
            positions = self._measure(t, poses, phase)
            commands, fault = self._commands(poses, positions, period * pace)
            commands = self._stances.hold(commands, poses)
            if pace < 1 and self._driftless:  # the same step, at a slower pace
                commands = commands * pace
        else:
            if self._vigilance:
                self._vigilance.see(t, poses, scans, self.gate.lost)
            commands, fault = self._braking_commands(self._momentum, t, poses, phase, period, pace)
            if self._vigilance:
                self._vigilance.sent(commands)
        solver = "failed" if fault else self._program.used
        late = LATE.format(period, settings.step, pace) if pace < 1 else ""
        blind = self._vigilance.faults() if self._vigilance else {}
        self.report = Report(solver, fault or late, time.perf_counter() - began, late, blind)
        return commands

    def stop(self, t: float, poses: Floats | None = None) -> Floats:
        """In place of `step`, when zeros are sent. The robots take time to obey them."""
        if poses is not None and is_usable(t, poses):
            self.gate.filter(t, poses)
        if self._momentum is not None:
            self._momentum.advance(t)
            self._momentum.halt()
        if self._vigilance:
            self._vigilance.forget()
        return self._zeros.copy()

    def barriers(self, t: float, poses: Floats, phase: Phase) -> dict[str, float]:
        """Changes nothing that a step depends on."""
        if self.gate.lost:
            if not self.gate.is_placed:
                return {}
            poses = self.gate.poses
        if self._phase is None:
            self._follow(phase)
            self._measure(t, poses, phase)
        sensed = self._vigilance.gaps() if self._vigilance else {}
        return self._readout.values(self._world.positions(poses), phase, self._reach.value, sensed)

    @property
    def viewer(self) -> Viewer | None:
        return self._vigilance.viewer if self._vigilance else None

    def _follow(self, phase: Phase) -> None:
        if self._world.follow(phase.roster.jobs):
            self._phase = self._spelt = None

    def _standing(self, phase: Phase, period: float, held: set[int]) -> set[int]:
        """Where a lost or held robot stops is not known well enough to keep a term with it."""
        facts, standing = self._world.facts, held | self.gate.standing(period)
        for term in map(facts.read, phase.invariant if self._unsure else ()):
            if not self._unsure.isdisjoint(robots := facts.robots(term.facts)):
                standing.update(robots)
        return standing

    def _measure(self, t: float, poses: Floats, phase: Phase) -> Floats:
        if phase is not self._phase:
            self._phase = phase
            self._reach.assign({} if phase.halt else phase.routes, phase.speeds, phase.grants)
            rules = phase.invariant, phase.one_way, phase.capacities
            spelt = rules, phase.passing_room, phase.exact
            if spelt != self._spelt:
                self._spelt = spelt
                self._adopt(phase)
        positions = self._world.positions(poses)
        self._reach.measure(t, positions)
        return positions

    def _adopt(self, phase: Phase) -> None:
        """A term about one robot's regions is a solid to that robot; the rest need more care."""
        world, facts = self._world, self._world.facts
        invariant, one_way = (
            tuple(map(facts.read, own)) for own in (phase.invariant, phase.one_way)
        )
        fenced: dict[Solid, list[int]] = {}
        own: dict[int, list[Literals]] = {}
        others = []
        for term in invariant:
            robots = facts.robots(term.facts)
            if len(robots) == 1 and not term.facts & ~facts.regional:
                own.setdefault(robots[0], []).append(term)
            else:
                others.append(term)
        for robot, terms in own.items():
            joined, rest = facts.kept_out(tuple(terms))
            for solid in [*map(facts.solid, rest), *([joined] if joined.count else [])]:
                fenced.setdefault(solid, []).append(robot)
        plain = np.flatnonzero(~world.matching)
        walls = [Fence(world.solid, plain, world.clearance[plain])] if len(plain) else []
        walls += self._vigilance.walls() if self._vigilance else []
        fences = [Fence(solid, np.array(who), world.reach[who]) for solid, who in fenced.items()]
        capacities = [Capacity(places, facts.named(names)) for places, names in phase.capacities]
        self._terms = Terms(world, others, self._stopping, self._terms, one_way, capacities)
        self._bodies = Bodies(
            world,
            [*walls, *fences],
            stopping=self._stopping,
            passing_room=phase.passing_room,
            earlier=self._bodies,
        )
        smooth = world.settings.composition == "smooth" and not phase.exact
        stopping = self._stopping if world.matching.any() else None
        self._smooth = None
        if smooth:
            self._smooth = Terms(world, invariant), Bodies(world, walls, stopping=stopping)

    def _commands(self, poses: Floats, positions: Floats, seconds: float) -> tuple[Floats, str]:
        wanted = self._reach.velocities(self._velocity_effort if self._uneven else None)
        exact = self._terms.rows(positions, self._unsure)
        wanted, near = self._near_bodies(self._bodies, positions, wanted)
        wanted, rows = self._stances.without_them(wanted, _stacked([*exact, *near]))
        commands = (
            self._smooth_commands(poses, positions, rows, *self._smooth) if self._smooth else None
        )
        if commands is None:
            commands = self._drive.commands(poses, wanted, rows, self._reach.to_corner)
        if not self._terms.curved:
            return commands, self._drive.fault
        for share in SHORTER_STEPS:
            if share < 1 and self._driftless:
                commands = commands * share
            elif share < 1:
                commands = self._drive.commands(poses, wanted * share, rows, self._reach.to_corner)
            step = self._drive.velocities(poses, commands) * seconds
            if not self._terms.failing([positions + step, positions + step / 2]):
                return commands, self._drive.fault
        return (self._zeros.copy() if self._driftless else commands), self._drive.fault

    def _braking_commands(
        self, momentum: Momentum, t: float, poses: Floats, phase: Phase, period: float, pace: float
    ) -> tuple[Floats, str]:
        """Steers from where the robots will be, and judges safety from where they were measured."""
        assert self._braking is not None and isinstance(self._drive, PlanarDrive)
        momentum.advance(t)
        momentum.measure(poses, period)
        vigilance, matching, expected = self._vigilance, self._world.matching, momentum.expected
        followed = expected[:, :2] + momentum.correction
        if matches := vigilance if matching.any() else None:
            # Doors are where the scans show them, and goals where the measured poses do.
            shift = (matches.correction[:, :2] - momentum.correction) * matching[:, None]
            followed += shift * self._reach.remoteness[:, None]
            expected = expected + matches.correction * (0, 0, 1)
        self._measure(t, followed, phase)
        positions = self._world.positions(poses)
        wanted = self._reach.velocities(self._velocity_effort if self._uneven else None)
        echoes = vigilance.rows(wanted) if vigilance else []
        held = self._terms.rows(positions, self._unsure)
        wanted, near = self._near_bodies(self._bodies, positions, wanted)
        rows = exact = _stacked([*held, *echoes, *near])
        if matches and echoes:
            exact = _stacked([*held, *map(matches.for_braking, echoes), *near])
            echoes = [*map(matches.for_steering, echoes)]
            rows = _stacked([*held, *echoes, *near])
        if self._smooth:
            wanted, rows = self._smooth_rows(positions, *self._smooth, echoes)
        steering = None if rows is None else self._braking.steering(rows)
        wanted, steering = self._stances.without_them(wanted, steering)
        may_reverse = vigilance.may_reverse() if vigilance else self._world.unicycle
        aims = self._drive.aims(expected, wanted, steering, self._reach.to_corner, may_reverse)
        if self._drive.fault or (phase.halt and not aims.any()):
            momentum.halt()
            return self._zeros.copy(), self._drive.fault
        aims = self._stances.hold(aims, momentum.expected, momentum.velocities) * pace
        if vigilance:
            vigilance.slow(aims)
            if self._stances.frozen:
                aims[self._stances.frozen] = 0
        commands = self._braking.commands(aims, exact, self._terms)
        if vigilance:
            vigilance.check(commands, aims)
        momentum.sent(commands)
        return commands, self._drive.fault

    def _smooth_rows(
        self, positions: Floats, terms: Terms, bodies: Bodies, echoes: Sequence[Rows] = ()
    ) -> tuple[Floats, Rows | None]:
        terms.measure(positions)
        wanted, held = compose(self._world, terms, self._reach, self._velocity_effort)
        wanted, near = self._near_bodies(bodies, positions, wanted)
        return wanted, _stacked([*held, *echoes, *near])

    def _near_bodies(
        self, bodies: Bodies, positions: Floats, wanted: Floats
    ) -> tuple[Floats, list[Rows]]:
        near = bodies.rows(as_complex(positions)) if self._driftless else None
        is_free = self._reach.active & ~self._reach.is_ordered
        if near is not None and bodies.encounters and np.count_nonzero(is_free):
            swerved = swerve(wanted, bodies.encounters, gently=not self._world.is_ideal)
            wanted = np.where(self._reach.is_ordered[:, None], wanted, swerved)
        cell = self._phase and self._phase.cell
        sides = cell_rows(self._world, cell, complex(*positions[0])) if cell else None
        return wanted, [rows for rows in (near, sides) if rows is not None]

    def _smooth_commands(
        self, poses: Floats, positions: Floats, exact: Rows | None, terms: Terms, bodies: Bodies
    ) -> Floats | None:
        """None if one step could use up more than half of an exact barrier."""
        wanted, rows = self._stances.without_them(*self._smooth_rows(positions, terms, bodies))
        commands = self._drive.commands(poses, wanted, rows, self._reach.to_corner)
        if exact is None:
            return commands
        rates = exact.matrix @ self._drive.velocities(poses, commands).ravel()
        loss = -rates * self._world.settings.step
        return commands if (loss <= np.maximum(exact.gaps, 0) / 2).all() else None


def _stacked(parts: list[Rows]) -> Rows | None:
    return Rows.stack(parts) if parts else None
