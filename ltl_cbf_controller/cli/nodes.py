"""The commands that are one node each. The one that runs on a robot needs no Spot."""

from __future__ import annotations

import re
import sys
from argparse import Namespace

from ltl_cbf_controller.cli.outputs import check_outputs, require_ros
from ltl_cbf_controller.errors import LtlCbfError
from ltl_cbf_controller.mission.reading.examples import find_mission
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.ros.base.start import start
from ltl_cbf_controller.ros.session import isolation
from ltl_cbf_controller.ros.session.page import require_web
from ltl_cbf_controller.ros.session.processes import parameters


def robot(args: Namespace) -> int:
    path = find_mission(args.mission)
    mission = own_mission(load_mission(path), args.name)
    check_outputs(mission.files, bag=args.bag)
    require_ros("robot")
    own = parameters(mission=path, robot=args.name, bag=args.bag)
    return _start("onboard.robot_node", "-r", f"__node:=robot_node_{args.name}", *own)


def watch(args: Namespace) -> int:
    mission = load_mission(path := find_mission(args.mission))
    require_ros("watch")
    require_web()
    namespace = "/" + args.namespace.strip("/")
    if not re.fullmatch(r"/|(/[A-Za-z_]\w*)+", namespace, re.ASCII):
        raise LtlCbfError(f"--namespace: {args.namespace!r} is no ROS namespace, such as /fleet")
    is_simulated = namespace.startswith(isolation.SIMULATION)
    names = isolation.names_in(mission, namespace) if is_simulated else ["-r", f"__ns:={namespace}"]
    own = parameters(mission=path, host=args.host, port=args.port)
    return _start("web.server", *names, *own)


def _start(module: str, *ros_arguments: str) -> int:
    sys.argv[1:] = ["--ros-args", *ros_arguments]
    return start(module)
