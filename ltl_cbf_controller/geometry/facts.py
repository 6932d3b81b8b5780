"""Facts are the atoms of geometry: one robot in one region, or one inequality.

A set of facts is an integer with one bit for each. The set that is true is the letter, the
paper's L(x).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Points
from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.mission.model import Inequality, InRegion, Mission
from ltl_cbf_controller.mission.shapes import Box, Disc, Polygon, Shape

FAR = 1e6  # the depth of an inequality that is flat or undefined


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


class Literals(NamedTuple):
    """Facts and negated facts. And-ed they are a goal, or-ed a term of what must hold."""

    true: int = 0
    false: int = 0

    @property
    def facts(self) -> int:
        return self.true | self.false

    def any_hold(self, letter: int) -> bool:
        return bool(self.true & letter or self.false & ~letter)

    def all_hold(self, letter: int) -> bool:
        return not (self.true & ~letter or self.false & letter)

    def within(self, facts: int) -> Literals:
        return Literals(self.true & facts, self.false & facts)

    def joined(self, other: Literals) -> Literals:
        return Literals(self.true | other.true, self.false | other.false)

    def signed(self) -> list[tuple[int, float]]:
        return [(fact, 1.0 if self.true >> fact & 1 else -1.0) for fact in members(self.facts)]

    @classmethod
    def of(cls, letter: int, facts: int) -> Literals:
        """What the letter says about these facts."""
        return cls(letter & facts, ~letter & facts)


Hold = tuple[Literals, ...]  # a conjunction of terms


@dataclass(frozen=True)
class Fact:
    name: str
    robots: tuple[int, ...]
    shape: Shape | None = None
    inequality: Inequality | None = None

    def depth(self, points: Points) -> Floats:
        """About how far each of its robots can move before the fact changes; negative if false."""
        if self.shape is not None:
            return self.shape.depth(points[self.robots[0]])
        assert self.inequality is not None
        value, gradient = self.inequality.value_and_gradient(points)
        with np.errstate(all="ignore"):
            slope = np.hypot.reduce(np.abs(gradient), axis=-1).sum(axis=0)
            depth = value / np.fmax(slope, 1e-12)
        return np.fmin(np.fmax(depth, -FAR), FAR)


class Facts:
    def __init__(self, mission: Mission) -> None:
        known: dict[str, Fact] = {}
        names: dict[str, list[str]] = {}
        for name, proposition in sorted(mission.propositions.items()):
            if isinstance(proposition, InRegion):
                region = proposition.region
                facts = [
                    Fact(f"{mission.robots[i].name}.{region}", (i,), mission.regions[region])
                    for i in proposition.robots
                ]
            else:
                facts = [Fact(name, proposition.robots, inequality=proposition)]
            known.update((fact.name, fact) for fact in facts)
            names[name] = [fact.name for fact in facts]
        self.all = list(known.values())
        self.bit = {name: 1 << i for i, name in enumerate(known)}
        self.of_proposition = {name: sum(map(self.bit.__getitem__, names[name])) for name in names}
        self.regional = self._where(fact.shape is not None for fact in self.all)
        self.joint = self._where(len(fact.robots) > 1 for fact in self.all)
        self.own = [0] * len(mission.robots)  # facts that depend on one robot alone
        self.involving = [0] * len(mission.robots)
        for i, fact in enumerate(self.all):
            for robot in fact.robots:
                self.involving[robot] |= 1 << i
                self.own[robot] |= (len(fact.robots) == 1) << i
        self._solids: dict[Literals, Solid] = {}
        self._regions = _Regions(self.all)
        self._inequalities = [
            (1 << i, f.inequality) for i, f in enumerate(self.all) if f.inequality
        ]

    def robots(self, facts: int) -> list[int]:
        return sorted({robot for i in members(facts) for robot in self.all[i].robots})

    def names(self, facts: int) -> list[str]:
        return [self.all[i].name for i in members(facts)]

    def spell(self, literals: Literals) -> tuple[str, ...]:
        return tuple("!" * (sign < 0) + self.all[i].name for i, sign in literals.signed())

    def read(self, spelt: Iterable[str]) -> Literals:
        true = {self.bit[name] for name in spelt if not name.startswith("!")}
        false = {self.bit[name[1:]] for name in spelt if name.startswith("!")}
        return Literals(sum(true), sum(false))

    def letter(self, positions: Floats) -> int:
        return self.region_letter(self.region_depths(positions)) | self.inequality_letter(positions)

    def letters(self, line: Floats) -> list[int]:
        """For a stack of positions, with the shape (K, N, dimension)."""
        regional = map(self.region_letter, self.region_depths(line))
        return [bits | self.inequality_letter(at) for bits, at in zip(regional, line, strict=True)]

    def region_depths(self, positions: Floats) -> Floats:
        """One entry for each fact; minus infinity for inequalities."""
        return self._regions.depths(positions)

    @staticmethod
    def region_letter(depths: Floats) -> int:
        return int.from_bytes(np.packbits(depths >= 0, bitorder="little").tobytes(), "little")

    def inequality_letter(self, positions: Floats) -> int:
        letter = 0
        for bit, inequality in self._inequalities:
            value = inequality.value(positions)
            if value > 0 or (value == 0 and not inequality.strict):
                letter |= bit
        return letter

    def solid(self, term: Literals) -> Solid:
        """Where one robot breaks a term of its regions. Regions that share an edge are joined."""
        if term not in self._solids:
            inside, outside = (
                tuple(filter(None, (self.all[i].shape for i in members(bits)))) for bits in term
            )
            self._solids[term] = _breaking(inside, outside)
        return self._solids[term]

    def term_depth(self, term: Literals, points: Points) -> Floats:
        """How safely a term holds. Each entry of `points` has the shape (K, dimension)."""
        regional = term.within(self.regional)
        depths = [
            sign * self.all[i].depth(points) for i, sign in term.within(~self.regional).signed()
        ]
        for robot in self.robots(regional.facts):
            depths.append(self.solid(regional.within(self.own[robot])).distance(points[robot]))
        deepest = depths[0] if depths else np.array([-FAR])
        for depth in depths[1:]:
            deepest = np.maximum(deepest, depth)
        return deepest

    @staticmethod
    def _where(flags: Iterable[bool]) -> int:
        return sum(flag << i for i, flag in enumerate(flags))


_breaking = lru_cache(maxsize=1024)(Solid.breaking)  # robots under one rule share its solid


class _Regions:
    """The depths of all regional facts, with discs and boxes evaluated together."""

    def __init__(self, facts: list[Fact]) -> None:
        self._count = len(facts)
        owner = np.array([fact.robots[0] if fact.robots else 0 for fact in facts], int)
        discs = {i: f.shape for i, f in enumerate(facts) if isinstance(f.shape, Disc)}
        boxes = {i: f.shape for i, f in enumerate(facts) if isinstance(f.shape, Box)}
        self._discs, self._boxes = np.array(list(discs), int), np.array(list(boxes), int)
        self._disc_owner, self._box_owner = owner[self._discs], owner[self._boxes]
        self._centers = np.array([disc.center for disc in discs.values()])
        self._radii = np.array([disc.radius for disc in discs.values()])
        low = np.array([box.low for box in boxes.values()]).reshape(-1, 2)
        high = np.array([box.high for box in boxes.values()]).reshape(-1, 2)
        self._low, self._high = low, high
        self._others = [
            (i, fact) for i, fact in enumerate(facts) if isinstance(fact.shape, Polygon)
        ]

    def depths(self, positions: Floats) -> Floats:
        depths = np.full((*positions.shape[:-2], self._count), -np.inf)
        if len(self._discs):
            offset = positions.take(self._disc_owner, axis=-2) - self._centers
            depths[..., self._discs] = self._radii - np.hypot(offset[..., 0], offset[..., 1])
        if len(self._boxes):
            points = positions.take(self._box_owner, axis=-2)
            # Outside a corner this understates the distance, which only makes callers look sooner.
            inward = np.minimum(points - self._low, self._high - points)
            depths[..., self._boxes] = inward.min(axis=-1)
        for i, fact in self._others:
            depths[..., i] = fact.depth(np.moveaxis(positions, -2, 0))
        return depths
