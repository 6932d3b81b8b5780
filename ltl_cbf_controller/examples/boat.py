"""A ferry crosses a river for ever, round an island, in a current that is fastest in midstream.

Run it with `python -m ltl_cbf_controller.examples.boat`.
"""

import numpy as np

from ltl_cbf_controller import ControlAffineSystem, MissionRunner, system_mission

WIDTH = 20.0
RATE = 10.0


def main() -> int:
    boat = ControlAffineSystem(
        f=lambda x: [0.8 * np.sin(np.pi * x[1] / WIDTH), 0.0],
        g=lambda x: np.eye(2),
        state_bounds=([0, 0], [30, WIDTH]),
        input_bounds=([-1.5, -1.5], [1.5, 1.5]),
    )
    x = np.array([10.0, 2.0])
    mission = system_mission(
        boat,
        start=x,
        propositions={
            "south": lambda x: 1.0 - np.hypot(x[0] - 10, x[1] - 2),
            "north": lambda x: 1.0 - np.hypot(x[0] - 14, x[1] - 18),
            "island": lambda x: 1 - ((x[0] - 13) / 5) ** 2 - ((x[1] - 10) / 2) ** 2,
        },
        formula="G F north & G F south & G !island",
        rate=RATE,
    )
    runner, step = MissionRunner(mission), 0
    while not runner.finished:
        x = boat.advance(x, runner.step(step / RATE, x), 1 / RATE)
        step += 1
    print(runner.verdict())
    return runner.verdict().exit_status


if __name__ == "__main__":
    raise SystemExit(main())
