"""Whatever the text, the result is a mission or our own error."""

import random
import re

import numpy as np
import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula
from ltl_cbf_controller.mission.languages.inequality_parser import parse_inequality
from ltl_cbf_controller.mission.reading.examples import example_names, example_path
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = 1500
PIECES = [
    *"[]{}(),:.-+*/&|!#?%@~<>=\"'\\ \t\n\r\x00\x85\u2028\ufeff\ud800²٣é□FGXUR09",
    *("", "[]", "{}", "null", ".inf", "nan", "1e400", "1e-400", "-1", "1e9", "**", "<<: ", "- "),
    *(
        "&a ",
        "*a",
        "!!binary ",
        "!x ",
        "? ",
        "---\n",
        "%YAML 9.9\n",
        '"\\U99999999"',
        "any.",
        "sqrt(",
    ),
]
EVERYTHING = """\
robots:
  r1: &base {start: [1, 1], max_speed: 1, ros: {pose_topic: /odom, origin: [0, 1, 2]}}
  r2: {<<: *base, model: unicycle, max_turn_rate: 1, ros: {cmd_type: Twist, pose_timeout: 1}}
regions: {a: {polygon: [[0, 0], [1, 0], [1, 1], [0, 1]]}}
formula: [F any.a, "!r1.a U r2.a"]
period: 9
controller: {rate: 20, delay: 0, gain: 1, rho: 0.5, margin: 0.1, effort: {r1: [1, 2]}}
"""


def mutations(text, rounds):
    rng = random.Random(text)
    original = re.findall(r"\w+|\s+|.", text)
    for _ in range(rounds):
        words = list(original)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(words) + 1)
            words[at : at + rng.choice([0, 1, 1, 1, 5])] = [
                rng.choice(rng.choice([PIECES, original]))
            ]
        yield "".join(words)


def accepted(read, inputs):
    inputs, results = list(inputs), []
    for given in inputs:
        try:
            results.append(read(given))
        except MissionError as error:
            assert str(error).encode(), given  # it can be printed
    assert 0 < len(results) < len(inputs)
    return results


@pytest.mark.parametrize("name", [*example_names(), None])
def test_missions(name):
    path = example_path(name or "case_study")
    texts = mutations(path.read_text() if name else EVERYTHING, ROUNDS // 5 if name else ROUNDS)
    for mission in accepted(lambda text: parse_mission(text, path.parent), texts):
        assert np.isfinite(mission.start_poses).all()
        assert all(robot.max_speed > 0 for robot in mission.robots)
        assert all(shape.inner.area > 0 for shape in mission.regions.values())
        assert {name for f in mission.formula for name in f.atoms()} <= set(mission.propositions)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_bytes(encoding, tmp_path):
    def load(seed):
        rng, data = random.Random(seed), bytearray(example_path("patrol").read_text(), encoding)
        at = rng.randrange(len(data))
        data[at : at + 1] = rng.randbytes(rng.randrange(3))
        (tmp_path / "mission.yaml").write_bytes(data)
        return load_mission(tmp_path / "mission.yaml")

    assert all(mission.robots for mission in accepted(load, range(200)))


def test_formulae():
    names = {name: name for name in ("a", "r1.b", "Goal")}
    texts = mutations("GF a & (r1.b U !Goal) -> [](<> a || true) W Fa", ROUNDS)
    for formula in accepted(lambda text: parse_formula(text, names), texts):
        assert parse_formula(str(formula), names) == formula


def test_inequalities():
    texts = mutations(
        "distance(a, b)**2 / exp(a.x) <= sqrt(b.y - 1) - min(a.y**0.5, 2 * 3)", ROUNDS
    )
    points = np.random.default_rng(0).integers(-2, 3, (2, 6, 2)).astype(float)
    for inequality in accepted(lambda text: parse_inequality(text, {"a": 0, "b": 1}), texts):
        values, gradients = inequality.value_and_gradient(points)
        assert np.isfinite(gradients).all()
        np.testing.assert_allclose([inequality.value(points[:, k]) for k in range(6)], values)
