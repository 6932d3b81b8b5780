"""The facts that the measured poses do not settle, for other reasons than their error."""

from __future__ import annotations

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, union
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.geometry.labelling import Labeller
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.belief import Evidence


class BlindSpots:
    """All of these count as unsure.

    masked     those of robots whose poses are not believed, after a jump
    disputed   of these, the ones that would change if they were
    overtaken  those that may have changed before an input did, unseen
    unseen     those of robots whose track is lost for the moment
    """

    def __init__(self, world: World) -> None:
        self._world = world
        self.masked = self.disputed = self.overtaken = self.unseen = NO_FACTS
        self._onwards: Invariant = ()  # what the overtaken ones change to
        self._caught_up_at = 0.0

    def blur(self, seen: Observation) -> Observation:
        return Observation(seen.label, seen.unsure | self.overtaken | self.unseen)

    def mask(self, seen: Observation, believed: Label) -> Observation:
        facts = self.masked
        return Observation(seen.label & ~facts | believed & facts, seen.unsure | facts)

    def note_jumps(self, suspect: FactSet, believed: Observation, landing: Observation) -> None:
        self.disputed |= believed.unsure & ~self.masked | landing.unsure
        self.masked = suspect
        self.disputed = (self.disputed | landing.label ^ believed.label) & suspect

    def look_ahead(self, t: float, way: tuple[Floats, Floats], read: FactSet, label: Label) -> bool:
        """An input is heard at once and a pose late, so a robot may have crossed an edge since.

        Returns whether it may have, on this way, for a fact that is `read` with the input.
        """
        labeller = Labeller(self._world, way[0])
        here = labeller.seen
        passed = [seen for _, seen in labeller.move(way[1])]
        if overtaken := read & union(seen.differences(here) for seen in passed):
            crossed = overtaken & (passed[-1].label ^ label)
            self.overtaken |= overtaken
            self._onwards = Literals.of(passed[-1].label, crossed).each()
            self._caught_up_at = t + self._world.settings.delay
        return bool(overtaken)

    def catch_up(self, t: float) -> bool:
        """Whether the poses have just shown what was overtaken."""
        if is_due := bool(self.overtaken) and t >= self._caught_up_at:
            self.overtaken, self._onwards = NO_FACTS, ()
        return is_due

    def weigh(self, seen: Observation, evidence: Evidence) -> Evidence:
        """A robot that jumped is where it was, or has gone to where it is measured."""
        if self._onwards:
            evidence = evidence._replace(one_way=evidence.one_way + self._onwards)
        if not self.masked:
            return evidence
        unsure = evidence.seen.unsure & ~self.masked | self.disputed
        onwards = Literals.of(seen.label, self.disputed).negated().each()
        return Evidence(Observation(seen.label, unsure), evidence.kept, evidence.one_way + onwards)

    def relabel(self, changed: FactSet, suspect: FactSet) -> None:
        """After these facts have come or gone."""
        self.masked = self.masked & ~changed | suspect & changed
        self.disputed = self.disputed & ~changed | self.masked & changed
        self.overtaken, self.unseen = self.overtaken & ~changed, self.unseen & ~changed
        self._onwards = tuple(term for term in self._onwards if not term.facts & changed)

    def why_unsure(self, facts: FactSet) -> str:
        if facts & self.unseen:
            return "where a restart lost the track"
        if facts & self.overtaken:
            return "as an input changed within delay of its edge"
        return "where a pose jumped" if facts & self.masked else "within pose_error of its edge"
