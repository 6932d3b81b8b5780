"""Hands each sample to the CSV, bag and plot that the user asked for."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack, closing
from typing import Protocol

from ltl_cbf_controller.cli.outputs import check_outputs
from ltl_cbf_controller.cli.progress import Commentary, Progress
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.mission.model import Mission, Simulation
from ltl_cbf_controller.plots.scenery import Scenery
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.records.tables.writer import CsvWriter
from ltl_cbf_controller.simulation.referee import Referee
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.status import Verdict
from ltl_cbf_controller.wire.step import Sample


class Sink(Protocol):
    def add(self, sample: Sample) -> None: ...


class Recorder:
    """Files are opened at the first sample, so a refused mission leaves older results alone."""

    def __init__(
        self, mission: Mission, args: Namespace, progress: Progress, *, simulated: bool
    ) -> None:
        check_outputs(mission.files, args.csv, args.plot, args.bag)
        simulation = mission.simulation if simulated else Simulation()
        self._scene, self._referee = Scene(mission, simulation), Referee(mission, simulation)
        scenery = Scenery.of(mission, simulation) if args.plot else None
        self.trace = Trace(len(mission.robots), scenery)
        self.last: Sample | None = None
        self._mission, self._csv, self._bag = mission, args.csv, args.bag
        self._sinks: list[Sink] = [self.trace] if args.plot else []
        self._commentary = Commentary(progress)
        self._files = ExitStack()

    def add(self, sample: Sample) -> None:
        if self.last is None:
            self._open(sample)
        self.last = sample
        self._scene.advance(sample.t, sample.true_poses)
        self._referee.update(sample.t, sample.true_poses, sample.events)
        for sink in self._sinks:
            sink.add(sample)
        self._commentary.add(sample)

    @property
    def is_broken(self) -> bool:
        """By what only the simulation knows."""
        return bool(self._scene.contact or self._referee.broken)

    def judge(self, verdict: Verdict) -> Verdict:
        return self._scene.judge(self._referee.judge(verdict))

    def close(self) -> None:
        self._files.close()

    def _open(self, first: Sample) -> None:
        if self._bag:
            from ltl_cbf_controller.records.bags.writer import BagWriter

            bag = BagWriter(self._bag, self._mission, Controller(self._mission).barrier_names)
            self._sinks.append(self._files.enter_context(closing(bag)))
        if self._csv:
            table = CsvWriter(self._csv, self._mission, with_truth=first.truth is not None)
            self._sinks.append(self._files.enter_context(closing(table)))
