"""The planner and the controller, driving ideal robots."""

from ltl_cbf_controller.ros.launching.actions import describe


def build(run):
    return [*run.control(lockstep=True), run.mission_node("simulator_node", lockstep=True)]


def generate_launch_description():
    return describe(build, mission="case_study")
