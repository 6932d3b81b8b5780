"""The planner and the controller, driving robots in a Gazebo world built from the mission."""

from ltl_cbf_controller.ros.gazebo.actions import simulator
from ltl_cbf_controller.ros.launching.actions import describe, share, switch


def build(run):
    gz_sim_launch = share("ros_gz_sim") / "launch/gz_sim.launch.py"
    share("ros_gz_bridge")
    return [*simulator(run, gz_sim_launch), *run.control(use_sim_time=True)]


def generate_launch_description():
    return describe(build, switch("gui", True, "Show Gazebo's window."), mission="case_study")
