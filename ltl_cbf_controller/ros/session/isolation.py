"""Keeping a simulation away from real robots.

Names do that: no middleware delivers a message to another topic. Local discovery only spares the
network, as rmw_zenoh, configured peers and drivers on this machine all get past it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import yaml

from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.wire import topics

SIMULATION = f"/{topics.SIMULATION}"
WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")


def local_discovery(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy of the environment in which ROS finds only nodes on this machine."""
    local = {name: value for name, value in environment.items() if name not in WAYS_OUT}
    local["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if local.get("ROS_DISTRO") == "humble":  # later releases warn about this name
        local["ROS_LOCALHOST_ONLY"] = "1"
    return local


@contextmanager
def discovery_kept_local() -> Iterator[None]:
    """For this process and its children."""
    before = dict(os.environ)
    try:
        os.environ.clear()
        os.environ.update(local_discovery(before))
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def confined(name: str, namespace: str) -> str:
    """Where a name lies for a node that must stay in its namespace."""
    return namespace + name if name.startswith("/") else name


def confinement(mission: Mission, namespace: str) -> list[tuple[str, str]]:
    """Remappings for the absolute names by which robots are driven. The others follow the node."""
    links = [robot.ros for robot in mission.robots]
    topics = {"/clock", *(one.topic for one in mission.inputs.values())}
    topics |= {action.service for action in mission.actions.values()}
    for link in links:
        topics |= {
            link.pose_topic,
            link.cmd_topic,
            link.scan_topic,
            link.tf_topic,
            link.static_topic,
        }
    return [(topic, confined(topic, namespace)) for topic in sorted(topics) if topic[:1] == "/"]


def private_names(mission: Mission) -> list[str]:
    """ROS arguments that confine a node to a namespace of this process's own."""
    return names_in(mission, f"{SIMULATION}_{os.getpid()}")


def names_in(mission: Mission, namespace: str) -> list[str]:
    rules = [("__ns", namespace), *confinement(mission, namespace)]
    return [word for old, new in rules for word in ("-r", f"{old}:={new}")]


def simulation_parameters(text: str) -> str:
    """A parameter file whose sections still find their nodes, once those are under SIMULATION."""
    tree = yaml.compose(text, yaml.SafeLoader)  # values stay as spelt: ROS has its own rules
    if not isinstance(tree, yaml.MappingNode):
        return text
    for key, _ in tree.value:
        name = "/" + str(key.value).lstrip("/")
        if isinstance(key, yaml.ScalarNode) and not f"{name}/".startswith(
            ("/**/", f"{SIMULATION}/")
        ):
            key.value = (SIMULATION + name).rstrip("/")
    return yaml.serialize(tree, allow_unicode=True)
