"""A day's jobs for a fleet, judged by Spot on the true positions.

They come at random, at about three quarters of what the fleet can do. Most are loads to carry; some
bring regions and rules of their own, some cannot be done, and some are cancelled.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.driving import mission_of
from benchmarks.fleet import memory, peak_memory
from benchmarks.formulae import accepts, spot
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.simulation.localiser import Localiser
from ltl_cbf_controller.simulation.plant import Plant

WIDTH, HEIGHT, STATIONS, STEP = 24.0, 16.0, 8, 0.1
SECONDS_A_JOB = 60.0  # for each robot, between arrivals
OPEN = ("queued", "running")


@dataclass
class Order:
    at: float
    request: dict[str, Any]
    first: list[float]  # where it begins
    wanted: str = "met"
    taker: str = ""  # under the rule `nearest`
    word: list[frozenset[str]] = field(default_factory=list)  # what was true while it ran


def warehouse(robots: int) -> dict[str, Any]:
    robot = {"model": "unicycle", "max_speed": 1.2, "max_turn_rate": 2.5, "radius": 0.2}
    robot |= {"max_accel": 1.5, "max_turn_accel": 5}
    starts = ([4 + i % 2, 1 + 1.4 * (i // 2), 0] for i in range(robots))
    stations = {
        f"{kind}{k}": {"center": [x, 1 + 2 * k], "radius": 0.5}
        for kind, x in (("shelf", 0.8), ("desk", WIDTH - 0.8))
        for k in range(STATIONS)
    }
    racks = {f"rack{k}": {"min": [8, 2.5 + 4 * k], "max": [16, 3.5 + 4 * k]} for k in range(3)}
    return {
        "workspace": {"min": [0, 0], "max": [WIDTH, HEIGHT]},
        "robots": {f"r{i}": robot | {"start": start} for i, start in enumerate(starts)},
        "regions": stations | racks | {"wet": {"center": [19, 8], "radius": 0.8}},
        "obstacles": list(racks),
        "actions": {
            "load": {"in": [f"shelf{k}" for k in range(STATIONS)], "seconds": 3},
            "unload": {"in": [f"desk{k}" for k in range(STATIONS)], "seconds": 2},
        },
        "formula": "G !any.wet",
        "controller": {"rate": 1 / STEP, "pose_error": 0.02},
        "simulation": {"wander": True},
    }


def orders(robots: int, count: int) -> Iterator[Order]:
    rng, t = np.random.default_rng(0), 0.0
    for number in range(count):
        t += rng.exponential(SECONDS_A_JOB / robots)
        (shelf, desk), draw = rng.integers(STATIONS, size=2).tolist(), rng.random()
        formula = f"F(shelf{shelf} & load & F(desk{desk} & unload))"
        order = Order(t, {"name": f"j{number}", "formula": formula}, [0.8, 1 + 2 * shelf])
        place = {"center": [rng.uniform(9, 15), 1 + 4 * rng.integers(4).item()], "radius": 0.35}
        if draw < 0.1:
            order.request |= {"formula": "F spot", "regions": {"spot": place}}
            order.first = place["center"]
        elif draw < 0.2:
            order.request |= {"formula": f"{formula} & G !spot", "regions": {"spot": place}}
        elif draw < 0.25:
            order.request |= {"formula": "F wet"} if draw < 0.225 else {"within": 10}
            order.wanted = "refused"
        elif draw < 0.3:
            order.wanted = "cancelled"
        yield order


def day(robots: int = 20, count: int = 1000, rule: str = "soonest") -> dict[str, Any]:
    """With the rule `nearest`, the oldest job is sent to the nearest robot that has none."""
    spec = warehouse(robots)
    runner, plant = MissionRunner(mission := mission_of(spec)), Plant(mission)
    localiser, coming, waiting = Localiser(mission), deque(orders(robots, count)), deque[Order]()
    sent: dict[str, Order] = {}
    answers, durations, resident, steps = [], [], [], []
    false = otherwise = 0
    while coming or waiting or sent:
        t = len(steps) * STEP
        while coming and coming[0].at <= t:
            waiting.append(coming.popleft())
        while waiting and (takers := _takers(plant, waiting[0], sent, rule)):
            order, began = waiting.popleft(), time.perf_counter()
            sent[runner.add_job(**order.request, robots=takers)] = order
            answers.append(time.perf_counter() - began)
        began = time.perf_counter()
        commands = runner.step(t, localiser.measure(plant.poses))
        steps.append(time.perf_counter() - began)
        for name, order in list(sent.items()):
            status = runner.jobs[name]
            _watch(spec, order, status.robot, plant, runner)
            if order.wanted == "cancelled" and t > order.at + 8:
                runner.cancel_job(name)
            if status.state not in OPEN or t > order.at + 3600:
                durations += [t - order.at] * (status.state == "met")
                false += status.state == "met" and not _holds(sent[name])
                otherwise += status.state != sent.pop(name).wanted
                resident.append(memory())
        plant.advance(localiser.as_driven(commands), STEP)
    return {
        "rule": rule,
        "mission": runner.verdict().outcome,
        "false successes": false,
        "ended otherwise": otherwise,
        "mean time to finish, s": f"{np.mean(durations):.1f}",
        "answer, p99 (s)": f"{np.percentile(answers, 99):.3f}",
        "step, p99 / longest (s)": f"{np.percentile(steps, 99):.3f} / {max(steps):.2f}",
        "median MB in each quarter": [int(np.median(own)) for own in np.array_split(resident, 4)],
        "peak MB": peak_memory(),
    }


def _takers(plant: Plant, order: Order, sent: dict[str, Order], rule: str) -> str | list[str]:
    if rule == "soonest" or order.wanted == "refused":
        return "all"
    busy = {one.taker for one in sent.values()}
    distances = np.hypot(*(plant.poses[:, :2] - order.first).T)
    idle = [name for name in (f"r{i}" for i in distances.argsort()) if name not in busy]
    order.taker = idle[0] if idle else ""
    return idle[:1]


def _watch(
    spec: dict[str, Any], order: Order, robot: str | None, plant: Plant, runner: MissionRunner
) -> None:
    if robot is None:
        order.word.clear()
        return
    regions = spec["regions"] | order.request.get("regions", {})
    position, done = plant.poses[int(robot[1:]), :2], runner.events.done if runner.events else ()
    true = {name.partition(".")[2] for name in done if name.startswith(f"{robot}.")}
    true |= {
        name
        for name, disc in regions.items()
        if name in order.request["formula"]
        and np.hypot(*(position - disc["center"])) <= disc["radius"]
    }
    if order.word[-1:] != [true]:
        order.word.append(frozenset(true))


def _holds(order: Order) -> bool:
    formula = spot.formula(order.request["formula"])
    atoms = list(map(str, spot.atomic_prop_collect(formula)))
    word = [*order.word, order.word[-1] - {"load", "unload"}]
    letters = ["&".join("!" * (atom not in true) + atom for atom in atoms) for true in word]
    return accepts(formula, letters, letters[-1:])
