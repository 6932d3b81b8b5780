import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission

ROBOT = "robots: {r: {start: [0, 0], max_speed: 1}}\n"
START = ROBOT + "formula: G true\n"


def lines(pattern, count):
    return "".join(pattern.format(i=i, before=i - 1) + "\n" for i in range(1, count + 1))


def fleet(count):
    return (
        "robots:\n"
        + lines("  r{i}: {{start: [{i}, 0], max_speed: 1}}", count)
        + "regions:\n"
        + lines("  g{i}: {{center: [{i}, 5], radius: 0.4}}", count)
        + "formula:\n"
        + lines("  - F r{i}.g{i}", count)
    )


def chores(count):
    return (
        ROBOT
        + "regions: {g: {center: [1, 0], radius: 0.4}}\nactions:\n"
        + lines("  a{i}: {{in: g, seconds: 1}}", count)
        + "formula:\n"
        + lines("  - F a{i}", count)
    )


def simulated(key, count):
    return START + f"simulation:\n {key}:\n" + lines("  - {i}", count)


BEYOND = {
    "bytes": lambda: START + "#" * limits.FILE_BYTES,
    "levels": lambda: START + "period: " + "[" * 400_000,
    "20 levels": lambda: START + "period: " + "[" * 30 + "]" * 30,
    "values": lambda: START + "period: [" + "1," * 400_000 + "]",
    "aliases": lambda: "a0: &a0 [1]\n" + lines("a{i}: &a{i} [*a{before}, *a{before}]", 60),
    "written out": lambda: START + f"period: [&long {'0' * 100_000}{', *long' * 1000}]",
    "chained": lambda: (
        "formula: G true\nrobots:\n  r0: &a0 {start: [0, 0], max_speed: 1}\n"
        + lines("  r{i}: &a{i} {{<<: *a{before}}}", 30)
    ),
    "1,001 are more": lambda: fleet(limits.ROBOTS + 1),
    "5,001 are more": lambda: START + "regions:\n" + lines("  g{i}: 1", limits.REGIONS + 1),
    "inputs: 10,001": lambda: START + "inputs:\n" + lines("  i{i}: 1", limits.INPUTS + 1),
    "actions: 10,001": lambda: START + "actions:\n" + lines("  a{i}: 1", limits.ACTIONS + 1),
    "formula: 251 actions": lambda: chores(limits.ACTIONS_USED + 1),
    "surprises: 10,001": lambda: simulated("surprises", limits.SURPRISES + 1),
    "people: 2,001": lambda: simulated("people", limits.PEOPLE + 1),
    "corners": lambda: START + "regions:\n a:\n  polygon:\n" + lines("  - [{i}, 0]", 2001),
    "64 characters": lambda: START + f"regions: {{{'a' * 65}: 1}}",
    "100,000 characters": lambda: ROBOT + "formula:\n" + lines("- " + "true & " * 99 + "true", 200),
    "100 levels": lambda: ROBOT + "formula: " + "F(" * 40_000,
}


@pytest.mark.parametrize("case", BEYOND)
def test_past_a_limit_the_file_is_refused(case, tmp_path):
    path = tmp_path / "mission.yaml"
    path.write_text(BEYOND[case]())
    with pytest.raises(MissionError, match="limit") as caught:
        load_mission(path)
    message = str(caught.value).replace(str(path), "")
    assert case in message
    assert len(message) < 1000


def test_the_largest_fleet_loads():
    mission = parse_mission(fleet(limits.ROBOTS))
    assert len(mission.robots) == len(mission.propositions) == limits.ROBOTS


def test_the_most_actions_load():
    assert len(parse_mission(chores(limits.ACTIONS_USED)).propositions) == limits.ACTIONS_USED


@pytest.mark.parametrize("key", ["base_frame", "map_frame"])
@pytest.mark.parametrize("escape", [r"\0", r"\x01", r"\n", r"\e", r"\x85", r"\uffff"])
def test_a_frame_has_no_control_character(key, escape):
    text = START.replace("1}}", f'1, ros: {{pose_type: TF, {key}: "a%sb"}}}}}}')
    assert getattr(parse_mission(text % "/ü").robots[0].ros, key) == "a/üb"
    with pytest.raises(MissionError, match=f"{key}: .* control character") as caught:
        parse_mission(text % escape)
    assert str(caught.value).isprintable()


def test_a_flood_of_problems_is_cut_short():
    with pytest.raises(MissionError, match="stopped after 30 problems") as caught:
        parse_mission(fleet(200).replace("max_speed", "maxspeed"))
    assert len(str(caught.value).splitlines()) == limits.PROBLEMS + 1
