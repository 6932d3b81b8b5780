"""The arguments, nodes and views that every launch file has."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit, OnProcessIO
from launch.logging import get_logger, launch_config
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.utilities import prefix_namespace

from ltl_cbf_controller.errors import LtlCbfError
from ltl_cbf_controller.mission.reading.examples import find_mission
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.ros.launching import views
from ltl_cbf_controller.ros.launching.scene import moving_parts
from ltl_cbf_controller.ros.session import isolation
from ltl_cbf_controller.ros.session.page import require_web

PACKAGE = "ltl_cbf_controller"


def share(package: str) -> Path:
    """The package's shared files, or an error that says what to install."""
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        name = f"ros-$ROS_DISTRO-{package.replace('_', '-')}"
        raise LtlCbfError(f"this needs the ROS package {package}: apt install {name}") from None


def switch(name: str, default: bool, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(
        name,
        default_value=str(default).lower(),
        choices=["true", "false", "True", "False"],
        description=description,
    )


def describe(
    build: Callable[[Run], Sequence[Action]],
    *arguments: DeclareLaunchArgument,
    mission: str | None,
    simulated: bool = True,
    shown: bool = True,
) -> LaunchDescription:
    """`build` is called once the arguments are known. If it raises, nothing has been started."""

    def start(context: LaunchContext) -> list[Action]:
        run = Run(context, simulated)
        notice = LogInfo(msg=f"The simulation's topics and services are in {run.enclosure}")
        return [run.scoped(build(run)), *([notice] if run.enclosure else [])]

    isolate = switch(
        "isolate", True, f"Keep all topics in {isolation.SIMULATION}, away from real robots."
    )
    base_arguments = [
        switch("paused", False, "Stand until ltl_cbf/resume is called."),
        DeclareLaunchArgument("state_file", default_value="", description="Keep the jobs here."),
    ]
    view_switches = [
        switch("rqt", False, "Plot the barriers and the solve time."),
        switch("rviz", False, "Show the markers in RViz."),
        switch("web", False, "Serve the live page."),
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "mission", default_value=mission, description="A file, or an example's name."
            ),
            DeclareLaunchArgument("namespace", default_value="", description="For all nodes."),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(share(PACKAGE) / "config/params.yaml"),
                description="The nodes' parameters.",
            ),
            *([*base_arguments, *view_switches] if shown else []),
            *([isolate] if simulated else []),
            *arguments,
            OpaqueFunction(function=start),
        ]
    )


class Run:
    """One launch. A simulated one keeps to itself, and ends if one of its nodes does.

    `enclosure` is the namespace that an isolated simulation cannot leave, and otherwise empty.
    """

    def __init__(self, context: LaunchContext, simulated: bool) -> None:
        self._arguments = dict(context.launch_configurations)
        self._simulated = simulated
        self._environment = (isolation.local_discovery if simulated else dict)(context.environment)
        self._path = find_mission(self._arguments["mission"]).absolute()
        self.mission = load_mission(self._path)
        self._params_file = Path(self._arguments["params_file"]).expanduser().absolute()
        if not self._params_file.is_file():  # launch_ros would warn, and go on without it
            raise LtlCbfError(f"params_file: there is no file {self._params_file}")
        self.enclosure = ""
        if simulated and self.is_on("isolate"):
            self._isolate()

    def argument(self, name: str) -> str:
        return self._arguments[name]

    def is_on(self, name: str) -> bool:
        return self.argument(name).lower() == "true"

    def save(self, name: str, text: str) -> str:
        """Writes a file beside this launch's log, and returns its path."""
        path = Path(mkdtemp(prefix=f"{PACKAGE}_", dir=launch_config.log_dir)) / name
        path.write_text(text, encoding="utf-8")
        return str(path)

    def node(
        self,
        *,
        essential: bool = True,
        variables: dict[str, str] | None = None,
        remappings: Sequence[tuple[str, str]] = (),
        **options: Any,
    ) -> Node:
        if self.enclosure:
            remappings = [
                *self._confined(remappings),
                *isolation.confinement(self.mission, self.enclosure),
            ]
        environment = {**self._environment, **(variables or {})}
        on_exit = _end_launch if essential and self._simulated else None
        return Node(
            output="screen", env=environment, on_exit=on_exit, remappings=remappings, **options
        )

    def mission_node(
        self, executable: str, own: dict[str, Any] | None = None, **parameters: Any
    ) -> Node:
        """Its `own` parameters get a section, as its section of the params_file outranks others."""
        section = {f"/**/{executable}": {"ros__parameters": own}}
        last = [self.save("own.yaml", json.dumps(section, ensure_ascii=False))] if own else []
        return self.node(
            package=PACKAGE, executable=executable, parameters=self._parameters(parameters) + last
        )

    def helper_node(self, module: str, **parameters: bool) -> Node:
        """One that serves a launch file only, and so has no executable of its own."""
        return self.node(**_module(module), parameters=self._parameters(parameters))

    def robot_node(self, robot: str, **parameters: bool) -> Node:
        own_mission(self.mission, robot)  # raises for a wrong name, before anything has started
        return self.node(
            package=PACKAGE,
            executable="robot_node",
            name=f"robot_node_{robot}",
            parameters=[
                *self._parameters(parameters),
                {"robot": ParameterValue(robot, value_type=str)},
            ],
        )

    def control(self, **parameters: bool) -> list[Action]:
        """The planner, the controllers that run here, and the views that were asked for."""
        paused, kept = {"paused": True} if self.is_on("paused") else {}, {}
        if state_file := self.argument("state_file"):
            kept["state_file"] = str(Path(state_file).expanduser().absolute())
        if self.mission.settings.onboard:
            planner = self.mission_node("base_node", paused | kept, **parameters)
            robots = self.mission.robots if self._simulated else ()
            controllers = [self.robot_node(robot.name, **parameters) for robot in robots]
        else:
            planner = self.mission_node("planner_node", kept, **parameters)
            controllers = [self.mission_node("controller_node", paused, **parameters)]
        actions = self._plots_before(planner) if self.is_on("rqt") else [planner]
        if self.is_on("rviz"):
            actions += self._rviz(parameters.get("use_sim_time", False))
        if self.is_on("web"):
            require_web()
            own = self._parameters({})
            actions.append(self.node(essential=False, **_module("web.server"), parameters=own))
        return [*controllers, *actions]

    def lidars(self, simulator: str, **parameters: bool) -> list[Action]:
        """Scans cast from the poses, and a warning about what the simulator cannot play."""
        has_lidars = any(robot.lidar for robot in self.mission.robots)
        if parts := moving_parts(self.mission):
            who = "only the lidars see them" if has_lidars else "no robot has a lidar to see them"
            get_logger("launch.user").warning(
                f"{simulator} cannot play the mission's {parts}: {who}, and robots would pass "
                "through them"
            )
        return [self.helper_node("launching.lidar_node", **parameters)] if has_lidars else []

    def warn_of_true_poses(self, simulator: str) -> None:
        if self.mission.simulation.wander:
            get_logger("launch.user").warning(
                f"{simulator} gives true poses: simulation.wander needs sim.launch.py"
            )

    def scoped(self, actions: Sequence[Action]) -> Action:
        """In the namespace, and in that of an including launch file even after it has ended."""
        restore = OpaqueFunction(
            function=lambda context: context.launch_configurations.update(self._arguments)
        )
        namespace = self.enclosure or self._arguments["namespace"]
        return GroupAction(
            [restore, *([PushRosNamespace(namespace)] if namespace else []), *actions]
        )

    def _isolate(self) -> None:
        """An including launch file's namespace and remappings apply within the enclosure too."""
        outer = prefix_namespace(self._arguments.get("ros_namespace"), self._arguments["namespace"])
        self.enclosure = f"{isolation.SIMULATION}/{(outer or '').lstrip('/')}".rstrip("/")
        self._arguments["ros_remaps"] = self._confined(self._arguments.get("ros_remaps", ()))
        try:
            text = isolation.simulation_parameters(self._params_file.read_text(encoding="utf-8"))
        except (OSError, UnicodeError, yaml.YAMLError) as error:
            raise LtlCbfError(f"params_file: cannot read {self._params_file}: {error}") from None
        self._params_file = Path(self.save("params.yaml", text))

    def _confined(self, remappings: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
        """ROS applies one rule to a name, so no later rule would catch one that leads out."""
        return [(old, isolation.confined(new, self.enclosure)) for old, new in remappings]

    def _parameters(self, parameters: dict[str, Any]) -> list[Any]:
        mission = ParameterValue(str(self._path), value_type=str)
        return [self._params_file, {"mission": mission, **parameters}]

    def _plots_before(self, planner: Node) -> list[Action]:
        """A short mission would be over before the window is up, so the planner waits for it."""
        share("rqt_plot")
        parameters = [
            {
                "barriers": views.plotted_topics(self.mission),
                "solve_times": views.solve_time_topics(self.mission),
            }
        ]
        plots = self.node(essential=False, **_module("launching.plots_node"), parameters=parameters)
        waiting = [self.scoped([planner])]

        def release(*_: object) -> Action | None:
            return waiting.pop() if waiting else None

        def on_output(event: Any) -> Action | None:
            return release() if views.PLOTS_READY.encode() in event.text else None

        return [
            RegisterEventHandler(OnProcessIO(target_action=plots, on_stdout=on_output)),
            RegisterEventHandler(OnProcessExit(target_action=plots, on_exit=release)),
            plots,
        ]

    def _rviz(self, use_sim_time: bool) -> list[Action]:
        share("rviz2")
        template = (share(PACKAGE) / "config/mission.rviz").read_text(encoding="utf-8")
        config = self.save("mission.rviz", views.aimed_rviz_config(template, self.mission))
        tree = views.shown_tree(self.mission)
        frame = self.node(
            essential=False,
            **_module("launching.frame_node"),
            parameters=self._parameters({}),
            remappings=[("/tf_static", f"{tree}_static")],
        )
        rviz = self.node(
            essential=False,
            package="rviz2",
            executable="rviz2",
            arguments=["-d", config],
            parameters=[{"use_sim_time": use_sim_time}],
            remappings=[("/tf", tree), ("/tf_static", views.RVIZ_STATIC_TF)],
        )
        return [frame, rviz]


def _module(module: str) -> dict[str, Any]:
    return {
        "executable": sys.executable,
        "arguments": ["-m", f"{PACKAGE}.ros.base.start", module],
        "exec_name": module.rpartition(".")[2],
    }


def _end_launch(event: Any, context: LaunchContext) -> Action | None:
    return None if context.is_shutdown else Shutdown(reason=f"{event.process_name} has ended")
