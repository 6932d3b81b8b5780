import json

import pytest

from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.replay import replay
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.step import Step

OTHER_GAIN = "controller: {gain: 0.5}"


def test_our_bag_replays_exactly(recorded, team):
    result = replay(team(), recorded[0])
    assert (result.difference, result.steps, result.largest, result.warnings) == (None, 201, 0, ())


def test_a_changed_gain_shows_as_a_differing_command(recorded, team):
    result = replay(team(OTHER_GAIN), recorded[0])
    sample = recorded[1][result.steps - 1]
    assert (result.difference.t, result.difference.robot) == (sample.t, "drone")
    assert result.difference.recorded == tuple(sample.commands[0]) != result.difference.replayed
    assert "changed" in result.warnings[0]


@pytest.mark.parametrize("wrong", [2e-6, float("nan")])
def test_the_first_differing_command_is_reported(entries, write_bag, team, wrong):
    for topic, t, message in entries:
        if topic == "/ltl_cbf/step" and t > 0.99:
            step = json.loads(message.data)
            step["commands"][1][1] += wrong
            message.data = json.dumps(step)
    difference = replay(team(), write_bag(entries)).difference
    assert (difference.t, difference.robot) == (1, "rover")


def test_a_phase_may_be_logged_after_its_step(entries, write_bag, team):
    late = [(topic, t + 0.1 * topic.endswith("phase"), message) for topic, t, message in entries]
    assert replay(team(), write_bag(late)).difference is None


def test_a_phase_inside_a_live_step_needs_no_phase_topic(entries, write_bag, team):
    phases = {t: message.data for topic, t, message in entries if topic == "/ltl_cbf/phase"}
    steps = [entry for entry in entries if entry[0] == "/ltl_cbf/step"]
    for _, t, message in steps:
        if t in phases:
            message.data = json.dumps(json.loads(message.data) | {"new_phase": phases[t]})
    result = replay(team(), write_bag(steps))
    assert (result.difference, result.steps) == (None, 201)


def test_a_missing_phase_is_named(entries, write_bag, team):
    entries.remove(next(entry for entry in entries if entry[0] == "/ltl_cbf/phase"))
    with pytest.raises(RecordError, match="ltl_cbf/phase"):
        replay(team(), write_bag(entries))


def test_poses_and_commands_alone_go_through_the_planner_too(entries, write_bag, team):
    bag = write_bag([entry for entry in entries if "ltl_cbf" not in entry[0]])
    result = replay(team(), bag)
    assert (result.difference, result.steps) == (None, 201)
    assert replay(team(OTHER_GAIN), bag).difference


def test_another_team_is_refused(recorded):
    alone = parse_mission("robots: {drone: {start: [0, 0], max_speed: 1}}\nformula: 'true'")
    with pytest.raises(RecordError, match="2 robots, and the mission 1"):
        replay(alone, recorded[0])


def test_a_restarted_controller_has_forgotten_its_speed(write_bag):
    mission = parse_mission("""
robots: {r: {start: [0, 0], max_speed: 1, max_accel: 1}}
regions: {goal: {center: [3, 0], radius: 0.3}}
formula: F goal
""")
    phase, poses, entries = MissionRunner(mission).phase, mission.start_poses, []
    for count in range(40):
        t, first = count / 50, {}
        if count % 20 == 0:
            controller = Controller(mission)
            first = {"new_phase": phase.to_json(), "new_frames": ["map"]}
        commands = controller.step(t, poses, phase)
        step = Step(t, poses, commands, phase.serial)
        text = step.to_json(bookmark={"sequence": count + 1}, **first)
        entries.append(("/ltl_cbf/step", t, messages.build(messages.STRING, text)))
        poses[:, :2] += commands / 50
    result = replay(mission, write_bag(entries))
    assert (result.steps, result.largest, result.warnings) == (40, 0, ())
