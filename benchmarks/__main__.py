"""Runs the benchmarks and prints their figures as Markdown tables."""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

from benchmarks import (
    actions,
    combined,
    doors,
    fleet,
    groups,
    jobs,
    late_inputs,
    lifelong,
    onboard,
    outages,
    outcomes,
    planning,
    scanners,
    sensing,
)

Row = dict[str, Any]
Result = TypeVar("Result")
TIMED = ("steps", "scaling", "lifelong", "planning", "groups", "jobs", "sensing", "onboard", "ros")
GENERATED = (
    "teams",
    "heavy",
    "together",
    "drift",
    "surprises",
    "doors",
    "formulae",
    "noise",
    "actions",
    "late",
    "scanners",
    "outages",
    "combined",
)
PARTS = (*TIMED, *GENERATED)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    parser.add_argument("--maps", nargs="+", type=Path, default=[], help="Nav2 map files to use")
    parser.add_argument("--teams", type=int, default=200, help="generated team missions")
    parser.add_argument("--heavy", type=int, default=300, help="those with inertia and noise")
    parser.add_argument("--together", type=int, default=150, help="coupled ones, and in aisles")
    parser.add_argument("--drifting", type=int, default=60, help="systems with drift")
    parser.add_argument("--surprises", type=int, default=200, help="those with lidars and people")
    parser.add_argument("--doors", type=int, default=200, help="patrols through doors")
    parser.add_argument("--formulae", type=int, default=400, help="random formulae")
    parser.add_argument("--noisy", type=int, default=2000, help="runs with noise")
    parser.add_argument("--actions", type=int, default=300, help="formulae with inputs and actions")
    parser.add_argument("--late", type=int, default=1000, help="inputs at the worst moment")
    parser.add_argument("--scanners", type=int, default=1000, help="the same with odd scans")
    parser.add_argument("--outages", type=int, default=1000, help="networks that fail")
    parser.add_argument("--combined", type=int, default=300, help="those with every feature")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    parts = args.parts or PARTS
    if "steps" in parts:
        sizes = (2, 10, 20, 50)
        _table("Step time", (_alone(fleet.side_by_side, n) for n in sizes))
        _table("With inertia", (_alone(fleet.side_by_side, n, "auto", True) for n in sizes))
        _table("With solver: osqp", (_alone(fleet.side_by_side, n, "osqp") for n in (20, 50)))
    if "scaling" in parts:
        _table("Large fleets", (_alone(fleet.scaling, n) for n in (20, 50, 100, 200)))
    if "lifelong" in parts:
        fleets = [(count, model) for model in lifelong.MODELS for count in (20, 50, 100)]
        _table("Fleets that never stop", (_alone(lifelong.run, *one) for one in fleets))
    if "planning" in parts:
        _table("Planning", planning.planning_times(args.maps))
        _table("Start-up", [planning.start_up()])
        _table("Time taken", [planning.optimality(50)])
    if "groups" in parts:
        _table("Teams", (_alone(groups.teams, *one) for one in ((100, 4), (100, 2), (20, 2))))
        _table("A muster", (_alone(groups.muster, n) for n in (6, 50)))
    if "jobs" in parts:
        _table("Jobs", (_alone(jobs.day, 20, 1000, rule) for rule in ("soonest", "nearest")))
    if "sensing" in parts:
        _table("Step time with lidars", (_alone(sensing.step_time, n) for n in (1, 10)))
        _table("An hour among people", [_alone(sensing.memory, 60)])
    if "onboard" in parts:
        _table("A robot's own step", (_alone(onboard.step_time, n) for n in (1, 10)))
        _table("The base", (_alone(onboard.base_load, n) for n in (10, 50, 200, 500)))
    if "ros" in parts:
        print("\n## Over ROS 2\n", flush=True)
        subprocess.run([sys.executable, "-m", "benchmarks.ros_loop"], check=True)
    if "teams" in parts:
        _table("Teams", _shares(partial(outcomes.team_outcome, maps=args.maps), args.teams))
    if "heavy" in parts:
        outcome = partial(outcomes.heavy_team_outcome, maps=args.maps)
        _table("Teams with inertia, delay and noise", _shares(outcome, args.heavy))
    if "together" in parts:
        _table("Coupled teams", _shares(outcomes.coupled_outcome, args.together))
        _table("One-lane aisles", _shares(outcomes.aisle_outcome, args.together))
    if "drift" in parts:
        _table("Systems with drift", _shares(outcomes.drift_outcome, args.drifting))
    if "surprises" in parts:
        _table("Surprises and people", _shares(outcomes.surprise_outcome, args.surprises))
    if "doors" in parts:
        patrols = list(_results(doors.run, args.doors))
        _table("Doors, with wandering poses", [doors.figures(patrols)])
        _table("Patrols that are not met", doors.failures(patrols))
    if "formulae" in parts:
        _table("Random formulae", _shares(outcomes.formula_outcome, args.formulae))
    if "noise" in parts:
        _table("Formulae under noise", _shares(outcomes.noisy_outcome, args.noisy))
    if "actions" in parts:
        _table("Inputs and actions", _shares(actions.outcome, args.actions))
    if "late" in parts:
        _table("Inputs at the worst moment", _shares(late_inputs.outcome, args.late))
    if "scanners" in parts:
        _table("Late inputs and odd scans", _shares(scanners.outcome, args.scanners))
    if "outages" in parts:
        _table("Networks that fail", _shares(outages.outcome, args.outages))
    if "combined" in parts:
        _table("Every feature at once", _shares(combined.outcome, args.combined))


def _alone(measure: Callable[..., Row], *arguments: Any) -> Row:
    """In a fresh process, so that memory and caches are this measurement's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def _results(run: Callable[[int], Result], count: int) -> Iterator[Result]:
    """For each seed, in order."""
    with ProcessPoolExecutor() as pool:
        for seed, result in enumerate(pool.map(run, range(count))):
            yield result
            if sys.stderr.isatty():
                print(f"{seed + 1} of {count}", end="\r", file=sys.stderr)


def _shares(outcome: Callable[[int], str], count: int) -> Iterator[Row]:
    seeds: dict[str, list[int]] = {}
    for seed, result in enumerate(_results(outcome, count)):
        seeds.setdefault(result, []).append(seed)
    for result, number in Counter({key: len(found) for key, found in seeds.items()}).most_common():
        share = f"{number / count:.1%}"
        yield {"outcome": result, "missions": number, "share": share, "seeds": seeds[result][:5]}


def _table(title: str, rows: Iterable[Row]) -> None:
    print(f"\n## {title}\n", flush=True)
    for i, row in enumerate(rows):
        if i == 0:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


if __name__ == "__main__":
    main()
