"""Which names a mission may declare, and which propositions they give."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.model import InRegion

_LETTER = r"[\w\u0300-\u036f\u0900-\u0e7f]"  # \w lacks the vowel signs of Indic scripts and Thai
NAME = f"{_LETTER}+(?:-{_LETTER}+)*"
ROS_NAME = "[A-Za-z](?:_?[A-Za-z0-9])*_?"
QUANTIFIERS = ("any", "all")


def declarations(section: Field, most: int | None = None) -> dict[str, Field]:
    """The entries of `robots`, `regions` or `propositions`."""
    entries = section.entries()
    if most and len(entries) > most:
        message = f"{section.key}: {len(entries):,} are more than the limit of {most:,}"
        section.problems.stop(section.file, section.line, message)
    for name, entry in entries.items():
        if len(name) > limits.NAME_LENGTH:
            message = f"{entry.key}: longer than the limit of {limits.NAME_LENGTH} characters"
            section.problems.stop(entry.file, entry.line, message)
        elif section.key == "robots" and not re.fullmatch(ROS_NAME, name):
            entry.fail(
                "a robot's name is part of its ROS topics, so it begins with a letter and has "
                "only A-Z, a-z, digits and single underscores"
            )
        elif section.key == "robots" and name in QUANTIFIERS:
            entry.fail(f"{name}.REGION ranges over the robots, so no robot can be called {name}")
        elif not re.fullmatch(NAME, name):
            entry.fail("a name has only letters, digits, underscores and inner hyphens")
    return entries


class Vocabulary(Mapping[str, str]):
    """Each spelling of a proposition, to its full name. Robots times regions is never listed."""

    def __init__(
        self, robots: Sequence[str], regions: Collection[str], inequalities: Collection[str]
    ) -> None:
        self._robots = {name: index for index, name in enumerate(robots)}
        self._regions = regions
        self._inequalities = inequalities
        self._bare = regions if len(robots) == 1 else ()

    def __getitem__(self, spelling: str) -> str:
        who, _, region = spelling.partition(".")
        if spelling in self._inequalities:
            return spelling
        if spelling in self._bare:
            return f"{next(iter(self._robots))}.{spelling}"
        if region in self._regions and (who in self._robots or who in QUANTIFIERS):
            return spelling
        raise KeyError(spelling)

    def __iter__(self) -> Iterator[str]:
        yield from (*self._inequalities, *self._bare)
        for who in (*self._robots, *QUANTIFIERS):
            yield from (f"{who}.{region}" for region in self._regions)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def in_region(self, name: str) -> InRegion:
        who, _, region = name.partition(".")
        robots = tuple(self._robots.values()) if who in QUANTIFIERS else (self._robots[who],)
        return InRegion(region, robots, every=who == "all")

    def explain(self, word: str) -> str:
        """Why a word is no proposition."""
        who, dot, region = word.partition(".")
        if word in self._regions:
            first = next(iter(self._robots), "ROBOT")
            return (
                f"{word} is a region, but for whom? Write {first}.{word}, any.{word} or all.{word}"
            )
        if not dot:
            return f"unknown name {quote(word)}" + nearest(
                word, [*self._inequalities, *self._regions]
            )
        if who not in self._robots and who not in QUANTIFIERS:
            return f"unknown robot {quote(who)}" + nearest(who, [*self._robots, *QUANTIFIERS])
        if region in self._inequalities:
            return f"{region} is an inequality, which names its own robots; write {region} alone"
        if region in ("x", "y"):
            return f"{word} is a number; give the inequality a name under propositions"
        return f"unknown region {quote(region)}" + nearest(region, self._regions)
