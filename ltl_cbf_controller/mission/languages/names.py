"""Which names a mission may declare, and which propositions they give."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.model import EVERYONE, InRegion, Mission

_LETTER = r"[\w\u0300-\u036f\u0900-\u0e7f]"  # \w lacks the vowel signs of Indic scripts and Thai
NAME = f"{_LETTER}+(?:-{_LETTER}+)*"
ROS_NAME = "[A-Za-z](?:_?[A-Za-z0-9])*_?"
QUANTIFIERS = ("any", "all")
OF_GROUP = rf"(?:any|all)\(\s*{NAME}\s*\)"


def declarations(section: Field, most: int | None = None) -> dict[str, Field]:
    """The entries of a section that declares names, such as `robots` or `regions`."""
    entries = section.entries()
    if most:
        section.limit(len(entries), most)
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


def unknown_group(name: str, groups: Collection[str]) -> str:
    hint = nearest(name, groups) or "; declare it under groups"
    return f"unknown group {quote(name)}{hint}"


class Vocabulary(Mapping[str, str]):
    """Each spelling of a proposition, to its full name. Robots times regions is never listed."""

    def __init__(
        self,
        robots: Sequence[str],
        regions: Collection[str],
        inequalities: Collection[str],
        inputs: Collection[str] = (),
        actions: Collection[str] = (),
        groups: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        self.groups = {EVERYONE: tuple(range(len(robots))), **(groups or {})}
        self._robots = {name: index for index, name in enumerate(robots)}
        self._of_robots = dict.fromkeys([*regions, *actions])  # these follow a robot's name
        self._plain = dict.fromkeys([*inequalities, *inputs])
        self._inputs, self._actions = inputs, actions
        self._bare = self._of_robots if len(robots) == 1 else {}

    def __getitem__(self, spelling: str) -> str:
        who, _, region = spelling.partition(".")
        if spelling in self._plain:
            return spelling
        if spelling in self._bare:
            return f"{next(iter(self._robots))}.{spelling}"
        if region in self._of_robots and who in self._robots:
            return spelling
        word, group = _quantified(who)
        if region in self._of_robots and word in self._quantifiers(region) and group in self.groups:
            return f"{word}.{region}" if group == EVERYONE else f"{word}({group}).{region}"
        raise KeyError(spelling)

    def __iter__(self) -> Iterator[str]:
        yield from (*self._plain, *self._bare)
        for name in self._of_robots:
            yield from (f"{who}.{name}" for who in (*self._robots, *self._quantifiers(name)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def in_region(self, name: str) -> InRegion:
        who, _, region = name.partition(".")
        word, group = _quantified(who)
        robots = self.groups[group] if word in QUANTIFIERS else (self._robots[who],)
        return InRegion(region, robots, every=word == "all")

    def explain(self, word: str) -> str:
        """Why a word is no proposition."""
        who, dot, region = word.partition(".")
        first = next(iter(self._robots), "ROBOT")
        if word in self._actions:
            return f"{word} is an action, but whose? Write {first}.{word} or any.{word}"
        if word in self._of_robots:
            return (
                f"{word} is a region, but for whom? Write {first}.{word}, any.{word} or all.{word}"
            )
        if word == "count":
            return "give a count a name under propositions, and use that name"
        if not dot:
            return f"unknown name {quote(word)}" + nearest(word, [*self._plain, *self._of_robots])
        quantifier, group = _quantified(who)
        if group not in self.groups:
            return unknown_group(group, self.groups)
        if who in self.groups and who not in QUANTIFIERS:
            return (
                f"{who} is a group, but how many? Write any({who}).{region} or all({who}).{region}"
            )
        if who not in self._robots and quantifier not in QUANTIFIERS:
            return f"unknown robot {quote(who)}" + nearest(who, [*self._robots, *QUANTIFIERS])
        if region in self._actions:
            return (
                f"the robots' actions never end on the same step, so {word} cannot hold; "
                f"ask each robot for its own, as in F {first}.{region}"
            )
        if region in self._inputs:
            return f"{region} is an input, which belongs to no robot; write {region} alone"
        if region in self._plain:
            return f"{region} is an inequality, which names its own robots; write {region} alone"
        if region in ("x", "y"):
            return f"{word} is a number; give the inequality a name under propositions"
        kind = "region or action" if self._actions else "region"
        return f"unknown {kind} {quote(region)}" + nearest(region, self._of_robots)

    def _quantifiers(self, name: str) -> tuple[str, ...]:
        return ("any",) if name in self._actions else QUANTIFIERS


class JobVocabulary(Vocabulary):
    """A region or an action with no robot before it stays bare: it is for the job's taker."""

    def __init__(self, mission: Mission, own_regions: Collection[str]) -> None:
        robots = [robot.name for robot in mission.robots]
        plain = mission.inequalities, mission.inputs
        super().__init__(robots, mission.regions, *plain, mission.actions, mission.groups)
        self._bare = self._of_robots | dict.fromkeys(own_regions)
        self._counts = mission.propositions.keys() - self._plain.keys()

    def __getitem__(self, spelling: str) -> str:
        return spelling if spelling in self._bare else super().__getitem__(spelling)

    def explain(self, word: str) -> str:
        who, dot, what = word.partition(".")
        if dot and what in self._bare and who not in self._robots:
            if _quantified(who)[0] in QUANTIFIERS or who in self.groups:
                return f"one robot takes a job, so write {what} alone, and say who may under robots"
        elif dot and what in self._bare:
            return f"{what} is the job's own region, and so its taker's; write {what} alone"
        if word in self._counts:
            return f"{word} is a count, which only the mission's formula can use"
        if not dot:
            return f"unknown name {quote(word)}" + nearest(word, [*self._plain, *self._bare])
        return super().explain(word)

    def _quantifiers(self, name: str) -> tuple[str, ...]:
        return ()


def _quantified(who: str) -> tuple[str, str]:
    """`any(guards)` gives any and guards. A bare `any` is about every robot."""
    if re.fullmatch(OF_GROUP, who):
        return who[:3], who[4:-1].strip()
    return who, EVERYONE
