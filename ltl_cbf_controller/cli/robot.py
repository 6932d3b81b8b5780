"""The command that runs on a robot. It needs no Spot."""

from __future__ import annotations

import json
import sys
from argparse import Namespace

from ltl_cbf_controller.cli.outputs import check_outputs, require_ros
from ltl_cbf_controller.mission.reading.examples import find_mission
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.onboard.own import own_mission


def robot(args: Namespace) -> int:
    path = find_mission(args.mission)
    mission = own_mission(load_mission(path), args.name)
    check_outputs(mission.files, bag=args.bag)
    require_ros("robot")
    from ltl_cbf_controller.ros.base.start import start

    values = {"mission": path.resolve(), "robot": args.name, "bag": args.bag or ""}
    sys.argv[1:] = ["--ros-args", "-r", f"__node:=robot_node_{args.name}"]
    for key, value in values.items():
        sys.argv += ["-p", f"{key}:={json.dumps(str(value), ensure_ascii=False)}"]
    return start("onboard.robot_node")
