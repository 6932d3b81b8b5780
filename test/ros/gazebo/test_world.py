import math
import shlex
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from shapely import affinity

from ltl_cbf_controller.mission.model import OccupancyMap
from ltl_cbf_controller.mission.reading.examples import example_names, example_path
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.ros.gazebo import bridge
from ltl_cbf_controller.ros.gazebo.world import gazebo_arguments, world_sdf
from ltl_cbf_controller.ros.launching.ramp import Ramp
from ltl_cbf_controller.ros.launching.scene import moving_parts
from ltl_cbf_controller.wire.scan import scan_frame

MISSION = parse_mission("""
workspace: {min: [-1, 0], max: [9, 6]}
robots:
  world: {start: [0, 1], max_speed: 1}
  puck: {start: [0, 3], max_speed: 1, radius: 0.3, ros: {cmd_type: TwistStamped}}
  floor:
    model: unicycle
    start: [1, 5, 1.5]
    max_speed: 0.5
    max_turn_rate: 2
    radius: 0.2
    ros: {pose_type: Odometry}
regions:
  küche: {center: [8, 1], radius: 0.5}
  post: {center: [3, 1], radius: 0.25}
  crate: {min: [4, 2], max: [5, 4]}
  shelf: {polygon: [[6, 3], [8, 3], [8, 5], [7, 4], [6, 5]]}
obstacles: [post, crate, shelf]
formula: F any.küche
""")
SENSING = parse_mission("""
workspace: {min: [0, 0], max: [9, 6]}
robots:
  r1: {start: [1, 1], model: unicycle, max_speed: 1, max_turn_rate: 2, radius: 0.2,
       lidar: {range: 30.3, fov: 4, mount: [0.1, -0.05, 0.5]}, ros: {scan_topic: /eye}}
regions: {goal: {center: [8, 1], radius: 0.5}}
formula: F goal
simulation:
  surprises: [{min: [2, 2], max: [3, 3]}, {min: [5, 2], max: [6, 3], until: 9}]
""")
MARKUP = "</link><include>&'\"$(x)"
ODD_NAMES = replace(MISSION, regions={**MISSION.regions, MARKUP: MISSION.regions["küche"]})


def parsed(mission, lidars=False):
    """With the text of the walls' file in place of its path."""
    return ElementTree.fromstring(world_sdf(mission, lambda _, text: text, lidars)).find("world")


def wall_triangles(world):
    wall = world.find("model[@name='walls']/link/collision")
    rows = [line.split() for line in wall.findtext("geometry/mesh/uri").splitlines()]
    points = np.array([row[1:] for row in rows if row[0] == "v"], float) + numbers(wall, "pose")[:3]
    faces = [[int(word.split("/")[0]) - 1 for word in row[1:]] for row in rows if row[0] == "f"]
    return points[np.array(faces)]


def assert_walls_line(room, mission):
    """To 0.1 mm, facing inwards, and with their tops outside."""
    triangles = wall_triangles(parsed(mission))
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    upright = normals[:, 2] == 0
    faces = shapely.union_all(shapely.linestrings(triangles[upright, :, :2]), grid_size=1e-5)
    assert faces.hausdorff_distance(room.boundary) < 1e-4
    before = triangles.mean(axis=1) + 0.01 * normals
    assert (shapely.contains_xy(room, *before.T[:2]) == upright).all()
    assert (normals[~upright, 2] > 0).all()


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def footprint(part):
    shape = part.find("geometry")[0]
    if shape.tag == "box":
        x, y, _ = numbers(shape, "size")
        outline = shapely.box(-x / 2, -y / 2, x / 2, y / 2)
    elif shape.tag == "polyline":
        outline = shapely.Polygon([numbers(point, ".") for point in shape.iter("point")])
    else:
        outline = shapely.Point(0, 0).buffer(*numbers(shape, "radius"))
    x, y, *_, yaw = numbers(part, "pose")
    return affinity.translate(affinity.rotate(outline, yaw, (0, 0), use_radians=True), x, y)


def solids(world, model):
    parts = world.findall(f"model[@name='{model}']/link/collision")
    return shapely.union_all([footprint(part) for part in parts])


def sdformat_check(path):
    for tool in filter(None, map(shutil.which, ("gz", "ign"))):
        if subprocess.run([tool, "sdf", "--versions"], capture_output=True).returncode == 0:
            return subprocess.run([tool, "sdf", "-k", path], capture_output=True, text=True)
    pytest.skip("needs sdformat's command, `gz sdf` or `ign sdf`")


@pytest.mark.parametrize("name", ["odd names", *example_names()])
def test_sdformat_accepts_the_world(name, tmp_path):
    mission = ODD_NAMES if name == "odd names" else load_mission(example_path(name))
    text = world_sdf(mission, lambda file, _: str(tmp_path / file), lidars=True)
    (tmp_path / "world.sdf").write_text(text, encoding="utf-8")
    result = sdformat_check(tmp_path / "world.sdf")
    assert result.stdout.strip() == "Valid.", result.stderr
    # Gazebo reads gz_frame_id, which SDF does not know.
    assert all("gz_frame_id" in line for line in result.stderr.splitlines() if "Warning" in line)


def test_obstacles_are_solid_and_goals_are_not():
    obstacles = shapely.union_all([MISSION.regions[name].inner for name in MISSION.obstacles])
    assert solids(parsed(MISSION), "regions").symmetric_difference(obstacles).area < 1e-6


def test_walls_enclose_the_workspace_from_outside():
    assert_walls_line(MISSION.workspace.inner, MISSION)


def test_one_mesh_follows_a_turned_map():
    free = np.random.default_rng(1).random((9, 12)) > 0.3
    mission = replace(MISSION, workspace=None, map=OccupancyMap(free, 0.5, (2.0, -1.0, 0.7)))
    cells = shapely.union_all([shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(free)])
    cos, sin = 0.5 * math.cos(0.7), 0.5 * math.sin(0.7)
    room = affinity.affine_transform(cells, [cos, -sin, sin, cos, 2, -1])
    assert_walls_line(room, mission)
    assert len(parsed(mission).findall("model[@name='walls']/link/collision")) == 1


def test_only_surprises_that_are_always_there_are_solid():
    assert solids(parsed(SENSING), "surprises").bounds == pytest.approx((2, 2, 3, 3))
    assert moving_parts(SENSING) == "surprises that come or go"
    assert moving_parts(load_mission(example_path("office"))) == "people"
    assert not moving_parts(MISSION)


def test_a_lidar_is_the_missions_and_sees_walls_but_not_its_own_body():
    world, robot = parsed(SENSING, lidars=True), SENSING.robots[0]
    (sensor,) = world.iter("sensor")
    x, y, z, *_, yaw = numbers(sensor, "pose")
    assert (x, y, yaw) == robot.lidar.mount
    assert robot.radius < z < wall_triangles(world)[..., 2].max() / 1.5
    fan = [numbers(sensor, f"lidar/scan/horizontal/{end}_angle")[0] for end in ("min", "max")]
    assert fan == pytest.approx([-2, 2], abs=0.01)
    assert robot.lidar.range < np.float32(sensor.findtext("lidar/range/max")) < 31
    assert sensor.findtext("gz_frame_id") == scan_frame(robot)
    entry = bridge.settings(SENSING, lidars=True)[-1]
    assert (entry["gz_topic_name"], entry["ros_topic_name"]) == (sensor.findtext("topic"), "/eye")
    assert world.find("plugin[@name='gz::sim::systems::Sensors']") is not None
    assert "ensor" not in ElementTree.tostring(parsed(SENSING), encoding="unicode")


@pytest.mark.parametrize(("rate", "ticks"), [(10, 20), (30, 8), (50, 4), (250, 2)])
def test_the_clock_ticks_no_faster_than_it_must_and_in_step_with_the_loop(rate, ticks):
    world = parsed(replace(MISSION, settings=replace(MISSION.settings, rate=rate)))
    assert numbers(world, "physics/max_step_size") == pytest.approx([1 / rate / ticks])


@pytest.mark.parametrize("robot", MISSION.robots, ids=lambda robot: robot.name)
def test_a_robot_starts_in_its_place_and_fills_its_disc(robot):
    model = parsed(MISSION).find(f"model[@name='{bridge.model_name(robot)}']")
    x, y, *_, yaw = numbers(model, "pose")
    assert (x, y, yaw) == robot.start
    reach = [0]
    for link in model.iter("link"):
        offset = numbers(link, "pose")[:2] if link.find("pose") is not None else (0, 0)
        for part in link.iter("collision"):
            outline = shapely.get_coordinates(footprint(part)) + offset
            reach.append(np.linalg.norm(outline, axis=1).max())
    assert max(reach) == pytest.approx(robot.radius)


def test_the_drive_knows_its_wheels():
    model = parsed(MISSION).find("model[@name='robot_floor']")
    drive = model.find("plugin[@name='gz::sim::systems::DiffDrive']")
    for side, sign in (("left", 1), ("right", -1)):
        joint = model.find(f"joint[@name='{drive.findtext(f'{side}_joint')}']")
        wheel = model.find(f"link[@name='{joint.findtext('child')}']")
        (radius,), (track,) = numbers(drive, "wheel_radius"), numbers(drive, "wheel_separation")
        assert numbers(wheel, "collision/geometry/sphere/radius") == [radius]
        assert numbers(wheel, "pose") == pytest.approx([0, sign * track / 2, radius, 0, 0, 0])
        assert numbers(joint, "axis/xyz") == [0, 1, 0]


def test_each_bridged_topic_has_one_plugin():
    default_topics = {
        "gz-sim-diff-drive-system": ["cmd_vel", "odometry"],
        "gz-sim-velocity-control-system": ["cmd_vel"],
        "gz-sim-odometry-publisher-system": ["odometry", "pose"],
        "gz-sim-pose-publisher-system": ["pose"],
    }
    served = [
        f"/model/{model.get('name')}/{topic}"
        for model in parsed(MISSION).iter("model")
        for plugin in model.iter("plugin")
        for topic in default_topics[plugin.get("filename")]
        if topic != "odometry" or plugin.find("odom_topic") is None
    ]
    assert [served.count(entry["gz_topic_name"]) for entry in bridge.settings(MISSION)[1:]] == [
        1
    ] * 6


def test_names_stay_text():
    world = parsed(ODD_NAMES)
    assert any(part.get("name").endswith(MARKUP) for part in world.iter("visual"))
    assert world.find(".//include") is None


def test_a_shell_reads_the_path_as_one_word():
    path = "/tmp/my runs/$(echo x); 'a'.sdf"
    command = f"printf '%s\\n' {gazebo_arguments(path, gui=False)}"
    assert subprocess.check_output(command, shell=True, text=True).splitlines() == [
        "-r",
        "-s",
        path,
    ]
    assert shlex.split(gazebo_arguments(path, gui=True)) == ["-r", path]


def test_wheels_get_the_acceleration_limits_and_a_puck_is_ramped_by_the_relay():
    robots = tuple(replace(robot, max_accel=0.5) for robot in MISSION.robots)
    mission = replace(MISSION, robots=robots)
    drive = parsed(mission).find(".//plugin[wheel_radius]")
    limits = {child.tag: child.text for child in drive if "acceleration" in child.tag}
    assert limits == {"min_linear_acceleration": "-0.5", "max_linear_acceleration": "0.5"}
    assert [link.cmd_topic for link in bridge.links(mission)[1:]] == [
        "gazebo/puck/cmd_vel",
        "floor/cmd_vel",
    ]
    ramp = Ramp(robots[1])
    ramp.command = 0.6, 0.8, 0.0
    speeds = [ramp.at(second * 10**9) for second in (5, 6, 9)]
    assert np.array(speeds) == pytest.approx(np.array([(0, 0, 0), (0.3, 0.4, 0), (0.6, 0.8, 0)]))
