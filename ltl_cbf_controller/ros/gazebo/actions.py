"""Starting Gazebo and its bridge."""

from __future__ import annotations

from pathlib import Path

import yaml
from launch import Action
from launch.actions import IncludeLaunchDescription, LogInfo, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.parameter_descriptions import ParameterValue

from ltl_cbf_controller.ros.gazebo import bridge
from ltl_cbf_controller.ros.gazebo.world import gazebo_arguments, world_sdf
from ltl_cbf_controller.ros.launching.actions import Run

LOCAL_DISCOVERY = {"GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1"}


def simulator(run: Run, gz_sim_launch: Path) -> list[Action]:
    """ros_gz_sim's launch file knows whether the command is `gz` or `ign`."""
    world = run.save("world.sdf", world_sdf(run.mission))
    settings = run.save("bridge.yaml", yaml.safe_dump(bridge.settings(run.mission)))
    arguments = {"gz_args": gazebo_arguments(world, run.is_on("gui")), "on_exit_shutdown": "true"}
    variables = dict(LOCAL_DISCOVERY)
    if run.enclosure:  # or another bridge on this machine would pass on this world's clock
        partition = run.enclosure.strip("/").replace("/", "_")
        variables.update(GZ_PARTITION=partition, IGN_PARTITION=partition)
    is_direct = bridge.links(run.mission) == [robot.ros for robot in run.mission.robots]
    return [
        LogInfo(msg=f"The world is {world}"),
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(gz_sim_launch)), launch_arguments=arguments.items()
        ),
        run.node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": ParameterValue(settings, value_type=str)}],
            variables=variables,
        ),
        *([] if is_direct else [run.helper_node("gazebo.relay_node")]),
    ]
