"""How a break is told."""

from __future__ import annotations

from ltl_cbf_controller.geometry.bits import FactSet, Label
from ltl_cbf_controller.geometry.labelling import Contact, name_of_touched
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.mission.model import Mission


def describe_break(
    world: World, t: float, label: Label, changed: FactSet | None, clause: Clause
) -> str:
    facts = world.facts
    culprits = clause.facts & changed if changed and clause.facts & changed else clause.facts
    who = ", ".join(world.names[robot] for robot in facts.robots(culprits))
    what = ", ".join(
        f"{name} is {'true' if label & facts.bit[name] else 'false'}"
        for name in facts.names(culprits)[:8]
    )
    cause = f" by {who}: {what}" if who else f" by an input: {what}" * bool(what)
    return f"{clause} is broken at t = {t:.2f} s{cause}"


def touching(mission: Mission, contact: Contact) -> tuple[str, str]:
    """The names of the robot, and of what it touches."""
    positions, robot, other = contact
    return mission.robots[robot].name, name_of_touched(mission, positions[robot], other)
