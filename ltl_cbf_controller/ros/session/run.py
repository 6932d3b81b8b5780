"""`ltl-cbf run`: starts the nodes, and follows them to the end of the mission."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.ros.session.isolation import discovery_kept_local, private_names
from ltl_cbf_controller.ros.session.pairing import Pairing
from ltl_cbf_controller.ros.session.processes import PAGE, NodeProcesses, parameters
from ltl_cbf_controller.status import Verdict
from ltl_cbf_controller.wire.step import Sample


class Start(NamedTuple):
    anew: bool = False
    paused: bool = False
    state_file: Path | None = None


def run(
    mission: Mission,
    *,
    sim: bool,
    start: Start | None = None,
    page: tuple[str | None, int | None] | None = None,
    duration: float | None,
    on_sample: Callable[[Sample], None],
    until: Callable[[], bool],
) -> Verdict:
    """Calls `on_sample` for each control step, and judges those steps.

    The run ends with the first step at or after `duration`, when `until` says so, when a node
    dies or, in a simulation without a duration, when the mission has finished. With a `page`,
    which is a host and a port, an operator may yet send work, so it goes on.
    """
    if mission.path is None:
        raise MissionError("the nodes read the mission from its file, and this one has none")
    names = private_names(mission) if sim else []
    shared = parameters(mission=mission.path, lockstep=sim)
    arguments = [*names, *shared, "--log-level", "warn"]
    with ExitStack() as stack:
        if sim:
            stack.enter_context(discovery_kept_local())
        nodes = NodeProcesses()
        stack.callback(nodes.stop)
        for name, module, own in _nodes(mission, sim, start or Start()):
            nodes.start(name, module, [*arguments, *own])
        if page:
            nodes.start(PAGE, "web.server", [*arguments, *parameters(host=page[0], port=page[1])])

        # Only now, so that these imports overlap with those of the nodes.
        from ltl_cbf_controller.ros.session.base_observer import BaseObserver
        from ltl_cbf_controller.ros.session.listener import listening
        from ltl_cbf_controller.ros.session.observer import Observer

        kind = BaseObserver if mission.settings.onboard else Observer
        observer = kind(mission, duration, sim and not page, on_sample)
        has_truth = sim and mission.simulation.wander
        pairing = Pairing(len(mission.robots), observer.step) if has_truth else None
        robots = [robot.name for robot in mission.robots if sim and mission.settings.onboard]
        hear = stack.enter_context(listening(observer, names, pairing, robots))
        while not (observer.complete or until() or nodes.casualty()):
            hear()
        casualty = "" if observer.complete else nodes.casualty()
        if not (sim or observer.complete):
            # Real robots drove the steps that are still queued, so those belong in the records.
            nodes.stop()
            observer.catch_up(hear)
        return observer.verdict(casualty)


def _nodes(mission: Mission, sim: bool, start: Start) -> Iterator[tuple[str, str, list[str]]]:
    """Each one's name, module and own ROS arguments."""
    if mission.settings.onboard:
        yield "base_node", "onboard.base_node", parameters(**start._asdict())
        for robot in mission.robots if sim else ():
            name = f"robot_node_{robot.name}"
            yield (
                name,
                "onboard.robot_node",
                ["-r", f"__node:={name}", *parameters(robot=robot.name)],
            )
    else:
        yield "planner_node", "planner_node", parameters(state_file=start.state_file)
        yield "controller_node", "controller_node", parameters(paused=start.paused)
    if sim:
        yield "simulator_node", "simulator_node", []
