"""Keeping a simulation away from real robots."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ltl_cbf_controller.mission.model import Mission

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


def private_names(mission: Mission) -> list[str]:
    """ROS arguments that move every robot's topics, absolute ones too, into a new namespace.

    A robot's driver or bridge may well run on this machine, where local discovery finds it.
    """
    namespace = f"/ltl_cbf_sim_{os.getpid()}"
    links = [robot.ros for robot in mission.robots]
    topics = {topic for link in links for topic in (link.pose_topic, link.cmd_topic)}
    rules = [f"{topic}:={namespace}{topic}" for topic in sorted(topics) if topic.startswith("/")]
    return [word for rule in [f"__ns:={namespace}", *rules] for word in ("-r", rule)]
