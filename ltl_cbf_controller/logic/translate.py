"""Formulae to deterministic automata, through Spot and within limits.

Spot cannot be interrupted, so a formula that may be expensive is translated in a child process:
`python -m ltl_cbf_controller.logic.translate` reads it and writes the automaton as HOA.
"""

from __future__ import annotations

import os
import resource
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.logic.library import spot

MOST_SECONDS = 4.0
MOST_BYTES = 2 << 30
MOST_STATES = 1000
MOST_EDGES = 20_000
# Up to these counts a translation takes milliseconds.
FEW_TEMPORAL, FEW_PROPOSITIONS = 6, 8


class TooLargeError(NoPlanError):
    """The automaton is beyond the limits."""


def translate(text: str) -> Any:
    """A complete, deterministic parity automaton (min odd) in which every label has settled."""
    if _is_small(text):
        return _settled_automaton(text)
    return spot.automaton(_translation(text).result())


def is_translated(text: str) -> bool:
    """Begins a translation that is not quick, and does not wait for it."""
    return _is_small(text) or _translation(text).done()


@lru_cache(maxsize=64)
def _translation(text: str) -> Future[str]:
    """The thread only waits for the child, and never calls Spot."""
    waiter = ThreadPoolExecutor(1)
    try:
        return waiter.submit(_in_child, "translate", text)
    finally:
        waiter.shutdown(wait=False)


def satisfiable(text: str) -> bool:
    if _is_small(text):
        return _satisfiable(text)
    return _in_child("satisfiable", text).strip() == "True"


def realizable(text: str) -> bool:
    """Whether some strategy for the propositions o0, o1, ... meets it, whatever the others do."""
    return _in_child("realizable", text).strip() == "True"


def _is_small(text: str) -> bool:
    weight = sum(text.count(operator) for operator in "FGURWM") + 2 * text.count("<->")
    count = len(spot.atomic_prop_collect(spot.formula(text)))
    return count <= FEW_PROPOSITIONS and weight <= FEW_TEMPORAL


def _satisfiable(text: str) -> bool:
    return not spot.translate(text, "generalizedbuchi", "any", "low").is_empty()


def _realizable(text: str) -> bool:
    names = map(str, spot.atomic_prop_collect(spot.formula(text)))
    info = spot.synthesis_info()
    game = spot.ltl_to_game(text, [name for name in names if name.startswith("o")], info)
    return bool(spot.solve_game(game, info))


def _at_first_chance(formula: Any) -> Any:
    """Rewrites F(a & F b) as !a U (a & F b) all down a sequence: the first a will do."""
    if formula.kind() != spot.op_F or formula[0].kind() != spot.op_And:
        return formula
    now = spot.formula.And([part for part in formula[0] if part.is_boolean()])
    later = [part for part in formula[0] if not part.is_boolean()]
    if len(later) != 1 or not later[0].is_eventual():
        return formula
    return spot.formula.U(
        spot.formula.Not(now), spot.formula.And([now, _at_first_chance(later[0])])
    )


def _settled_automaton(text: str) -> Any:
    """A robot holds each label for many steps, so one edge here follows it to its cycle.

    That keeps the language, which ignores repeated labels, and gives every label a self-loop
    at the state where it arrives: the paper's Phi_(j+1).
    """
    formula, level = spot.formula(text), "high"
    if not _is_small(text) and (sequence := _at_first_chance(formula)) != formula:
        # Spot's simplifier would undo the rewriting, and take exponential time on a long sequence.
        formula, level = sequence, "low"
    source = spot.translate(
        formula, "deterministic", "parity min odd", "colored", "complete", level
    )
    if source.num_states() > MOST_STATES or source.num_edges() > MOST_EDGES:
        raise TooLargeError(f"it has more than {MOST_STATES} states or {MOST_EDGES} edges")
    edges = [
        [(edge.cond, edge.dst, min(edge.acc.sets())) for edge in source.out(state)]
        for state in range(source.num_states())
    ]
    settled = spot.make_twa_graph(source.get_dict())
    settled.copy_ap_of(source)
    settled.copy_acceptance_of(source)
    settled.new_states(len(edges))
    settled.set_init_state(source.get_init_state_number())
    for state in range(len(edges)):
        merged: dict[tuple[int, int], Any] = {}
        walks: list[tuple[Any, tuple[int, ...], int]] = []
        walks.append((spot.buddy.bddtrue, (state,), source.num_sets()))
        while walks:
            labels, visited, lowest = walks.pop()
            for condition, target, colour in edges[visited[-1]]:
                if (both := labels & condition) == spot.buddy.bddfalse:
                    continue
                if target in visited:
                    key = target, min(lowest, colour)
                    merged[key] = merged.get(key, spot.buddy.bddfalse) | both
                else:
                    walks.append((both, (*visited, target), min(lowest, colour)))
        for (target, colour), labels in sorted(merged.items(), key=lambda item: item[0]):
            settled.new_edge(state, target, labels, [colour])
    settled.purge_unreachable_states()
    return settled


def _in_child(task: str, text: str) -> str:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__, task],
            input=text,
            capture_output=True,
            text=True,
            timeout=MOST_SECONDS,
            env=environment,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TooLargeError(f"Spot needs more than {MOST_SECONDS:g} s for it") from None
    if done.returncode:
        raise TooLargeError(done.stdout.strip() or "Spot ran out of memory on it")
    return done.stdout


def _serve(task: str, text: str) -> int:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    try:
        if task == "translate":
            print(_settled_automaton(text).to_str())
        else:
            print(_realizable(text) if task == "realizable" else _satisfiable(text))
    except (TooLargeError, RuntimeError) as error:
        print(str(error).splitlines()[0])
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_serve(sys.argv[1], sys.stdin.read()))
