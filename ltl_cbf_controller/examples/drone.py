"""A drone inspects the top of a mast and lands behind it, never near the mast or a power line.

Run it with `python -m ltl_cbf_controller.examples.drone`.
"""

import numpy as np

from ltl_cbf_controller import ControlAffineSystem, MissionRunner, system_mission

RATE = 50.0


def main() -> int:
    drone = ControlAffineSystem(
        f=lambda x: np.zeros(3),
        g=lambda x: np.eye(3),
        state_bounds=([0, 0, 0], [12, 12, 8]),
        input_bounds=([-2, -2, -0.5], [2, 2, 1]),
    )
    x = np.array([1.0, 6.0, 0.5])
    mission = system_mission(
        drone,
        start=x,
        propositions={
            "view": lambda x: 0.8 - np.sqrt((x[0] - 6) ** 2 + (x[1] - 6) ** 2 + (x[2] - 6.5) ** 2),
            "pad": lambda x: np.minimum(1 - np.hypot(x[0] - 10, x[1] - 6), 0.8 - x[2]),
            "mast": lambda x: np.minimum(1.5 - np.hypot(x[0] - 6, x[1] - 6), 5 - x[2]),
            "line": lambda x: 1.0 - np.hypot(x[0] - 3, x[2] - 3),
        },
        formula="F(view & F G pad) & G !(mast | line)",
        deadlines={"view": 15},
    )
    runner, step = MissionRunner(mission), 0
    while not runner.finished:
        x = drone.advance(x, runner.step(step / RATE, x), 1 / RATE)
        step += 1
    print(runner.verdict())
    return runner.verdict().exit_status


if __name__ == "__main__":
    raise SystemExit(main())
