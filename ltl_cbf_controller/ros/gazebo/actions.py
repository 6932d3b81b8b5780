"""Starting Gazebo and its bridge."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

import yaml
from launch import Action
from launch.actions import GroupAction, IncludeLaunchDescription, LogInfo, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.parameter_descriptions import ParameterValue

from ltl_cbf_controller.ros.gazebo import bridge
from ltl_cbf_controller.ros.gazebo.world import gazebo_arguments, world_sdf
from ltl_cbf_controller.ros.launching.actions import Run
from ltl_cbf_controller.ros.launching.scene import has_unseen, moving_parts

LOCAL_DISCOVERY = {"GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1"}
# ros_gz_sim starts Gazebo through a shell, which would keep the signal to stop to itself.
WITHOUT_SHELL = {"launch-prefix": "exec", "launch-prefix-filter": ""}
RENDERING = "Gazebo renders the scans with OpenGL; if that fails, add gpu_lidar:=false"


def simulator(run: Run, gz_sim_launch: Path) -> list[Action]:
    """ros_gz_sim's launch file knows whether the command is `gz` or `ign`."""
    mission = run.mission
    run.warn_of_true_poses("Gazebo")
    has_lidars = any(robot.lidar for robot in mission.robots)
    shows_the_scene = not (moving_parts(mission) or has_unseen(mission))
    renders = has_lidars and run.is_on("gpu_lidar") and shows_the_scene
    world = run.save("world.sdf", world_sdf(mission, run.save, renders))
    settings = run.save("bridge.yaml", yaml.safe_dump(bridge.settings(mission, renders)))
    offscreen = renders and not os.environ.get("DISPLAY")
    arguments = {
        "gz_args": gazebo_arguments(world, run.is_on("gui"), offscreen),
        "on_exit_shutdown": "true",
    }
    # In a shared one the bridge would hear any other Gazebo on this machine.
    partition = run.argument("partition") or f"ltl_cbf_{secrets.token_hex(4)}"
    variables = {**LOCAL_DISCOVERY, "GZ_PARTITION": partition, "IGN_PARTITION": partition}
    gazebo = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(gz_sim_launch)), launch_arguments=arguments.items()
    )
    is_direct = bridge.links(mission) == [robot.ros for robot in mission.robots]
    return [
        LogInfo(msg=f"The world is {world}, in GZ_PARTITION={partition}"),
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        GroupAction([gazebo], launch_configurations=WITHOUT_SHELL),
        run.node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": ParameterValue(settings, value_type=str)}],
            variables=variables,
        ),
        *([] if is_direct else [run.helper_node("gazebo.relay_node")]),
        *([LogInfo(msg=RENDERING)] if renders else run.lidars("Gazebo", use_sim_time=True)),
    ]
