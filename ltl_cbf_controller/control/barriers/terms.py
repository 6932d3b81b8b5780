"""Barriers for the terms of what must hold that have inequalities or several robots in them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.bodies import Bodies, Fence
from ltl_cbf_controller.control.barriers.rows import Rows, Stopping
from ltl_cbf_controller.geometry.bits import members, only
from ltl_cbf_controller.geometry.facts import FAR, Capacity, Literals
from ltl_cbf_controller.geometry.route import norms, resample
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World

GRAZING = 0.02  # of a margin; less is the rounding of a way along an edge


class RegionOption:
    """One robot's regions within a term."""

    def __init__(
        self, world: World, robot: int, literals: Literals, stopping: Stopping | None
    ) -> None:
        self._robot, self._reach, self.robots = robot, world.reach[robot], [robot]
        self._error = world.settings.pose_error
        self._solid = world.facts.solid(literals)
        fence = Fence(self._solid, np.array([robot]), world.reach[[robot]])
        self._edges = Bodies(world, [fence], pairs=False, stopping=stopping)

    def measure(self, positions: Floats) -> None:
        self.gradient, self._position = np.zeros_like(positions), positions[self._robot].copy()
        if not self._solid.count:
            self.gap = FAR
            return
        distance, normal = self._solid.way_out(as_complex(positions[[self._robot]]))
        self.gap, self.gradient[self._robot] = float(distance[0] - self._reach), as_pairs(normal)[0]

    def rows(self, positions: Floats) -> Rows | None:
        return self._edges.rows(as_complex(positions))

    def is_grazed(self, line: Sequence[Floats] | Floats) -> bool:
        """Whether the robot may get in along this way, and out again, as past a corner."""
        way = np.array([self._position, *(positions[self._robot] for positions in line)])
        if not (travelled := float(norms(way[-1] - way[0]))):
            return False
        further = way[-1] + (way[-1] - way[0]) * self._error / travelled
        points = resample(np.vstack((way, further)), self._reach / 2)
        depths = self._solid.way_out(as_complex(points))[0]
        deepest = np.maximum.accumulate(depths)
        leaves = depths < np.minimum(deepest, self._error) - GRAZING * self._reach
        return bool((leaves & (deepest > -self._reach)).any())


class InequalityOption:
    """An inequality or its negation, divided by its slope so that it reads in metres."""

    def __init__(self, world: World, fact: int, sign: float) -> None:
        inequality = world.facts.all[fact].inequality
        assert inequality is not None
        self._inequality, self._sign, self.robots = inequality, sign, list(inequality.robots)
        self._reach = max((world.reach[robot] for robot in self.robots), default=0.0)
        self._least_depth = 0.25 * world.margin + world.settings.pose_error

    def measure(self, positions: Floats) -> None:
        z, gradient = self._inequality.value_and_gradient(positions)
        value = self._sign * float(z)
        slope = sum(math.hypot(*row) for row in gradient.tolist())
        self.gradient = np.zeros_like(positions)
        if math.isnan(value):
            self.gap, self._floor = -self._sign * FAR, -math.inf
        elif 1e-12 < slope < math.inf:
            self.gap = max(-FAR, min(value / slope - self._reach, FAR))
            self.gradient[self.robots] = gradient * (self._sign / slope)
            self._floor = min(value, self._least_depth * slope)
        else:
            self.gap, self._floor = math.copysign(FAR, value), min(value, value / 2)

    def rows(self, positions: Floats) -> Rows | None:
        if abs(self.gap) == FAR:
            return None
        return Rows(self.gradient.reshape(1, -1), np.array([self.gap]))

    def survives(self, positions: Floats) -> bool:
        """A row sees only the slope; this asks the inequality itself about where a step leads."""
        value = self._sign * float(self._inequality.value(positions))
        return (
            (self._sign < 0 or self._floor == -math.inf)
            if math.isnan(value)
            else value >= self._floor
        )


Option = RegionOption | InequalityOption


class Terms:
    """Each term is a disjunction, which is kept by keeping one of its options.

    That is the safest one, counting the way to stop. Noise can make any option look so, which is
    why a term holds on to its choice, across phases too, until another is surely safe.
    The `one_way` terms may not hold yet. A capacity is kept likewise, by keeping all robots out but
    those that have its places.
    """

    def __init__(
        self,
        world: World,
        terms: Sequence[Literals],
        stopping: Stopping | None = None,
        earlier: Terms | None = None,
        one_way: Sequence[Literals] = (),
        capacities: Sequence[Capacity] = (),
    ) -> None:
        facts, self._noise = (
            world.facts,
            2 * world.settings.pose_error + world.margin * bool(stopping),
        )
        self._stopping, self._one_way = stopping, one_way
        known: dict[Literals, Option] = {}
        old = earlier._known if earlier else {}
        self._terms = [term for term in (*terms, *one_way) if term.facts]
        self._chosen: dict[Literals, Option] = {
            term: option
            for term, option in (earlier._chosen.items() if earlier else ())
            if term in self._terms
        }

        def region_option(own: Literals) -> Option:
            if own not in known:
                (robot,) = facts.robots(own.facts)
                known[own] = old.get(own) or RegionOption(world, robot, own, stopping)
            return known[own]

        self.options: list[list[Option]] = []
        for term in self._terms:
            regional = term.within(facts.regional)
            robots = facts.robots(regional.facts)
            options = [region_option(regional.within(facts.own[robot])) for robot in robots]
            for fact, sign in term.within(~facts.regional).signed():
                own = term.within(only(fact))
                known[own] = known.get(own) or old.get(own) or InequalityOption(world, fact, sign)
                options.append(known[own])
            self.options.append(options)
        self._outside = {
            one: [region_option(Literals(false=only(fact))) for fact in members(one.facts)]
            for one in capacities
        }
        admitted = earlier._admitted if earlier else {}
        self._admitted: dict[Capacity, list[Option]] = {
            one: admitted[one] for one in capacities if one in admitted
        }
        self._known: dict[Literals, Option] = known
        self.curved: list[InequalityOption] = []  # of those that are kept
        self.entered: list[RegionOption] = []  # likewise, those that a robot is on its way into

    def measure(self, positions: Floats) -> None:
        for option in self._known.values():
            option.measure(positions)

    def rows(self, positions: Floats, unsure: Collection[int] = ()) -> list[Rows]:
        """It is not known where the `unsure` robots will stop, so they keep their places."""
        if not self._known:
            return []
        self.measure(positions)
        found: dict[Option, Rows | None] = {}
        spare = {option: option.gap for option in self._known.values()}
        if self._stopping:
            found = {option: option.rows(positions) for option in spare}
            choices = (own for own in (*self.options, *self._outside.values()) if len(own) > 1)
            for option in dict.fromkeys(option for own in choices for option in own):
                if (rows := found[option]) is not None:
                    row, robots, normals = rows.entries()
                    needs = np.bincount(row, self._stopping(robots, normals), len(rows.gaps))
                    spare[option] = min(option.gap, (rows.gaps - needs).min())
        for term, options in zip(self._terms, self.options, strict=True):
            safest = max(options, key=spare.__getitem__)
            if self._may_relieve(safest, self._chosen.setdefault(term, safest), spare):
                self._chosen[term] = safest
        kept = dict.fromkeys(self._chosen[term] for term in self._terms)
        for capacity in self._outside:
            kept |= dict.fromkeys(self._kept_out(capacity, spare, unsure))
        self.curved = [option for option in kept if isinstance(option, InequalityOption)]
        chosen_ahead = (self._chosen[term] for term in self._one_way if term.facts)
        self.entered = [o for o in chosen_ahead if isinstance(o, RegionOption) and o.gap < 0]
        each = (found[option] if self._stopping else option.rows(positions) for option in kept)
        return [rows for rows in each if rows is not None]

    def failing(self, line: Sequence[Floats] | Floats) -> list[int]:
        """The robots of the kept options that fail along these positions."""
        failed: list[Option] = [o for o in self.curved if not all(map(o.survives, line))]
        if self._stopping:
            failed += [option for option in self.entered if option.is_grazed(line)]
        return sorted({robot for option in failed for robot in option.robots})

    def _may_relieve(self, option: Option, kept: Option, spare: Mapping[Option, float]) -> bool:
        was_pushed_out = kept.gap < 0 and option.gap >= kept.gap + self._noise
        return spare[option] >= 0 or was_pushed_out

    def _kept_out(
        self, capacity: Capacity, spare: Mapping[Option, float], unsure: Collection[int]
    ) -> list[Option]:
        """A place passes to a nearer robot, from one that can surely stay out."""
        options = sorted(self._outside[capacity], key=spare.__getitem__)
        admitted = self._admitted.setdefault(capacity, options[: capacity.places])
        leaving = [one for one in reversed(options) if one in admitted]
        leaving = [one for one in leaving if one.robots[0] not in unsure]
        coming = [one for one in options if one not in admitted]
        for old, new in zip(leaving, coming, strict=False):
            if spare[new] < spare[old] and self._may_relieve(old, new, spare):
                admitted[admitted.index(old)] = new
        return [one for one in self._outside[capacity] if one not in admitted]
