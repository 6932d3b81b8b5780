"""A user's program, written against the members that commit 5cbc68d added to the public names.

It stands for programs that we cannot see, so it is only ever added to.
"""

from pathlib import Path

import numpy as np

from ltl_cbf_controller import MissionRunner, load_mission, verify

FILES = Path(__file__).parent / "5cbc68d"
ANGLES = np.linspace(-np.pi, np.pi, 180, endpoint=False)


def ranges_in_the_room(x, y, yaw):
    ways = np.exp(1j * (ANGLES + yaw + 1e-9))
    across = np.where(ways.real > 0, 4 - x, -x) / ways.real
    return np.minimum(across, np.where(ways.imag > 0, 3 - y, -y) / ways.imag)


def run_an_errand():
    mission = load_mission(FILES / "errand.yaml")
    runner, poses, done = MissionRunner(mission), mission.start_poses, []
    for step in range(300):
        t, (x, y, yaw) = step / 10, poses[0]
        runner.set_input(name="call", value=step == 3)
        runner.sense(t=t, robot="r1", angles=ANGLES, ranges=ranges_in_the_room(x, y, yaw))
        speed, turn = runner.step(t, poses)[0]
        poses[0] += np.array([speed * np.cos(yaw), speed * np.sin(yaw), turn]) / 10
        if (action := runner.actions.get("r1")) and action not in done:
            done.append(action)
            if action == "load":
                runner.finish_action(robot="r1", success=True)
        if len(done) == 2 and runner.finished:
            break
    return done, runner.verdict().outcome


def clock_of(record):
    return verify(load_mission(FILES / "errand.yaml"), FILES / record).clock
