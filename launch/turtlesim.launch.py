"""The planner and the controller, driving turtles."""

from ltl_cbf_controller.ros.launching.actions import describe, share, switch
from ltl_cbf_controller.ros.turtlesim.window import remappings

WHITE = {"background_r": 255, "background_g": 255, "background_b": 255}


def build(run):
    share("turtlesim")
    turtlesim = run.node(
        package="turtlesim",
        executable="turtlesim_node",
        parameters=[{"holonomic": True, **WHITE}],
        remappings=remappings(run.mission),
        variables={} if run.is_on("gui") else {"QT_QPA_PLATFORM": "offscreen"},
    )
    stage = run.helper_node("turtlesim.stage_node")
    run.warn_of_true_poses("turtlesim")
    return [turtlesim, stage, *run.lidars("turtlesim"), *run.control()]


def generate_launch_description():
    return describe(build, switch("gui", True, "Show turtlesim's window."), mission="turtlesim")
