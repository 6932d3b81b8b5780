"""A mission as one robot's own controller knows it."""

from __future__ import annotations

import json
from dataclasses import replace

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.document.problems import nearest
from ltl_cbf_controller.mission.jobs import Assignment
from ltl_cbf_controller.mission.languages.inequality import ParsedInequality
from ltl_cbf_controller.mission.model import InRegion, Mission, Proposition, Simulation
from ltl_cbf_controller.mission.signals import Done


def own_mission(mission: Mission, name: str) -> Mission:
    """That robot alone, with its own facts under the same names, and no formula."""
    if not mission.settings.onboard:
        raise MissionError(
            "this mission has one controller for all robots: set controller.onboard to true to "
            "give each its own"
        )
    world = World.of(mission)
    if name not in world.names:
        raise MissionError(f"the mission has no robot {name}{nearest(name, world.names)}")
    robot = world.names.index(name)
    propositions: dict[str, Proposition] = {}
    for fact in (fact for fact in world.facts.all if fact.robots == (robot,)):
        what = fact.name.partition(".")[2]
        if isinstance(fact.inequality, ParsedInequality):
            propositions[fact.name] = replace(fact.inequality, robots=(0,))
        else:
            propositions[fact.name] = Done(what, (0,)) if fact.action else InRegion(what, (0,))
    effort = {one: weights for one, weights in mission.settings.effort.items() if one == name}
    return replace(
        mission,
        robots=(mission.robots[robot],),
        formula=(),
        propositions=propositions,
        deadlines={},
        period=None,
        settings=replace(mission.settings, margin=world.margin, effort=effort),
        simulation=Simulation(),
        inputs={},
        responses=(),
        groups={},
        inequalities={
            name: replace(one, robots=(0,))
            for name, one in mission.inequalities.items()
            if isinstance(one, ParsedInequality) and one.robots == (robot,)
        },
    )


def own_job(assignment: Assignment) -> str:
    """For its robot's `own_mission`: a job with the same facts, less the inputs."""
    job = assignment.job
    request = {key: one for key, one in job.request.items() if key in ("name", "pose", "regions")}
    if "pose" not in request:
        own = [name for name in job.formula.atoms() if name not in job.site.inputs]
        request["formula"] = " & ".join(own) or "true"
    return json.dumps(request, ensure_ascii=False)
