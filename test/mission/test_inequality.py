import pickle
import random

import numpy as np
import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.languages.inequality_parser import parse_inequality

pytestmark = pytest.mark.filterwarnings("error")


def parse(text):
    return parse_inequality(text, {"a": 0, "b": 1, "c": 2})


BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "min": np.minimum, "max": np.maximum}


def random_term(rng, points, depth):
    """The text of a term, and its value as numpy works it out."""
    if depth == 0:
        robot, axis, number = rng.randrange(3), rng.randrange(2), rng.randint(1, 20) / 10
        leaves = [
            (f"{'abc'[robot]}.{'xy'[axis]}", points[robot, :, axis]),
            ("distance(c, a)", np.linalg.norm(points[2] - points[0], axis=-1)),
            (str(number), number),
        ]
        return rng.choice(leaves)
    (s, u), (t, v) = (random_term(rng, points, rng.randrange(depth)) for _ in range(2))
    name = rng.choice(list(BINARY))
    both = f"{name}({s}, {t})" if name.isalpha() else f"({s} {name} {t})"
    terms = [
        *[(both, BINARY[name](u, v))] * 4,
        (f"({s} / (1 + {t}**2))", u / (1 + v**2)),
        (f"sqrt(1 + abs({s}))", np.sqrt(1 + abs(u))),
        (f"exp(sin({s}))", np.exp(np.sin(u))),
        (f"((2 + cos({s}))**sin({t}))", (2 + np.cos(u)) ** np.sin(v)),
        (f"(-{s}**3)", -(u**3)),
    ]
    return rng.choice(terms)


@pytest.mark.parametrize("seed", range(40))
def test_values_are_exact_and_gradients_match_finite_differences(seed):
    points = np.random.default_rng(seed).uniform(-1.5, 1.5, (3, 20, 2))
    text, expected = random_term(random.Random(seed), points, 5)
    inequality = parse(f"{text} >= b.y")
    value, gradient = inequality.value_and_gradient(points)
    np.testing.assert_allclose(value, expected - points[1, :, 1], rtol=1e-12, atol=1e-12)
    for place, axis in np.ndindex(len(inequality.robots), 2):
        nudge = np.zeros((3, 1, 2))
        nudge[inequality.robots[place], 0, axis] = 1e-6
        slope = (inequality.value(points + nudge) - inequality.value(points - nudge)) / 2e-6
        np.testing.assert_allclose(gradient[place, :, axis], slope, rtol=1e-5, atol=1e-6)
    for k in range(20):
        one_value, one_gradient = inequality.value_and_gradient(points[:, k])
        assert inequality.value(points[:, k]) == one_value == pytest.approx(value[k])
        np.testing.assert_allclose(one_gradient, gradient[:, k], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("-a.x**2", -9),
        ("2**-1 * a.x", 1.5),
        ("a.x**1**2", 3),
        ("a.x^2 − 2×a.y", 1),
        ("a.x - a.y - 1", -2),
        ("24 / a.x / a.y", 2),
        ("1 + a.x * a.y", 13),
        ("max(a.x-5,0)", 0),
        ("min(a.y, 7, a.x)", 3),
        ("a.x * cos(pi) + .5e1", 2),
    ],
)
def test_arithmetic_reads_as_in_mathematics(term, expected):
    assert parse(f"{term} >= 0").value(np.array([[3.0, 4.0]])) == expected


def test_points_broadcast_and_only_named_robots_are_read():
    inequality = parse("distance(c, a) < 2 + a.y")
    points = {0: np.zeros((4, 1, 2)), 2: np.array([[3.0, 4.0]] * 5)}
    value, gradient = inequality.value_and_gradient(points)
    assert (inequality.robots, inequality.strict) == ((0, 2), True)
    np.testing.assert_array_equal(value, np.full((4, 5), -3))
    np.testing.assert_allclose(gradient[:, 3, 4], [[0.6, 1.8], [-0.6, -0.8]])


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize(
    ("term", "value", "slope"),
    [
        ("distance(a, b)", 0, 0),
        ("sqrt(a.x**2 + a.y**2)", 0, 0),
        ("sqrt(a.x)", 0, 1e6),
        ("sqrt(a.x - 1)", np.nan, 1e6),
        ("(a.x - 1)**0.5", np.nan, 0),
        ("1 / a.x", np.inf, -1e6),
        ("a.x / a.y", np.nan, 1e6),
        ("exp(1000 + a.x)", np.inf, 1e6),
        ("min(2 * a.x, 1 / a.x)", 0, 2),
        ("min(1, sqrt(a.x - 1))", np.nan, 0),
    ],
)
def test_gradients_are_finite_where_they_do_not_exist(term, value, slope, batch):
    inequality, points = parse(f"{term} >= 0"), np.zeros((2, *batch, 2))
    found, gradient = inequality.value_and_gradient(points)
    np.testing.assert_equal([found, inequality.value(points)], np.full((2, *batch), value))
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient[0, ..., 0], slope)


@pytest.mark.parametrize("term", ["min(a.x, 1)", "min(1, a.x)", "max(a.x, 1)", "max(1, a.x)"])
def test_a_position_that_is_nan_never_satisfies(term):
    assert np.isnan(parse(f"{term} >= 0").value(np.full((1, 2), np.nan)))


@pytest.mark.parametrize(
    ("text", "separation"),
    [
        ("distance(a, b) >= 2", 2),
        ("2 < distance(b, a)", 2),
        ("(distance(a, c)) ≤ 3 / 2", -1.5),
        ("1.5 >= distance(a, c)", -1.5),
        ("distance(a, b) >= -2", None),
        ("2 * distance(a, b) >= 2", None),
        ("distance(a, b) <= distance(a, c)", None),
    ],
)
def test_separation(text, separation):
    assert parse(text).separation == separation


def test_constants_are_folded_and_the_result_pickles():
    inequality = parse("a.x >= sqrt(2 * 8) + 1")
    assert inequality.value_and_gradient(np.ones((1, 2)))[0] == -4
    assert len(inequality.steps) == 1
    assert pickle.loads(pickle.dumps(inequality)) == inequality


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("len(dir()) >= a.y", "unknown function 'len'"),
        ("a.__class__ >= 1", "only x and y"),
        ("a.yaw >= 1", "only x and y"),
        ("x >= 1", "coordinates are a.x and a.y"),
        ("aa.x >= 1", "did you mean a?"),
        ("sqr(a.x) >= 1", "did you mean sqrt?"),
        ("a.x", "one of <="),
        ("a.x == 1", "equality"),
        ("0 <= a.x <= 1", "declare two"),
        ("2 a.x >= 1", "one of <="),
        ("a.x >= 1,5", "decimal comma"),
        ("min(a.x, 1,5) >= 1", "decimal comma"),
        ("sqrt(a.x, a.y) >= 1", "one argument"),
        ("min(a.x) >= 1", "two or more"),
        ("distance(a, a) >= 1", "different robots"),
        ("distance(a, [1, 2]) >= 1", "two robots"),
        ("1 <= 2", "names no robot"),
        ("a.x / (1 - 1) >= 1", "division by zero"),
        ("a.x >= sqrt(-1)", "no finite value"),
        ("a.x >= 1e999", "too large"),
        ("a.x >= 9**9**9**9", "exponent"),
        ("(" * 500 + "a.x" + ")" * 500 + " >= 1", "nested deeper"),
        ("-" * 1500 + "a.x >= 1", "nested deeper"),
        ("a.x + " * 1000 + "1 >= 1", "longer than"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(MissionError, match=message):
        parse(text)


def test_the_longest_and_deepest_inequalities_work():
    depth = limits.NESTING - 1
    assert parse("abs(" * depth + "a.x" + ")" * depth + ">=0").value(-np.ones((1, 2))) == 1
    assert parse("a.x+" * 490 + "0>=0").value_and_gradient(np.ones((1, 2)))[1][0, 0] == 490
