"""Random formulae on random layouts, and Spot as the referee of what the robots did."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import shapely
import spot

from benchmarks.driving import Drive

OPERATORS = ["F", "G", "G F", "F G", "!", "&", "|", "->", "<->", "U", "W", "R", "M"]
ODDS = np.array([6, 2, 2, 1, 3, 4, 2, 2, 0.3, 2, 1, 1, 0.5])
FRAMES = [
    "F({0})",
    "F({1} & ({0}))",
    "G F({1} & ({0}))",
    "G({1} -> ({0})) & F {1}",
    "({0}) & G F {1}",
]
# These count entries, latch, or hang on an order, so that flicker at an edge matters.
DELICATE = [
    "F({0} & F(!{0} & F {0}))",
    "F {0} & G({0} -> G {0})",
    "F {0} & F {1} & G({0} -> ({0} W G !{0}))",
    "F {0} & (!{0} U {1})",
    "F({0} & !{1}) & F({1} & !{2})",
    "F {0} & F {1} & G !({0} & {2})",
    "F {1} & G({0} -> F {2})",
    "F {0} & G({0} -> G !{1}) & F {2}",
    "G F {0} & G F {1} & G({0} -> (!{2} U {1}))",
    "F G {0} & F {1}",
]
SUBSTEPS = 4
Signals = dict[str, np.ndarray]  # the values of inputs and actions, by step


def generate(seed: int) -> dict[str, Any]:
    """One robot, or two for every fourth seed, among regions that may overlap or nest."""
    rng = np.random.default_rng(seed)
    names = ["r1", "r2"][: 1 + (seed % 4 == 3)]
    regions: dict[str, Any] = {}
    for name in "abcd":
        center, extent = rng.uniform(1, 5, 2).round(2), rng.uniform(0.3, 1.4, 2).round(2)
        disc = {"center": center.tolist(), "radius": extent[0]}
        box = {"min": (center - extent).tolist(), "max": (center + extent).tolist()}
        regions[name] = disc if rng.random() < 0.5 else box
    owners = names if len(names) == 1 else [*names, *names, "any", "all"]
    atoms = [f"{rng.choice(owners)}.{region}" for region in regions]
    formulae = [
        random_formula(rng, atoms, int(rng.integers(2, 5))) for _ in range(rng.integers(1, 4))
    ]
    # Most raw formulae are settled by the first letter; these frames make the robots move.
    formulae = [str(rng.choice(FRAMES)).format(text, *rng.permutation(atoms)) for text in formulae]
    robots = {}
    for i, name in enumerate(names):
        start = [round(rng.uniform(0.3, 2.7) + 3 * i, 2), round(rng.uniform(0.3, 5.7), 2), 0]
        robots[name] = {"start": start, "max_speed": 1.5, "radius": 0.1}
        if rng.random() < 0.25:
            robots[name].update(model="unicycle", max_turn_rate=3)
    return {
        "workspace": {"min": [0, 0], "max": [6, 6]},
        "robots": robots,
        "regions": regions,
        "formula": formulae,
    }


def generate_delicate(seed: int) -> dict[str, Any]:
    """As `generate`, with a pose error. Two formulae in three are such as noise could upset."""
    spec, rng = generate(seed), np.random.default_rng([seed, 1])
    names = list(spec["robots"])
    atoms = [f"{rng.choice(names)}.{region}" for region in rng.permutation(list("abcd"))]
    if seed % 3:
        spec["formula"] = [str(rng.choice(DELICATE)).format(*atoms)]
    if seed % 8 == 7:
        spec["formula"] = ["F r1.a & F r2.b & G !(r1.c & r2.c)"]
    for robot in spec["robots"].values():
        robot["max_speed"] = float(rng.choice([0.3, 0.8, 1.5]))
    spec["controller"] = {"rate": 20, "pose_error": float(rng.choice([0.01, 0.03, 0.05]))}
    return spec


def random_formula(rng: np.random.Generator, atoms: list[str], depth: int, top: bool = True) -> str:
    if depth == 0 or (not top and rng.random() < 0.25):
        return "!" * (rng.random() < 0.3) + str(rng.choice(atoms))
    index = rng.choice(len(OPERATORS), p=ODDS / ODDS.sum())
    left, right = (random_formula(rng, atoms, depth - 1, top=False) for _ in range(2))
    return f"{OPERATORS[index]}({left})" if index < 5 else f"({left}) {OPERATORS[index]} ({right})"


def referee(
    spec: dict[str, Any], run: Drive, signals: Signals | None = None, only_safety: bool = False
) -> str:
    """met, open or broken, from what happened and with none of the package's own logic."""
    text = " & ".join(f"({line})" for line in spec["formula"])
    formula = spot.formula(re.sub(r"\w+\.\w+", r'"\g<0>"', text))
    conjuncts = list(formula) if formula.kind() == spot.op_And else [formula]
    words = [_word(spec, run, conjunct, signals or {}) for conjunct in conjuncts]
    if any(not accepts(c, word, ["1"]) for c, (word, _) in zip(conjuncts, words, strict=True)):
        return "broken"
    met = not only_safety and all(
        _is_met(c, *word) for c, word in zip(conjuncts, words, strict=True)
    )
    return "met" if met else "open"


def _is_met(formula: Any, word: list[str], half: int) -> bool:
    """If the last letter is held, or a lap of the second half is repeated, for ever."""
    laps = [
        (i, j) for j in range(len(word) - 1, half, -1) for i in range(half, j) if word[i] == word[j]
    ]
    return accepts(formula, word, word[-1:]) or any(
        accepts(formula, word[:i], word[i:j]) for i, j in laps[:200]
    )


def accepts(formula: Any, prefix: list[str], cycle: list[str]) -> bool:
    automaton = spot.translate(formula, "low")
    text = "; ".join([*prefix, f"cycle{{{'; '.join(cycle)}}}"])
    return automaton.intersects(spot.parse_word(text, automaton.get_dict()).as_automaton())


def _word(
    spec: dict[str, Any], run: Drive, formula: Any, signals: Signals
) -> tuple[list[str], int]:
    """The letters, and the index of the one that holds at half time."""
    names = sorted(ap.ap_name() for ap in spot.atomic_prop_collect(formula))
    table = np.zeros(((len(run.times) - 1) * SUBSTEPS + 1, len(names)), bool)
    for column, name in enumerate(names):
        table[:, column] = truth(spec, run, name, signals)
    changes = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(axis=1)])
    word = [
        " & ".join(
            f'{"" if value else "!"}"{name}"' for name, value in zip(names, row, strict=True)
        )
        or "1"
        for row in table[changes]
    ]
    return word, int(np.searchsorted(changes, len(table) / 2)) - 1


def truth(spec: dict[str, Any], run: Drive, name: str, signals: Signals) -> np.ndarray:
    """Of one proposition, at the steps and between them."""
    steps = np.arange(len(run.times))
    fine = np.arange(steps[-1] * SUBSTEPS + 1) / SUBSTEPS
    if name in signals:
        return signals[name][fine.astype(int)]
    who, what = name.split(".")
    each = []
    for i, robot in enumerate(spec["robots"]):
        if who not in (robot, "any", "all"):
            continue
        if what in spec["regions"]:
            x, y = (np.interp(fine, steps, run.poses[:, i, axis]) for axis in (0, 1))
            each.append(_contains(spec["regions"][what], x, y))
        else:
            each.append(signals[f"{robot}.{what}"][fine.astype(int)])
    return np.all(each, axis=0) if who == "all" else np.any(each, axis=0)


def _contains(region: dict[str, Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if "center" in region:
        return np.hypot(x - region["center"][0], y - region["center"][1]) <= region["radius"]
    return shapely.intersects_xy(shapely.box(*region["min"], *region["max"]), x, y)
