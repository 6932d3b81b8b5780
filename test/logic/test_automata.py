import numpy as np
import pytest
import spot

from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.logic import translate
from ltl_cbf_controller.logic.automaton import spot_text
from ltl_cbf_controller.logic.splitting import split
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula

NAMES = {name: name for name in ("p0", "p1", "p2")}
SEQUENCE = "F(p0 & F(p1 & F(p2 & F(p0 & F(p2 & F(p1 & F G p0))))))"


def random_formulae(count):
    rng = np.random.default_rng(0)

    def grow(depth):
        if depth == 0:
            return rng.choice(list(NAMES))
        op = rng.choice(["F", "G", "G", "!", "&", "&", "|", "->", "U", "W", "R", "M"])
        right = f"{op} ({grow(depth - 1)})"
        return right if op in "FG!" else f"({grow(depth - 1)}) {right}"

    return [grow(3) for _ in range(count)]


def test_settling_keeps_the_language_and_gives_every_arrival_a_self_loop():
    for text in [*random_formulae(40), "G F(p0 & F(p1 & F p2))", SEQUENCE]:
        automaton = translate.translate(text)
        assert spot.are_equivalent(automaton, spot.formula(text)), text
        assert spot.is_deterministic(automaton)
        assert spot.is_complete(automaton)
        for edge in automaton.edges():
            leaving = (out.cond for out in automaton.out(edge.dst) if out.dst != edge.dst)
            assert all(edge.cond & labels == spot.buddy.bddfalse for labels in leaving), text


def test_splitting_keeps_the_meaning():
    for text in random_formulae(300):
        parts = [spot_text(part, str) for part in split(parse_formula(text, NAMES), {})]
        assert spot.are_equivalent(" & ".join(f"({part})" for part in parts), text), text


def goals(count):
    discs = (
        f"p{i}: {{center: [{1 + i % 8}, {3 + i // 8 * 2}], radius: 0.3}}" for i in range(count)
    )
    return f"regions: {{{', '.join(discs)}}}"


def test_a_long_sequence_is_planned(room_mission):
    formula = "".join(f"F(p{i} & " for i in range(23)) + "F p23" + ")" * 23
    (part,) = MissionRunner(room_mission(formula, goals(24))).planner.plan.parts
    assert len(part.steps) == 25


def test_an_automaton_beyond_the_limits_is_refused_with_advice(room_mission, monkeypatch):
    monkeypatch.setattr(translate, "MOST_SECONDS", 1.0)
    formula = f"F(a & {' & '.join(f'F p{i}' for i in range(20))})"
    with pytest.raises(NoPlanError, match=r"gave up .* too large.*several and-ed"):
        MissionRunner(room_mission(formula, goals(20)))
