"""The planner and the controller, or onboard the base, for robots that are already running."""

from ltl_cbf_controller.ros.launching.actions import describe, switch


def build(run):
    return run.control(use_sim_time=run.is_on("use_sim_time"))


def generate_launch_description():
    clock = switch("use_sim_time", False, "Follow /clock, from your own simulator or a bag.")
    return describe(build, clock, mission=None, simulated=False)
