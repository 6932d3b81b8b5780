import pickle
import random

import pytest
import spot

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula

PREFIX = ["!", "~", "¬", "F", "G", "GF", "FG", "[]", "<>", "□", "◇", "[]<>"]
INFIX = ["&", "&&", "∧", "/\\", "|", "||", "∨", "\\/", "->", "=>", "→", "<->", "<=>", "↔", *"URVWM"]


def parse(text, names="a b c d"):
    return parse_formula(text, {name: name for name in names.split()})


def random_text(rng, depth):
    draw = rng.random()
    if depth == 0:
        return rng.choice([*"abcdabcdabcd", "true", "false", "GFa", "Fb", '"c"'])
    if draw < 0.25:
        return f"{rng.choice(PREFIX)} {random_text(rng, depth - 1)}"
    if draw < 0.4:
        return f"({random_text(rng, depth - 1)})"
    left, right = random_text(rng, depth - 1), random_text(rng, rng.randrange(depth))
    return f"{left} {rng.choice(INFIX)} {right}"


def test_precedence_and_spellings_are_spots():
    rng = random.Random(1)
    for _ in range(3000):
        text = random_text(rng, rng.randint(1, 5))
        assert spot.formula(str(parse(text))) == spot.formula(text), text


def test_reads_what_spot_prints():
    for formula in spot.randltl(
        ["a", "b", "c"], 300, seed=2, ltl_priorities="X=0,xor=0", simplify=0
    ):
        if not formula.is_tt() and not formula.is_ff() and not {*"01"} & {*str(formula)}:
            assert spot.formula(str(parse(str(formula)))) == formula


def test_a_printed_formula_parses_to_itself():
    rng = random.Random(3)
    for _ in range(300):
        formula = parse(random_text(rng, 4))
        assert parse(str(formula)) == formula


@pytest.mark.parametrize(
    ("text", "names", "printed", "atoms"),
    [
        ("F Goal & G !Xray", "Goal oal Xray", "F Goal & G !Xray", "Goal Xray"),
        ("F F & F G", "F G", "F F & F G", "F G"),
        ("G F G", "F G", "G F G", "G"),
        ("G(F | G)", "F G", "G(F | G)", "F G"),
        ("!G U F", "F G", "!G U F", "G F"),
        ("F R & R R U", "R U", "F R & (R R U)", "R U"),
        ("F X", "X", "F X", "X"),
        ("F V", "F V", "F V", "V"),
        ("GF GF", "GF", "G F GF", "GF"),
        ('"F" R "G"', "F G R", "F R G", "F G"),
        ("F bay-2->küche", "bay-2 küche", "F bay-2 -> küche", "bay-2 küche"),
        ("F 101 & F रसोई & F 厨房", "101 रसोई 厨房", "F 101 & F रसोई & F 厨房", "101 रसोई 厨房"),
    ],
)
def test_a_declared_name_is_that_name(text, names, printed, atoms):
    formula = parse(text, names)
    assert (str(formula), formula.atoms()) == (printed, atoms.split())


def test_spellings_become_full_names():
    assert parse_formula("F dock", {"dock": "r1.dock"}).atoms() == ["r1.dock"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F(a & X b)", r"X \(next\)"),
        ("GXa", r"X \(next\)"),
        ("F 1", "unknown name '1'"),
        ("F a and F b", "write &"),
        ("eventually a", "write F"),
        ("F[0,5] a", "deadlines"),
        ("G(a <= 3)", "propositions"),
        ("“F a”", "straight quotes"),
        ("F a G b", "expected an operator, not 'G'"),
        ("F(a", r"or \), not the end"),
        ("F a)", r"not '\)'"),
        ("a U", "expected a proposition"),
        ("", "expected a proposition"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(MissionError, match=message):
        parse(text)


def test_each_unknown_name_is_shown_in_place():
    with pytest.raises(MissionError) as caught:
        parse("F kitchn & G !stair", "kitchen stairs")
    assert str(caught.value).splitlines() == [
        "unknown name 'kitchn'; did you mean kitchen?",
        "    F kitchn & G !stair",
        "      ^",
        "unknown name 'stair'; did you mean stairs?",
        "    F kitchn & G !stair",
        "                  ^",
    ]


DEEP = [
    lambda n: "!" * n + "a",
    lambda n: "F" * n + "a",
    lambda n: "(" * n + "a" + ")" * n,
    lambda n: "a U " * n + "a",
    lambda n: "a | b & (" * (n // 2) + "a" + ")" * (n // 2),
    lambda n: "F(a & " * (n // 2) + "a" + ")" * (n // 2),
]


@pytest.mark.parametrize("make", DEEP)
def test_nesting_works_up_to_the_limit_and_is_refused_beyond(make):
    formula = parse(make(limits.NESTING))
    assert {formula} == {pickle.loads(pickle.dumps(formula))}
    assert "a" in formula.atoms() and "a" in str(formula)
    for depth in (limits.NESTING + 2, 10_000):
        with pytest.raises(MissionError):
            parse(make(depth))


def test_a_long_conjunction_is_flat():
    assert len(parse(" & ".join(["F a"] * 5000)).args) == 5000
