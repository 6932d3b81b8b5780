"""Differential drives with mass, wheels and contact, under pose noise and delay."""

from collections import deque

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.mission.reading.reader import parse_mission

mujoco = pytest.importorskip("mujoco", reason="needs MuJoCo, from the extra `test`")

MISSION = """
workspace: {min: [0, 0], max: [6, 4]}
robots:
  r0: &base
    model: unicycle
    start: [1, 1, 0]
    max_speed: 1.5
    max_turn_rate: 1.5
    max_accel: 1.5
    max_turn_accel: 4
    radius: 0.15
  r1: {<<: *base, start: [5, 3, 3]}
regions:
  low: {min: [2.9, 0], max: [3.1, 1.55]}
  high: {min: [2.9, 2.45], max: [3.1, 4]}
  west: {min: [0.4, 0.5], max: [1.4, 3.5]}
  east: {min: [4.6, 0.5], max: [5.6, 3.5]}
obstacles: [low, high]
formula: G F r0.west & G F r0.east & G F r1.west & G F r1.east
controller: {rate: 20, delay: 0.1, pose_error: 0.05}
"""
UNMAPPED = """
workspace: {min: [0, 0], max: [6, 4]}
robots:
  r0: {model: unicycle, start: [0.7, 2], max_speed: 0.8, max_turn_rate: 1.5, max_accel: 1,
       max_turn_accel: 4, radius: 0.15, lidar: {range: 2}}
regions: {goal: {center: [5.3, 2], radius: 0.3}}
formula: F goal
controller: {rate: 10, delay: 0.05}
simulation: {surprises: [{min: [2, 0], max: [2.2, 2.8]}, {min: [3.6, 1.4], max: [4, 4]}]}
"""
NOISE, DELAY_STEPS = 0.02, 2  # standard deviation in metres; 100 ms
WHEEL, HALF_TRACK, PHYSICS_STEP = 0.04, 0.1, 0.0025
WALLS = [(-0.1, 0, 0, 4), (6, 0, 6.1, 4), (0, -0.1, 6, 0), (0, 4, 6, 4.1)]


def wall(left, bottom, right, top):
    middle = f"{(left + right) / 2} {(bottom + top) / 2} .2"
    return f'<geom type="box" pos="{middle}" size="{(right - left) / 2} {(top - bottom) / 2} .2"/>'


def base(robot, rays):
    """A disc on two driven wheels and two frictionless casters."""
    x, y, yaw = robot.start
    sides = "".join(
        f"""<geom size=".015" pos="{side * 0.11} 0 -.0245" mass=".01" condim="1" priority="1"/>
        <body pos="0 {side * HALF_TRACK} 0">
          <joint name="{robot.name}_{side}" axis="0 1 0" armature=".001"/>
          <geom size="{WHEEL}" mass=".1"/>
        </body>"""
        for side in (1, -1)
    )
    sides += "".join(
        f'<site name="ray{k}" pos="0 0 .05" zaxis="{np.cos(angle)} {np.sin(angle)} 0"/>'
        for k, angle in enumerate(rays)
    )
    return f"""<body pos="{x} {y} {WHEEL}" euler="0 0 {yaw}"><freejoint/>
      <geom type="cylinder" size="{robot.radius} .02" mass="3"/>{sides}</body>"""


def world(mission, rays=()):
    solids = [mission.regions[name].inner.bounds for name in mission.obstacles]
    solids += [surprise.shape.inner.bounds for surprise in mission.simulation.surprises]
    parts = [*(wall(*box) for box in solids + WALLS), *(base(r, rays) for r in mission.robots)]
    sensors = [f'<rangefinder site="ray{k}"/>' for k in range(len(rays))]
    motors = [
        f'<velocity joint="{robot.name}_{side}" kv=".2" forcerange="-.5 .5"/>'
        for robot in mission.robots
        for side in (1, -1)
    ]
    return mujoco.MjModel.from_xml_string(
        f"""<mujoco><compiler angle="radian"/>
        <option timestep="{PHYSICS_STEP}" integrator="implicitfast"/>
        <worldbody><geom name="floor" type="plane" size="9 9 1"/>{"".join(parts)}</worldbody>
        <actuator>{"".join(motors)}</actuator><sensor>{"".join(sensors)}</sensor></mujoco>"""
    )


def advance(model, data, commands, seconds):
    (speed, turn), floor = commands.T, model.geom("floor").id
    data.ctrl[:] = np.c_[speed - HALF_TRACK * turn, speed + HALF_TRACK * turn].ravel() / WHEEL
    for _ in range(round(seconds / PHYSICS_STEP)):
        mujoco.mj_step(model, data)
        assert (data.contact.geom == floor).any(axis=1).all(), f"contact at {data.time:.2f} s"


@pytest.mark.slow
def test_a_patrol_through_a_door_makes_no_contact():
    mission = parse_mission(MISSION)
    model, runner, rng = world(mission), MissionRunner(mission), np.random.default_rng(0)
    data = mujoco.MjData(model)
    pending, xs = deque([np.zeros((2, 2))] * DELAY_STEPS), []
    while not runner.finished and data.time < 300:
        x, y, _, w, _, _, z = data.qpos.reshape(2, -1)[:, :7].T
        xs.append(x.copy())
        poses = np.c_[x, y, 2 * np.arctan2(z, w)] + rng.normal(0, NOISE, (2, 3))
        pending.append(runner.step(data.time, poses))
        advance(model, data, pending.popleft(), mission.settings.step)
    assert runner.verdict().outcome == "met"
    assert np.abs(np.diff(xs, axis=0)).max() / mission.settings.step > 1.3
    for x in np.array(xs).T:
        ends = (x > 4.6)[(x < 1.4) | (x > 4.6)]
        assert np.count_nonzero(np.diff(ends)) >= 6


def test_rangefinders_lead_through_a_chicane_that_is_on_no_map():
    mission, angles = parse_mission(UNMAPPED), np.linspace(-np.pi, np.pi, 120, endpoint=False)
    model, runner = world(mission, angles), MissionRunner(mission)
    data, ys = mujoco.MjData(model), []
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_SENSOR  # but for once a step
    while not runner.finished and data.time < 60:
        model.opt.disableflags ^= mujoco.mjtDisableBit.mjDSBL_SENSOR
        mujoco.mj_forward(model, data)
        model.opt.disableflags ^= mujoco.mjtDisableBit.mjDSBL_SENSOR
        runner.sense(
            data.time, "r0", angles, np.where(data.sensordata < 0, np.inf, data.sensordata)
        )
        x, y, _, w, _, _, z = data.qpos[:7]
        ys.append(y)
        advance(model, data, runner.step(data.time, [x, y, 2 * np.arctan2(z, w)]), 0.1)
    assert runner.verdict().outcome == "met"
    assert max(ys) > 2.95
    assert min(ys) < 1.25
