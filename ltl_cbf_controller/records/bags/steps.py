"""Mission time on the recorder's clock, by our controller's steps.

A recorder that subscribes late misses the first steps, and gets those that were kept for it all at
once. The poses of that time may be in the bag all the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.streams.flaws import Weight
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step

SURVEYED = 4000  # steps; more than the controller keeps for a late subscriber
BURST = 4.0  # times faster than their usual pace come the steps that were kept
FASTEST_PACE = 100.0  # of mission time against arrivals; no simulator is faster
SHORTEST_PAUSE = 0.5  # seconds


def step_times(bag: Bag, period: float) -> Iterator[tuple[float, float]]:
    """From the mission's start on: when each step would have arrived, and its mission time."""
    steps = _steps(bag)
    if not (first := list(islice(steps, SURVEYED))):
        return
    arrivals, times, sequences = np.array(first).T
    paused = max((sequences[0] - 1) * period - times[0], 0.0)
    if paused > SHORTEST_PAUSE:
        text = f"the run was paused at some time before t={times[0]:.2f}, where its steps begin"
        bag.flaws[text] = Weight.DOUBT
    # The controller runs on in a pause, although mission time does not.
    lengths = np.diff(times)
    run = np.cumsum([times[0] + paused, *np.where(lengths > 0, lengths, period)])
    pace = _pace(arrivals, run)
    kept = np.flatnonzero(BURST * pace * (arrivals - arrivals[0]) <= run - run[0])[-1] + 1
    origins = arrivals[:kept] - run[:kept] / pace
    prompt = origins.argmin()  # the first step that did not wait
    arrivals[:prompt] = origins[prompt] + run[:prompt] / pace
    if run[0] > 0:
        yield float(origins[prompt]), 0.0
    yield from zip(arrivals.tolist(), times.tolist(), strict=True)
    yield from ((arrival, t) for arrival, t, _ in steps)


def _steps(bag: Bag) -> Iterator[tuple[float, float, int]]:
    for _, arrival, message in bag.read([bag.text_topic(topics.STEP)]):
        step = Step.from_json(message.data)
        bag.flaws |= {f"the run warned that {doubt}": Weight.DOUBT for doubt in step.doubts}
        yield arrival, step.t, step.sequence


def _pace(arrivals: Floats, run: Floats) -> float:
    """The median over the recorder's time, in which a burst takes none."""
    waits = np.maximum(np.diff(arrivals), 1e-9)
    if not len(waits):
        return 1.0
    paces = np.diff(run) / waits
    order = paces.argsort()
    pace = float(paces[order[np.searchsorted(waits[order].cumsum(), waits.sum() / 2)]])
    return pace if pace < FASTEST_PACE else 1.0
