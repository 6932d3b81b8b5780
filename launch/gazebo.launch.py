"""The planner and the controller, driving robots in a Gazebo world built from the mission."""

from launch.actions import DeclareLaunchArgument

from ltl_cbf_controller.ros.gazebo.actions import simulator
from ltl_cbf_controller.ros.launching.actions import describe, share, switch


def build(run):
    gz_sim_launch = share("ros_gz_sim") / "launch/gz_sim.launch.py"
    share("ros_gz_bridge")
    return [*simulator(run, gz_sim_launch), *run.control(use_sim_time=True)]


def generate_launch_description():
    return describe(
        build,
        switch("gui", True, "Show Gazebo's window."),
        switch("gpu_lidar", True, "Let Gazebo render the scans, which needs OpenGL."),
        DeclareLaunchArgument(
            "partition", default_value="", description="Gazebo's; by default a new one."
        ),
        mission="case_study",
    )
