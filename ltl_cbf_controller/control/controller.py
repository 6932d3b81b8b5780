"""Turns a phase and the poses into commands."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.affine import AffineDrive
from ltl_cbf_controller.control.barriers.bodies import Bodies, Fence
from ltl_cbf_controller.control.barriers.composition import compose
from ltl_cbf_controller.control.barriers.reach import Reach
from ltl_cbf_controller.control.barriers.readout import Readout
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.barriers.terms import Terms
from ltl_cbf_controller.control.drive import Drive, PlanarDrive
from ltl_cbf_controller.control.passing import swerve
from ltl_cbf_controller.control.program import Program
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.geometry.solid import Solid, as_complex
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.wire.phase import Phase, is_usable

SHORTER_STEPS = (1.0, 0.5, 0.25, 0.1)  # tried in turn against the inequalities themselves


@dataclass(frozen=True)
class Report:
    """About the last step. `solver` is none, osqp, daqp or failed."""

    solver: str = "none"
    fault: str = ""
    seconds: float = 0.0


class Controller:
    """Never plans. All that it remembers comes from earlier steps, so a replay is exact."""

    def __init__(self, mission: Mission) -> None:
        self._world = world = World.of(mission)
        inputs = len(mission.dynamics.input_low) if mission.dynamics else 2
        effort = np.ones((len(mission.robots), inputs))
        for name, weights in mission.settings.effort.items():
            effort[world.names.index(name)] = weights
        self._program = Program(mission.settings.solver, float(world.speed.max()), effort.shape)
        self._stop = np.zeros_like(effort)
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
        self._readout = Readout(world)
        self.barrier_names = self._readout.names
        self._phase: Phase | None = None
        self._spelt: object = None
        self._terms, self._bodies = Terms(world, ()), Bodies(world, ())
        self.report = Report()

    def step(self, t: float, poses: Floats, phase: Phase) -> Floats:
        began = time.perf_counter()
        self._program.used = "none"
        if is_usable(t, poses):
            positions = self._measure(t, poses, phase)
            commands, fault = self._commands(poses, positions)
        else:
            commands, fault = self._stop.copy(), "a pose or the time is not finite"
        solver = "failed" if fault else self._program.used
        self.report = Report(solver, fault, time.perf_counter() - began)
        return commands

    def barriers(self, t: float, poses: Floats, phase: Phase) -> dict[str, float]:
        positions = self._measure(t, poses, phase)
        return self._readout.values(positions, self._invariant, self._reach.value)

    def _measure(self, t: float, poses: Floats, phase: Phase) -> Floats:
        if phase is not self._phase:
            self._phase = phase
            self._reach.assign({} if phase.halt else phase.routes)
            if (spelt := (phase.invariant, phase.one_way)) != self._spelt:
                self._spelt = spelt
                self._adopt(*(tuple(map(self._world.facts.read, terms)) for terms in spelt))
        positions = self._world.positions(poses)
        self._reach.measure(t, positions)
        return positions

    def _adopt(self, invariant: Invariant, one_way: Invariant) -> None:
        """A term about one robot's regions is a solid to that robot; the rest need more care."""
        world, facts = self._world, self._world.facts
        fenced: dict[Solid, list[int]] = {}
        others = []
        for term in invariant:
            robots = facts.robots(term.facts)
            if len(robots) == 1 and not term.facts & ~facts.regional:
                fenced.setdefault(facts.solid(term), []).append(robots[0])
            else:
                others.append(term)
        walls = Fence(world.solid, np.arange(len(world.names)), world.clearance)
        fences = [Fence(solid, np.array(who), world.reach[who]) for solid, who in fenced.items()]
        self._invariant, self._terms = invariant, Terms(world, [*others, *one_way], self._terms)
        self._bodies = Bodies(world, [walls, *fences], earlier=self._bodies)
        smooth = world.settings.composition == "smooth"
        self._smooth = (Terms(world, invariant), Bodies(world, [walls])) if smooth else None

    def _commands(self, poses: Floats, positions: Floats) -> tuple[Floats, str]:
        wanted = self._reach.velocities(self._velocity_effort if self._uneven else None)
        exact = self._terms.rows(positions) if self._terms.options else []
        wanted, rows = self._with_bodies(self._bodies, positions, wanted, exact)
        commands = (
            self._smooth_commands(poses, positions, rows, *self._smooth) if self._smooth else None
        )
        if commands is None:
            commands = self._drive.commands(poses, wanted, rows, self._reach.to_corner)
        if not self._terms.options:
            return commands, self._drive.fault
        for share in SHORTER_STEPS:
            if share < 1 and self._driftless:
                commands = commands * share
            elif share < 1:
                commands = self._drive.commands(poses, wanted * share, rows, self._reach.to_corner)
            step = self._drive.velocities(poses, commands) * self._world.settings.step
            if self._terms.survive(positions + step) and self._terms.survive(positions + step / 2):
                return commands, self._drive.fault
        return (self._stop.copy() if self._driftless else commands), self._drive.fault

    def _with_bodies(
        self, bodies: Bodies, positions: Floats, wanted: Floats, rows: list[Rows]
    ) -> tuple[Floats, Rows | None]:
        near = bodies.rows(as_complex(positions)) if self._driftless else None
        if near is not None:
            rows = [*rows, near]
            if bodies.encounters:
                wanted = swerve(wanted, bodies.encounters)
        return wanted, Rows.stack(rows) if rows else None

    def _smooth_commands(
        self, poses: Floats, positions: Floats, exact: Rows | None, terms: Terms, bodies: Bodies
    ) -> Floats | None:
        """None if one step could use up more than half of an exact barrier."""
        terms.measure(positions)
        wanted, held = compose(self._world, terms, self._reach, self._velocity_effort)
        wanted, rows = self._with_bodies(bodies, positions, wanted, held)
        commands = self._drive.commands(poses, wanted, rows, self._reach.to_corner)
        if exact is None:
            return commands
        settings = self._world.settings
        rates = exact.matrix @ self._drive.velocities(poses, commands).ravel()
        loss = -rates * (settings.step + settings.delay)
        return commands if (loss <= np.maximum(exact.gaps, 0) / 2).all() else None
