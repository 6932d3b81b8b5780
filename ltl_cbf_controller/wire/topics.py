"""The names of our topics."""

import re
from collections.abc import Iterable

PHASE = "ltl_cbf/phase"
STATUS = "ltl_cbf/status"
VIEW = "ltl_cbf/view"
PAUSE, RESUME = "ltl_cbf/pause", "ltl_cbf/resume"
STEP = "ltl_cbf/step"
GROUND_TRUTH = "ltl_cbf/ground_truth"
SIMULATION = "ltl_cbf_sim"  # the namespace that keeps simulated robots from real ones
BARRIER = "ltl_cbf/barrier"
SOLVE_TIME = "ltl_cbf/solve_time"
REQUEST, REPLY, JOBS = "ltl_cbf/request", "ltl_cbf/reply", "ltl_cbf/jobs"
REPORT, GRANT = "ltl_cbf/report", "ltl_cbf/grant"  # only of a robot


def of_robot(topic: str, robot: str) -> str:
    """That of one robot's own node: `ltl_cbf/robot/r1/step`. With no name it is the fleet's."""
    return topic.replace("ltl_cbf/", f"ltl_cbf/robot/{robot}/", 1) if robot else topic


def action_verdict(robot: str, success: bool) -> str:
    """The service by which a person ends a robot's action that has had no reply."""
    return f"ltl_cbf/action/{robot}/{'succeeded' if success else 'failed'}"


def barrier_topics(names: Iterable[str]) -> dict[str, str]:
    """A valid topic for each barrier name, no two alike: `r1.A` gives `ltl_cbf/barrier/r1_A`."""
    topics: dict[str, str] = {}
    taken = set()
    for name in names:
        stem = "_".join(re.findall("[A-Za-z0-9]+", name))
        if not stem[:1].isalpha():
            stem = f"h{stem}"
        token, copies = stem, 1
        while token in taken:
            copies += 1
            token = f"{stem}_{copies}"
        taken.add(token)
        topics[name] = f"{BARRIER}/{token}"
    return topics
