"""Replays a bag of ours, which holds exactly what the controller got at each step."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import PhaseError, RecordError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.phase import Phase
from ltl_cbf_controller.records import topics
from ltl_cbf_controller.records.bag_reader import Bag

Comparison = tuple[float, Floats, Floats]  # time, recorded and replayed commands
Warn = Callable[[str], None]


def replay_steps(bag: Bag, mission: Mission, warn: Warn) -> Iterator[Comparison]:
    controller = Controller(mission)
    # A reader of its own, because a recorder may log a phase after the step that follows it.
    phases = (_phase(text, mission, warn) for text in bag.texts(topics.PHASE))
    phase = None
    for text in bag.texts(topics.STEP):
        step = topics.Step.from_json(text)
        if len(step.poses) != len(mission.robots):
            raise RecordError(
                f"{bag.path} has {len(step.poses)} robots, and the mission {len(mission.robots)}"
            )
        if step.serial is None:
            continue
        if '"new_phase"' in text:  # the controller node's own account of what it took up
            phase = _phase(json.loads(text).get("new_phase"), mission, warn)
        elif phase is None or phase.serial != step.serial:
            phase = next((later for later in phases if later.serial == step.serial), None)
        if phase is None:
            raise RecordError(
                f"{bag.path}: the step at t={step.t:.3f} follows phase {step.serial}, which is not "
                f"on {topics.PHASE}. Start the recorder before the nodes."
            )
        yield step.t, step.commands, controller.step(step.t, step.poses, phase)


def _phase(text: str, mission: Mission, warn: Warn) -> Phase:
    """Replaying under other settings is the point, so another fingerprint is no obstacle."""
    try:
        fields = json.loads(text)
        phase = Phase.from_json(json.dumps(fields | {"fingerprint": mission.fingerprint}), mission)
    except (ValueError, TypeError, RecursionError, PhaseError) as error:
        raise RecordError(f"a recorded phase does not fit this mission: {error}") from error
    if fields.get("fingerprint") != mission.fingerprint:
        warn("the mission or its settings have changed since the bag was recorded")
    return phase
