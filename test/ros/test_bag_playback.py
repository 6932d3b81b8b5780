"""A recorded bag, published into the live nodes."""

import numpy as np

from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.wire.step import Step
from ltl_cbf_controller.wire.topics import STEP

ERRAND = """
robots:
  r: {start: [0, 0, 0.4], max_speed: 1.0}
regions:
  shop: {center: [1.5, 0], radius: 0.3}
  home: {center: [1.5, 1.5], radius: 0.3}
formula: F(shop & F home)
"""


def test_the_live_nodes_follow_a_bag_and_answer_as_recorded(new_lab):
    lab = new_lab(ERRAND)
    assert main(["simulate", str(lab.path), "--bag", str(lab.folder / "bag")]) == 0
    bag = Bag(lab.folder / "bag", lab.mission, None)
    poses = [message.pose for _, _, message in bag.read(bag.pose_topics())]
    recorded = [Step.from_json(text.data) for _, _, text in bag.read([bag.text_topic(STEP)])]
    frame = 0

    def from_bag(_, message):
        for part, fields in (("position", "xyz"), ("orientation", "xyzw")):
            for field in fields:
                value = getattr(getattr(poses[frame], part), field)
                setattr(getattr(message.pose, part), field, value)
        return message

    lab.edit = from_bag
    lab.start_both().until(lambda: lab.steps)
    while frame < len(poses) - 1:
        frame += 1
        lab.tick()
    lab.until_status(state="met")

    # The live planner changes phase a step or so later, so a few commands differ.
    live = {tuple(step["poses"][0][:2]): step["commands"][0] for step in lab.steps}
    pairs = [
        (step.commands[0], live[place])
        for step in recorded
        if step.commands.any() and (place := tuple(step.poses[0, :2])) in live
    ]
    assert len(pairs) > 50
    assert np.median([np.abs(was - now).max() for was, now in pairs]) < 0.05
