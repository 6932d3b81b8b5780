from ltl_cbf_controller.mission.colours import GREEN, RED, SOLID, region_colours
from ltl_cbf_controller.mission.reading.reader import parse_mission


def test_only_what_is_never_asked_for_is_red():
    names = ["goal", "pond", "door", "bell", "wall"]
    discs = {name: {"center": [3 * i, 5], "radius": 1} for i, name in enumerate(names)}
    mission = parse_mission(f"""
robots: {{r: {{start: [0, 0], max_speed: 1}}}}
regions: {discs}
obstacles: [wall]
formula: G !pond & (!door U goal) & G(bell -> F door)
""")
    assert list(region_colours(mission).values()) == [GREEN, RED, GREEN, GREEN, SOLID]
