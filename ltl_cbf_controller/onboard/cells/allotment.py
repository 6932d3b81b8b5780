"""The floor that each robot holds, and the next cell for it.

A robot holds its cell in force and every one that is on its way to it. Only its own report frees
one, and only once its track up to there has been followed. The cells of two robots are kept
apart, and the `Interlocking` allows all that they leave free. So no fate of a message is unsafe.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.profile import swing
from ltl_cbf_controller.geometry.bits import FactSet, members, only, union
from ltl_cbf_controller.geometry.cell import OCTAGON, SIDES, Cell, nearest_faces
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.route import cut, length, points_at
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.cells.draft import SHARES, Draft
from ltl_cbf_controller.onboard.cells.edges import Edge, InequalityEdge, RegionEdge, SeparationEdge
from ltl_cbf_controller.onboard.cells.interlocking import Freedom, Interlocking, joined

CLAIM = -1  # in place of a leg's serial, for a cell that this base did not give
PROBES = np.linspace(0, 1, 25)  # of a way, at which it is tried against edges
_AROUND = np.arange(0, SIDES, SIDES // 16)


class Permit(NamedTuple):
    cell: Cell
    freedom: Freedom


class Allotment:
    """`held` has the support of each robot's permits together.

    A floor `is_contested` if its robot or another got less than it wanted, or a rule bears on it.
    """

    def __init__(self, mission: Mission) -> None:
        self._world = world = World.of(mission)
        count, self.interlocking = len(world.names), Interlocking(mission)
        self._permits: list[dict[int, Permit]] = [{} for _ in range(count)]
        self.held, self._wishes = np.zeros((2, count, SIDES))
        self._cores = np.zeros((count, len(SHARES), SIDES))
        self._faces = np.zeros((count, len(OCTAGON)))  # of what each holds or wishes for
        self.is_contested = np.ones(count, bool)
        # Room to swing wide of its route, and for its pose to be corrected.
        swerving = np.maximum(world.sight(0.0) / 2, swing(world))
        self.widths = world.inset + world.settings.pose_error + swerving

    def claim(self, cells: dict[int, Cell], positions: Floats) -> list[int]:
        """Of robots that are in cells which are new to us. At first that must be all of them.

        Returns the other robots whose floor is too near to these.
        """
        self.is_contested |= bool(cells)
        for robot, cell in cells.items():
            self._permits[robot][CLAIM] = Permit(cell, Freedom())
            self._wishes[robot] = cell.support
            self._cores[robot] = cell.support - self._world.inset[robot]
            self._note(robot)
        for robot, cell in cells.items():
            radius = float(np.abs(cell.corners - complex(*positions[robot])).max())
            edges = self._edges(robot, positions, radius)
            free = union(only(fact) for fact, edge in edges.items() if not edge.is_kept(cell))
            self._permits[robot][CLAIM] = Permit(cell, Freedom(free))
            self._note(robot)
        is_near = np.zeros(len(self.held), bool)
        for robot, cell in cells.items():
            touching = self._world.touching[robot]
            is_near |= ((nearest_faces(self.held) - cell.support).max(axis=1) < touching) & (
                touching > 0
            )
        return [robot for robot in np.flatnonzero(is_near).tolist() if robot not in cells]

    def release(self, robot: int, in_force: int, first_pending: int) -> None:
        permits = self._permits[robot]
        kept = {key: one for key, one in permits.items() if key == in_force or key >= first_pending}
        if len(kept) < len(permits):
            self._permits[robot] = kept
            self._note(robot)

    def cell(self, robot: int, serial: int) -> Cell | None:
        permit = self._permits[robot].get(serial)
        return permit.cell if permit else None

    def outline(self, robot: int) -> Floats:
        hull = Cell(_AROUND, self.held[robot, _AROUND])
        return as_pairs(hull.outline(self._world.clearance[robot]))

    def strangers(self, robot: int, echoes: Complexes, beyond: Floats) -> Complexes:
        """The echoes that are more than `beyond` outside of what each other body may cover."""
        if not len(echoes):
            return echoes
        reach = self.held[:, _AROUND] + (self._world.radius + beyond)[:, None]
        extents = (echoes[:, None] * np.exp(-2j * np.pi * _AROUND / SIDES)).real
        is_mate = (reach >= extents.min(axis=0)).all(axis=1) & (self._world.radius > 0)
        is_mate[robot] = False
        return echoes[(extents[:, None] > reach[is_mate]).any(axis=2).all(axis=1)]

    def allot(
        self,
        robot: int,
        serial: int,
        way: Floats,
        stop: complex,
        terms: frozenset[Literals],
        positions: Floats,
    ) -> Cell | None:
        """For a robot that is to drive that way, keeping those terms. None if that is not safe."""
        world, held, width = self._world, self.held[robot], float(self.widths[robot])
        radius = 1.1 * (max(length(way), abs(stop - complex(*way[0]))) + width)
        edges = self._edges(robot, positions, radius)
        wanted, (way, free) = way, self._crossed(robot, way, edges, terms)
        self.is_contested[robot] = True
        fenced = {fact: edge for fact, edge in edges.items() if not free & only(fact)}
        links = (edge.width for edge in fenced.values() if isinstance(edge, InequalityEdge))
        draft = Draft(way, stop, float(world.inset[robot]), min([width, *links]), held)
        self._wishes[robot], self._cores[robot] = draft.wish, draft.cores
        touching = world.touching[robot]
        gaps = (self._faces - np.maximum(1.1 * width + draft.wish, held)[OCTAGON]).max(axis=1)
        if len(near := np.flatnonzero((gaps < touching) & (touching > 0))):
            draft.share_with(
                self._cores[near], self._wishes[near], touching[near], world.inset[near]
            )
            owners = near.repeat([len(self._permits[other]) for other in near])
            is_in_the_way = draft.keep_from(
                self._supports(near), touching[owners], self._present(robot)
            )
            self.is_contested[owners[is_in_the_way]] = True
        for edge in fenced.values():
            edge.fence(draft)
        if (cell := draft.cell()) is None:
            return None
        free |= union(only(fact) for fact, edge in fenced.items() if not edge.is_kept(cell))
        if not self.interlocking.allows(robot, Freedom(free, terms)):
            return None
        self._permits[robot][serial] = Permit(cell, Freedom(free, terms))
        self._note(robot)
        self.is_contested[robot] = way is not wanted or draft.is_cramped(cell) or bool(edges)
        return cell

    def _crossed(
        self, robot: int, way: Floats, edges: dict[int, Edge], terms: frozenset[Literals]
    ) -> tuple[Floats, FactSet]:
        """The way up to the first edge that it may not cross yet, and the facts to leave free."""
        free = union(map(only, edges)) & ~self.interlocking.binding
        if not edges or len(way) < 2:
            return way, free
        arcs, crossings = length(way) * PROBES, []
        probes = points_at(way, arcs)
        for fact, edge in edges.items():
            depths = edge.depths(probes)
            needed = self._world.inset[robot] + arcs[1] / 2
            if (meets := depths < min(needed, depths[0] - 1e-4)).any():
                crossings.append((int(meets.argmax()), fact, depths.min() < 0))
        for probe, fact, is_across in sorted(crossings):
            if self.interlocking.allows(robot, Freedom(free | only(fact), terms)):
                free |= only(fact)
            elif is_across and isinstance(edges[fact], RegionEdge):
                return cut(way, arcs[probe])[0], free
        return way, free

    def _edges(self, robot: int, positions: Floats, radius: float) -> dict[int, Edge]:
        """Of the robot's watched facts, those that may change within that radius."""
        world, edges = self._world, dict[int, Edge]()
        for index in members(self.interlocking.watched & world.facts.involving[robot]):
            fact = world.facts.all[index]
            depth = float(fact.depth(positions))
            other = next((one for one in fact.robots if one != robot), robot)
            if fact.inequality is None:
                if abs(depth) < radius:
                    point = complex(as_complex(positions[robot]))
                    edges[index] = RegionEdge(world, index, point, depth >= 0)
            elif (apart := (fact.inequality.separation or 0) * np.sign(depth)) > 0:
                supports = self._present(robot), self._supports([other])
                edges[index] = SeparationEdge(apart, *supports, positions[other])
            else:
                cells = [one.cell for one in self._permits[other].values() if other != robot]
                edges[index] = InequalityEdge(world, index, robot, positions, cells)
        return edges

    def _present(self, robot: int) -> Floats:
        """The support of its cell in force, which is the oldest that it holds."""
        return self._permits[robot][min(self._permits[robot])].cell.support

    def _supports(self, robots: Iterable[int]) -> Floats:
        return np.array([one.cell.support for r in robots for one in self._permits[r].values()])

    def _note(self, robot: int) -> None:
        permits = self._permits[robot].values()
        self.held[robot] = np.maximum.reduce([permit.cell.support for permit in permits])
        self._faces[robot] = nearest_faces(np.maximum(self.held[robot], self._wishes[robot]))[
            OCTAGON
        ]
        self.interlocking.freedoms[robot] = joined([permit.freedom for permit in permits])
