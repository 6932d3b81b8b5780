"""One robot's own controller, on its own computer, for a mission with `onboard: true`."""

from launch.actions import DeclareLaunchArgument

from ltl_cbf_controller.ros.launching.actions import describe, switch


def build(run):
    return [run.robot_node(run.argument("robot"), use_sim_time=run.is_on("use_sim_time"))]


def generate_launch_description():
    return describe(
        build,
        DeclareLaunchArgument("robot", description="Its name in the mission."),
        switch("use_sim_time", False, "Follow /clock, from your own simulator."),
        mission=None,
        simulated=False,
        shown=False,
    )
