"""The inputs and actions in a bag."""

from __future__ import annotations

from collections.abc import Iterator

from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.bags.sensors import Sensors
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.step import Step


def bag_events(
    bag: Bag, mission: Mission, by_stamps: bool, flaws: Flaws
) -> Iterator[tuple[float, Events]]:
    """On the clock of `bag_poses`: from our controller's steps, or else from the inputs' topics."""
    if bag.has(topics.STEP):
        yield from _from_steps(bag, flaws)
    else:
        yield from _from_topics(bag, mission, input_topics(bag, mission), by_stamps)


def input_topics(bag: Bag, mission: Mission) -> dict[str, str]:
    """For a bag without steps, the input on each topic. Raises RecordError if that is not all."""
    facts = World.of(mission).facts
    if facts.actions:
        raise bag.error(
            f"{bag.path} lacks {', '.join(facts.names(facts.actions))}: only {topics.STEP} tells "
            "of actions, so record that topic too"
        )
    found = {}
    for name in facts.names(facts.inputs):
        if (topic := bag.find(mission.inputs[name].topic, messages.BOOL)) is None:
            raise bag.error(
                f"{bag.path} lacks the input {name}: it has neither {topics.STEP} nor a "
                f"std_msgs/Bool on {mission.inputs[name].topic}"
            )
        found[topic] = name
    return found


def _from_steps(bag: Bag, flaws: Flaws) -> Iterator[tuple[float, Events]]:
    serial = 0
    for text in bag.texts(topics.STEP):
        step = Step.from_json(text)
        if step.events is None:
            raise bag.error(f"{bag.path} lacks inputs and actions: its mission had none")
        if step.events.serial > serial + 1:
            flaws[f"inputs or actions before t={step.t:.2f} were not recorded"] = Weight.HOLE
        serial = step.events.serial
        yield step.t, step.events


def _from_topics(
    bag: Bag, mission: Mission, inputs: dict[str, str], by_stamps: bool
) -> Iterator[tuple[float, Events]]:
    """A Bool has no stamp, so it takes the time of the latest pose."""
    sensors, true = Sensors(bag, mission.robots), Events.initial(mission).inputs
    unseen, zero, now = set(range(len(mission.robots))), 0.0, 0.0
    for topic, arrival, message in bag.read({*sensors.topics, *inputs}):
        if topic in inputs:
            true = true | {inputs[topic]} if message.data else true - {inputs[topic]}
            yield now - zero, Events(true)
            continue
        for seen in sensors.sightings(topic, arrival, message):
            now = max(now, seen.stamp if by_stamps else arrival)
            zero = now if unseen else zero
            unseen.discard(seen.robot)
