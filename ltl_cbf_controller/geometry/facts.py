"""Facts are the atoms of a label: one robot in one region, or one inequality.

Inputs and actions are facts too. They are called signals, as no position tells their values.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np
import shapely

from ltl_cbf_controller.arrays import Floats, Points
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.solid import FEW_CAPSULES, Solid
from ltl_cbf_controller.mission.model import Count, Inequality, InRegion, Mission
from ltl_cbf_controller.mission.shapes import Area, Box, Disc, Shape
from ltl_cbf_controller.mission.signals import Action, Done, Input

FAR = 1e6  # the depth of an inequality that is flat or undefined
PROBES = 256


class Literals(NamedTuple):
    """Facts and negated facts. And-ed they are a goal, or-ed a term of what must hold."""

    true: FactSet = NO_FACTS
    false: FactSet = NO_FACTS

    @property
    def facts(self) -> FactSet:
        return self.true | self.false

    def any_hold(self, label: Label) -> bool:
        return bool(self.true & label or self.false & ~label)

    def all_hold(self, label: Label) -> bool:
        return not (self.true & ~label or self.false & label)

    def within(self, facts: FactSet) -> Literals:
        return Literals(self.true & facts, self.false & facts)

    def joined(self, other: Literals) -> Literals:
        return Literals(self.true | other.true, self.false | other.false)

    def signed(self) -> list[tuple[int, float]]:
        return [(fact, 1.0 if self.true >> fact & 1 else -1.0) for fact in members(self.facts)]

    def each(self) -> tuple[Literals, ...]:
        """Turns a goal into the terms that keep it, and a term into its options."""
        return tuple(self.within(only(fact)) for fact in members(self.facts))

    def negated(self) -> Literals:
        """Turns a goal into the term that forbids it, and back."""
        return Literals(self.false, self.true)

    def imposed_on(self, label: Label) -> Label:
        """The label, changed as little as makes all of these hold."""
        return label & ~self.facts | self.true

    @classmethod
    def of(cls, label: Label, facts: FactSet) -> Literals:
        """What the label says about these facts."""
        return cls(label & facts, ~label & facts)


class Observation(NamedTuple):
    """What measured positions tell about the true label.

    A fact is `unsure` within `pose_error` of its edge. There `label` has its last sure value.
    """

    label: Label
    unsure: FactSet = NO_FACTS

    def within(self, facts: FactSet) -> Observation:
        return Observation(self.label & facts, self.unsure & facts)

    def differences(self, other: Observation) -> FactSet:
        return (self.label ^ other.label) | (self.unsure ^ other.unsure)

    def proves(self, term: Literals) -> bool:
        return term.within(~self.unsure).any_hold(self.label)

    def given(self, literals: Literals) -> Observation:
        """The same, if all of these are known to hold."""
        return Observation(literals.imposed_on(self.label), self.unsure & ~literals.facts)


Invariant = tuple[Literals, ...]  # the paper's Phi: a conjunction of terms


class Capacity(NamedTuple):
    """No more than `places` of the facts may be true. They are of one region, and a robot each."""

    places: int
    facts: FactSet


@dataclass(frozen=True)
class Fact:
    name: str
    robots: tuple[int, ...]
    shape: Shape | None = None
    inequality: Inequality | None = None
    action: Action | None = None

    def depth(self, points: Points) -> Floats:
        """About how far each of its robots can move before the fact changes; negative if false."""
        if self.shape is not None:
            return self.shape.depth(points[self.robots[0]])
        if self.inequality is None:
            return np.array(-FAR)
        value, gradient = self.inequality.value_and_gradient(points)
        with np.errstate(all="ignore"):
            slope = np.hypot.reduce(np.abs(gradient), axis=-1).sum(axis=0)
            depth = value / np.fmax(slope, 1e-12)
        return np.fmin(np.fmax(depth, -FAR), FAR)


VACANT = Fact("", ())  # in the place of one that a job has used


class Facts:
    """The mission's own come first. Those of the jobs that run are added by `with_jobs`."""

    def __init__(self, mission: Mission) -> None:
        self._mission, (known, names) = mission, _facts_of(mission)
        self._lasting = len(known)
        self._index(list(known.values()))
        self.of_proposition = {name: self.named(own) for name, own in names.items()}
        self.standing = FactSet((1 << len(known)) - 1)  # the mission's own

    def with_jobs(self, jobs: Iterable[Mission]) -> Facts:
        """A fact that stays keeps its bit. One that goes leaves its bit vacant at first."""
        wanted = {fact: None for job in jobs for fact in _facts_of(job)[0].values()}
        facts = [
            fact if i < self._lasting or fact in wanted else VACANT
            for i, fact in enumerate(self.all)
        ]
        vacancies = [i for i, fact in enumerate(self.all) if fact is VACANT][::-1]
        for fact in [fact for fact in wanted if self._place(fact) is None]:
            if vacancies:
                facts[vacancies.pop()] = fact
            else:
                facts.append(fact)
        other = copy(self)
        other._index(facts)
        return other

    def _place(self, fact: Fact) -> int | None:
        index = self.bit.get(fact.name, NO_FACTS).bit_length() - 1
        return index if index >= 0 and self.all[index] == fact else None

    def changes(self, earlier: Facts) -> FactSet:
        """The bits that have come or gone."""
        pairs = zip_longest(self.all, earlier.all, fillvalue=VACANT)
        return self._where(one is not other for one, other in pairs)

    def _index(self, facts: list[Fact]) -> None:
        mission, self.all = self._mission, facts
        self.bit = {fact.name: only(i) for i, fact in enumerate(facts) if fact is not VACANT}
        self.regional = self._where(fact.shape is not None for fact in self.all)
        self.joint = self._where(len(fact.robots) > 1 for fact in self.all)
        self.own = [NO_FACTS] * len(mission.robots)  # facts that depend on one robot alone
        self.involving = [NO_FACTS] * len(mission.robots)
        self.inputs = self._where(fact.name in mission.inputs for fact in facts)
        self.actions = self._where(fact.action is not None for fact in self.all)
        self.signals = self.inputs | self.actions  # in neither `own` nor `involving`
        self.actions_of = [NO_FACTS] * len(mission.robots)
        # For each action, its robot's being in the regions where it is done.
        self.sites = {
            only(i): self.named(f"{fact.name.partition('.')[0]}.{one}" for one in action.regions)
            for i, fact in enumerate(facts)
            if (action := fact.action)
        }
        for i, fact in enumerate(self.all):
            if fact.action:
                self.actions_of[fact.robots[0]] |= only(i)
                continue
            for robot in fact.robots:
                self.involving[robot] |= only(i)
                if len(fact.robots) == 1:
                    self.own[robot] |= only(i)
        self._starts = mission.start_poses[:, : mission.dimension]
        self._solids: dict[Literals, Solid] = {}
        self._regions = _Regions(self.all)
        self._inequalities = [
            (only(i), f.inequality) for i, f in enumerate(self.all) if f.inequality
        ]

    def robots(self, facts: FactSet) -> list[int]:
        return sorted({robot for i in members(facts) for robot in self.all[i].robots})

    def names(self, facts: FactSet) -> list[str]:
        return [self.all[i].name for i in members(facts)]

    def named(self, names: Iterable[str]) -> FactSet:
        """Leaves out names that the formula does not use."""
        return union(self.bit.get(name, NO_FACTS) for name in names)

    def action(self, name: str) -> tuple[int, Action]:
        """The robot and the action of a fact such as r1.load. Raises KeyError."""
        fact = self.all[self.bit[name].bit_length() - 1]
        if fact.action is None:
            raise KeyError(name)
        return fact.robots[0], fact.action

    def given(self, invariant: Invariant, label: Label) -> Invariant:
        """What is left to the robots' positions while the signals are as in the label."""
        if not self.signals:
            return invariant
        binding = (term for term in invariant if not term.within(self.signals).any_hold(label))
        left = (term.within(~self.signals) for term in binding)
        return tuple(dict.fromkeys(term for term in left if term.facts))

    def spell(self, literals: Literals) -> tuple[str, ...]:
        return tuple("!" * (sign < 0) + self.all[i].name for i, sign in literals.signed())

    def read(self, spelt: Iterable[str]) -> Literals:
        true = {self.bit[name] for name in spelt if not name.startswith("!")}
        false = {self.bit[name[1:]] for name in spelt if name.startswith("!")}
        return Literals(union(true), union(false))

    def label(self, positions: Floats) -> Label:
        return self.region_label(self.region_depths(positions)) | self.inequality_label(positions)

    def labels(self, line: Floats) -> list[Label]:
        """For a stack of positions, with the shape (K, N, dimension)."""
        regional = map(self.region_label, self.region_depths(line))
        return [bits | self.inequality_label(at) for bits, at in zip(regional, line, strict=True)]

    def region_depths(self, positions: Floats) -> Floats:
        """One entry for each fact; minus infinity for inequalities."""
        return self._regions.depths(positions)

    @staticmethod
    def region_label(depths: Floats) -> Label:
        packed = np.packbits(depths >= 0, bitorder="little").tobytes()
        return Label(int.from_bytes(packed, "little"))

    def inequality_label(self, positions: Floats) -> Label:
        label = Label(0)
        for bit, inequality in self._inequalities:
            value = inequality.value(positions)
            if value > 0 or (value == 0 and not inequality.strict):
                label |= bit
        return label

    def inequality_bounds(self, positions: Floats, error: float) -> tuple[Label, Label]:
        """The inequalities that hold for all positions within `error` of these, and for some."""
        if not error:
            return (label := self.inequality_label(positions)), label
        surely = perhaps = Label(0)
        for bit, inequality in self._inequalities:
            value, gradient = inequality.value_and_gradient(positions)
            slopes = np.hypot.reduce(np.abs(gradient), axis=-1)
            # The slope alone overstates the distance to a curved edge, so look there too.
            moved = positions.copy()
            uphill = gradient / np.maximum(slopes, 1e-300)[:, None]
            moved[list(inequality.robots)] -= uphill * (error if value >= 0 else -error)
            near = abs(value) < error * slopes.sum()
            holds = value >= 0, inequality.value(moved) >= 0
            if all(holds) and not near:
                surely |= bit
            if any(holds) or near:
                perhaps |= bit
        return surely, perhaps

    def solid(self, term: Literals) -> Solid:
        """Where one robot breaks a term of its regions. Regions that share an edge are joined."""
        if term not in self._solids:
            inside, outside = (
                tuple(filter(None, (self.all[i].shape for i in members(bits)))) for bits in term
            )
            self._solids[term] = _breaking(inside, outside)
        return self._solids[term]

    def kept_out(self, terms: Invariant) -> tuple[Solid, Invariant]:
        """Of one robot's terms, joins many that each forbid a region apart. Also gives the rest."""
        shapes = {
            term: shape
            for term in terms
            if not term.true and term.false.bit_count() == 1
            if (shape := self.all[term.false.bit_length() - 1].shape) is not None
        }
        if len(shapes) <= FEW_CAPSULES:
            return _NOTHING, terms
        outlines = [shape.outer for shape in shapes.values()]
        touched = np.bincount(shapely.STRtree(outlines).query(outlines, "intersects")[0]) > 1
        joined = {
            term: shape
            for (term, shape), touches in zip(shapes.items(), touched, strict=True)
            if isinstance(shape, Disc) or not touches
        }
        return _joined(tuple(joined.values())), tuple(term for term in terms if term not in joined)

    def only_separates(self, term: Literals) -> bool:
        """Whether a term says no more than that two robots keep some distance."""
        (index, sign), *others = term.signed()
        inequality = self.all[index].inequality
        return not others and inequality is not None and (inequality.separation or 0) * sign > 0

    def always_holds(self, term: Literals) -> bool:
        """Whether two of its inequalities lie on either side of one edge, which one includes."""
        inequalities = term.within(~(self.regional | self.signals))
        sides = [(self.all[i], sign) for i, sign in inequalities.signed()]
        return any(_complement(*one, *other, self._starts) for one, other in combinations(sides, 2))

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
    def _where(flags: Iterable[bool]) -> FactSet:
        return union(only(i) for i, flag in enumerate(flags) if flag)


def _facts_of(mission: Mission) -> tuple[dict[str, Fact], dict[str, list[str]]]:
    """By name, and the names of each proposition's."""
    known: dict[str, Fact] = {}
    names: dict[str, list[str]] = {}
    for name, proposition in sorted(mission.propositions.items()):
        if isinstance(proposition, InRegion | Count):
            facts = [_in_region(mission, i, proposition.region) for i in proposition.robots]
        elif isinstance(proposition, Done):
            action, facts = mission.actions[proposition.action], []
            for i in proposition.robots:
                own = f"{mission.robots[i].name}.{proposition.action}"
                facts.append(Fact(own, (i,), action=action))
                sites = (_in_region(mission, i, region) for region in action.regions)
                known.update((fact.name, fact) for fact in sites)
        elif isinstance(proposition, Input):
            facts = [Fact(name, ())]
        else:
            facts = [Fact(name, proposition.robots, inequality=proposition)]
        known.update((fact.name, fact) for fact in facts)
        names[name] = [fact.name for fact in facts]
    return known, names


def _in_region(mission: Mission, robot: int, region: str) -> Fact:
    return Fact(f"{mission.robots[robot].name}.{region}", (robot,), mission.regions[region])


def _complement(one: Fact, sign: float, other: Fact, other_sign: float, starts: Floats) -> bool:
    """Their depths are opposite at points all about, from very near the starts to far away."""
    assert one.inequality is not None and other.inequality is not None
    both_open = one.inequality.strict == (sign > 0) and other.inequality.strict == (other_sign > 0)
    if both_open or one.robots != other.robots:
        return False
    offsets = np.random.default_rng(0).normal(size=(len(starts), PROBES, starts.shape[1]))
    points = starts[:, None] + offsets * np.geomspace(1e-2, 1e3, PROBES)[:, None]
    depths = sign * one.depth(points), other_sign * other.depth(points)
    return bool(np.abs(depths[0]).max() < FAR and np.allclose(depths[0], -depths[1], 1e-11, 1e-11))


_breaking = lru_cache(maxsize=1024)(Solid.breaking)  # robots under one rule share its solid
_joined = lru_cache(maxsize=16)(Solid.of_shapes)
_NOTHING = Solid()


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
        self._others = [(i, fact) for i, fact in enumerate(facts) if isinstance(fact.shape, Area)]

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
