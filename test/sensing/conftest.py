import pytest
import yaml

from ltl_cbf_controller.mission.reading.reader import parse_mission

ROOM = """
workspace: {min: [0, 0], max: [6, 4]}
robots:
  r1: {start: [0.7, 2, 0], model: unicycle, max_speed: 1, max_turn_rate: 2.5, max_accel: 1.5,
       max_turn_accel: 5, radius: 0.25, lidar: {range: 4}}
regions: {goal: {center: [5.3, 2], radius: 0.3}}
formula: F goal
controller: {rate: 10}
"""


def merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    both = old | {key: merged(old.get(key), value) for key, value in new.items()}
    return {key: value for key, value in both.items() if value is not None}


@pytest.fixture(scope="session")
def seeing():
    """A robot with a lidar in a small room. `changes` is merged in; null removes a key."""

    def build(changes="{}"):
        spec = merged(yaml.safe_load(ROOM), yaml.safe_load(changes))
        for name, robot in spec["robots"].items():
            spec["robots"][name] = merged(spec["robots"]["r1"], robot)
        return parse_mission(yaml.safe_dump(spec, sort_keys=False))

    return build
