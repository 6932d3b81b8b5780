import re
import unicodedata

import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import InRegion, Robot, RosLink
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.mission.settings import Settings
from ltl_cbf_controller.mission.shapes import Box, Disc, Polygon

CLEAN = """\
workspace: {min: [0, 0], max: [10, 10]}
robots:
  r1: {start: [1, 1], max_speed: 1.5}
  r2:
    model: unicycle
    start: [2, 1, 1.57]
    max_speed: 0.22
    max_turn_rate: 2.84
    radius: 0.11
    ros: {pose_topic: /tb/odom, pose_type: Odometry, cmd_type: TwistStamped, origin: [2, 1]}
regions:
  küche: {center: [8, 8], radius: 0.5}
  no: {min: [0, 4], max: [10, 5]}
  shelf: {polygon: [[3, 6], [5, 6], [5, 7], [3, 9]]}
obstacles: [shelf]
propositions:
  linked: distance(r1, r2) <= 2
formula:
  - F r1.küche & G F any.no
  - G(linked & !all.no)
deadlines: {r2.küche: 30}
period: 60
controller: {rate: 20, delay: 0.1, gain: 2, effort: {r1: 2, r2: [1, 4]}}
"""
ALONE = """\
robots: {r1: {start: [1, 1], max_speed: 1}}
regions: {a: {center: [3, 3], radius: 1}}
formula: F a
"""


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def refusal(text):
    with pytest.raises(MissionError) as caught:
        parse_mission(text)
    return str(caught.value)


@pytest.fixture
def load(tmp_path):
    def load(data):
        path = tmp_path / "mission.yaml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_mission(path)

    return load


def test_every_key_is_read(load, tmp_path):
    mission = load(CLEAN)
    link = RosLink("/tb/odom", "r2/cmd_vel", "Odometry", "TwistStamped", (2, 1, 0))
    assert mission.robots == (
        Robot("r1", (1, 1, 0), 1.5, RosLink("r1/pose", "r1/cmd_vel")),
        Robot("r2", (2, 1, 1.57), 0.22, link, "unicycle", 2.84, 0.11),
    )
    assert mission.regions == {
        "küche": Disc((8, 8), 0.5),
        "no": Box((0, 4), (10, 5)),
        "shelf": Polygon(((3, 6), (5, 6), (5, 7), (3, 9))),
    }
    assert [str(f) for f in mission.formula] == ["F r1.küche & G F any.no", "G(linked & !all.no)"]
    assert mission.propositions == {
        "r1.küche": InRegion("küche", (0,)),
        "r2.küche": InRegion("küche", (1,)),
        "any.no": InRegion("no", (0, 1)),
        "all.no": InRegion("no", (0, 1), every=True),
        "linked": mission.propositions["linked"],
    }
    assert mission.propositions["linked"].separation == -2
    assert mission.settings == Settings(20, 0.1, gain=2, effort={"r1": (2, 2), "r2": (1, 4)})
    assert (mission.workspace, mission.obstacles) == (Box((0, 0), (10, 10)), ("shelf",))
    assert (mission.deadlines, mission.period) == ({"r2.küche": 30}, 60)
    assert (mission.path,) == mission.files == (tmp_path / "mission.yaml",)
    assert not mission.warnings


def test_with_one_robot_a_region_is_a_proposition():
    mission = parse_mission(ALONE + "deadlines: {a: 5}\nobstacles:\ncontroller: {}")
    assert (list(mission.propositions), mission.deadlines) == (["r1.a"], {"r1.a": 5})
    assert mission.settings == Settings()
    assert "already has a deadline" in refusal(ALONE + "deadlines: {a: 5, r1.a: 6}")
    assert "also a region" in refusal(ALONE + "propositions: {a: r1.x > 1}")


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"{name} unmarked": CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "shift-jis comment": CLEAN.encode("cp1252") + "# 台所へ行く".encode("shift-jis"),
    "windows": changed("\n", "\r\n"),
    "old mac": changed("\n", "\r"),
    "tabs": changed("  ", "\t"),
    "tabs in one section": changed("  - ", "\t- "),
    "tab after colon": changed(": ", ":\t"),
    "trailing space": changed("\n", " \t\n"),
    "no-break spaces": changed(" ", "\xa0"),
    "zero width": changed("robots", "\u200brobots"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "markers": f"%YAML 1.2\n---\n{CLEAN}...\n",
    "empty last document": f"{CLEAN}---\n",
    "quoted numbers": changed("[1, 1], max_speed: 1.5", "['1', \"1\"], max_speed: ' 1.5'"),
    "other numbers": changed("[1, 1], max_speed: 1.5", "[+1., 01, -0], max_speed: 15e-1"),
    "tight commas": changed("[1, 1]", "[1,1,0]"),
    "letter case": changed("unicycle", "Unicycle").replace("Odometry", "ODOMETRY"),
    "spelt out": changed("1.5}", "1.5, model: Single Integrator}"),
    "full type name": changed("Odometry", "nav_msgs/msg/Odometry"),
    "closed polygon": changed("[3, 9]]", "[3, 9], [3, 6]]"),
    "one obstacle": changed("[shelf]", "shelf"),
    "symbols": changed("G(linked & !all.no)", "□(linked ∧ ¬all.no)"),
    "folded formula": changed("- G(linked &", "- >\n    G(linked\n    &"),
    "merge": changed("1], max_speed: 1.5}", "1], <<: [{max_speed: 1.5}, {max_speed: 9}]}"),
    "alias": changed("[0, 0], max: [10, 10]", "[0, 0], max: [&side 10, *side]"),
    "order": changed("{r1: 2, r2: [1, 4]}", "{r2: [1, 4], r1: 2}"),
}


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_other_ways_to_write_it_mean_the_same(load, data):
    assert load(data).fingerprint == parse_mission(CLEAN).fingerprint


def test_every_number_is_in_the_fingerprint():
    numbers = list(re.finditer(r"(?<![\w.])[\d.]*\d", CLEAN))
    texts = [f"{CLEAN[: m.start()]}{float(m[0]) + 0.01}{CLEAN[m.end() :]}" for m in numbers]
    assert len({parse_mission(text).fingerprint for text in texts}) == len(numbers) > 30


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius: 0.11", "raduis: 0.11", ":9: robots.r2.raduis: unknown key; did you mean radius?"),
        ("max_speed: 1.5", "Max_Speed: 1.5", "did you mean max_speed?"),
        ("max_speed: 1.5", "radius: 0", ":3: robots.r1: max_speed is missing"),
        ("center", "centre", "did you mean center?"),
        ("period: 60", "period: 60\nperiod: 6", ":23: period: is given twice, first on line 22"),
        ("period: 60", "period:", "period: has no value"),
        ("period: 60", "period: 60 s", "no unit, not '60 s'"),
        ("period: 60", "period: [60]", "a single value, not a list"),
        ("period: 60", "period:60", "a colon needs a space"),
        ("period: 60", "---\nperiod: 60", "a second YAML document"),
        ("period: 60", "period: *p", "alias *p"),
        ("period: 60", "period: &p [*p]", "alias *p"),
        ("period: 60", "period: 6\x00", ":22: the character"),
        ("period: 60", "```", "Markdown"),
        ("1.5}", ".nan}", "robots.r1.max_speed: expected a finite number"),
        ("1.5}", "1e999}", "beyond the limit"),
        ("1.5}", "0}", "must be positive"),
        ("1.5}", "1.5", "flow mapping from line 3"),
        ("1.5}", "1.5, max_turn_rate: 1}", "add `model: unicycle`"),
        ("    max_turn_rate: 2.84\n", "", "a unicycle needs max_turn_rate"),
        ("unicycle", "bicycle", "not one of single_integrator, unicycle"),
        ("0.11", "-0.11", "at least 0"),
        ("    radius", "\tradius", ":9: tabs and spaces are mixed"),
        ("1.5}", "1,5}", "max_speed: expected a finite number with no unit, not '1,5'; write"),
        ("0.22", "0,22", "decimal comma"),
        ("[1, 1]", "[1,5, 2,5]", "decimal comma"),
        ("[1, 1]", "[1,5,2,5]", "decimal comma"),
        ("[1, 1]", "[1,5, 2]", "decimal comma"),
        ("[1, 1]", "[1, -2,5]", "decimal comma"),
        ("[1, 1]", "[1,5; 2,5]", "; "),
        ("[8, 8]", "[8,5,8]", "decimal comma"),
        ("[1, 1]", "[1 1]", "not 1 value"),
        ("[8, 8]", "[8, 8, 0]", "expected [x, y], not 3 values"),
        ("/tb/odom", "/tb-3/odom", "is no ROS topic"),
        ("/tb/odom", "/r1/pose", "is already robots.r1.ros.pose_topic"),
        ("/tb/odom", "r2/cmd_vel", "no topic may be shared"),
        ("regions:", "  röbi: {start: [0, 0], max_speed: 1}\nregions:", "part of its ROS topics"),
        ("regions:", "  any: {start: [0, 0], max_speed: 1}\nregions:", "no robot can be called"),
        ("regions:", "regions:\n  a<b>: {min: [0, 0], max: [1, 1]}", "a name has only letters"),
        ("[8, 8], radius: 0.5", "[8, 8]", "this has center"),
        ("max: [10, 5]", "max: [10, 3]", "regions.no.max: [10.0, 3.0] must be above min"),
        ("[5, 6], [5, 7]", "[5, 7], [5, 6]", "regions.shelf.polygon: the outline crosses"),
        ("[5, 6], [5, 7]", "[3, 7]", "no area"),
        ("[5, 6], [5, 7], ", "", "three different corners"),
        ("[shelf]", "[shelves]", "obstacles[0]: unknown region 'shelves'; did you mean shelf?"),
        ("<= 2", "<= sqrt(r1.x - 2)", ":17: propositions.linked: linked is nan where the robots"),
        ("<= 2", "<= 1 / (r1.x - 1)", "linked is inf"),
        ("F r1.küche", "F küche", "Write r1.küche, any.küche or all.küche"),
        (
            "F r1.küche",
            "F r1.Küche",
            ":19: formula[0]: unknown region 'Küche'; did you mean küche?",
        ),
        ("F r1.küche", "F R1.küche", "unknown robot 'R1'; did you mean r1?"),
        ("F r1.küche", "F r1.linked", "write linked alone"),
        ("- G(linked", "- ! G(linked", "quotes"),
        ("- G(linked", "- !any.no U (linked", "quotes"),
        ("- G(linked", "- [](linked", "quotes"),
        ("- G(linked", "- &G (linked", "leading &"),
        ("r2.küche: 30", "r2.kuche: 30", "did you mean küche?"),
        ("r2.küche: 30", "r2.küche: -1", "must be positive"),
        ("rate: 20", "rate: 9", "below 10 Hz"),
        ("rate: 20", "rate: 2000", "beyond the limit"),
        ("delay: 0.1", "delay: 100", "in seconds"),
        ("delay: 0.1", "delay: -0.1", "at least 0"),
        ("gain: 2", "gain: 3.6", "the highest safe gain is 3.5"),
        ("gain: 2", "margin: 0", "controller.margin: must be positive"),
        ("gain: 2", "rho: 1", "below 1"),
        ("r1: 2", "r11: 2", "unknown robot; did you mean r1?"),
        ("[1, 4]", "[1, 0]", "must be positive"),
        ("[1, 4]", "[1, 4, 1]", "one weight"),
    ],
)
def test_one_mistake_gives_one_message_that_names_it(old, new, message):
    text = refusal(changed(old, new))
    assert message in text
    assert text.count("<mission>:") == 1, text


def test_all_problems_are_listed_in_the_order_of_the_file():
    text = changed("1.5}", "fast}").replace("[shelf]", "[x]").replace("G F any.no", "X any.on")
    lines = re.findall(r"<mission>:(\d+)", refusal(text.replace("rate: 20", "rate: 1")))
    assert lines == ["3", "15", "19", "19", "23"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "is empty"),
        ("- a\n- b", "key: value"),
        ("formula: F a", "robots is missing"),
        ("robots: {}\nformula: F a", "at least one robot"),
        (ALONE.replace("F a", "[]"), "formula: is empty"),
    ],
)
def test_files_that_hold_no_mission(text, message):
    assert message in refusal(text)


def test_files_that_cannot_be_read(load, tmp_path):
    for path in (tmp_path, tmp_path / "absent.yaml"):
        with pytest.raises(MissionError, match=f"cannot read {re.escape(str(path))}"):
            load_mission(path)
    with pytest.raises(MissionError, match="not valid utf-16"):
        load(CLEAN.encode("utf-16")[:-1])


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (CLEAN.encode("cp1252"), "read as Windows-1252"),
        (changed("linked & ", ""), ":17: propositions.linked: has no effect"),
        (changed("1.57", "90"), "radians"),
    ],
    ids=["code page", "unused inequality", "degrees"],
)
def test_warnings(load, data, warning):
    (found,) = load(data).warnings
    assert warning in found
