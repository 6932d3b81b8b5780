"""The inputs and actions in a bag."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.bags.sensors import Sensors
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.records.streams.stamps import USUAL_DELAY
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.step import Step


def bag_events(
    bag: Bag, mission: Mission, by_stamps: bool, flaws: Flaws
) -> Iterator[tuple[float, Events]]:
    """On the clock of `bag_poses`: from our controller's steps, or else from the inputs' topics."""
    if bag.has(topics.STEP):
        yield from _from_steps(bag, mission, flaws)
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
    for name, topic in _find_inputs(bag, mission).items():
        if topic is None:
            raise bag.error(
                f"{bag.path} lacks the input {name}: it has neither {topics.STEP} nor a "
                f"std_msgs/Bool on {mission.inputs[name].topic}"
            )
        found[topic] = name
    return found


def _from_steps(bag: Bag, mission: Mission, flaws: Flaws) -> Iterator[tuple[float, Events]]:
    """What an input does after the last step is on its topic alone."""
    found = _find_inputs(bag, mission)
    inputs = {topic: name for name, topic in found.items() if topic}
    events, t, before, stepped_at = Events.initial(mission), 0.0, None, 0.0
    heard: list[tuple[float, str, bool]] = []
    is_onboard = mission.settings.onboard
    posed, posed_at = set(() if is_onboard else bag.pose_topics()), 0.0
    for topic, arrival, message in bag.read({bag.text_topic(topics.STEP), *inputs, *posed}):
        if topic in posed:
            posed_at = arrival
            continue
        if topic in inputs:
            heard.append((arrival, inputs[topic], message.data))
            continue
        step = Step.from_json(message.data)
        if step.events is None and (is_onboard or not World.of(mission).facts.signals):
            step = replace(step, events=events.lasting())
        if step.events is None:
            raise bag.error(f"{bag.path} lacks inputs and actions: its mission had none")
        joins_late = before is None and step.t > 0
        if step.events.serial > events.serial + (not joins_late):
            flaws[f"inputs or actions before t={step.t:.2f} were not recorded"] = Weight.HOLE
        t += max(step.t - (before or 0.0), 0.0)  # as in `bag_poses`, if the clock restarts
        # What came just before this step may have been too late for it.
        heard = [one for one in heard if one[0] > stepped_at]
        events, before, stepped_at = step.events, step.t, arrival
        yield t, events
    if len(inputs) < len(found) and posed_at - stepped_at > USUAL_DELAY:
        flaws[f"inputs after t={t:.2f}, where the steps end, were not recorded"] = Weight.DOUBT
    for arrival, name, value in heard:
        if value != (name in events.inputs):
            events = replace(events.lasting(), inputs=events.inputs ^ {name})
            yield t + max(arrival - stepped_at, 0.0), events


def _from_topics(
    bag: Bag, mission: Mission, inputs: dict[str, str], by_stamps: bool
) -> Iterator[tuple[float, Events]]:
    """A Bool has no stamp, so it takes the time of the latest pose, or counts from the nearest."""
    sensors, true = Sensors(bag, mission.robots), Events.initial(mission).inputs
    unseen, zero, now, seen_at = set(range(len(mission.robots))), 0.0, 0.0, 0.0
    waiting: list[tuple[float, Events]] = []  # by arrival, since the latest pose
    for topic, arrival, message in bag.read({*sensors.topics, *inputs}):
        if topic in inputs:
            true = true | {inputs[topic]} if message.data else true - {inputs[topic]}
            waiting.append((arrival, Events(true)))
            continue
        for seen in sensors.sightings(topic, arrival, message):
            is_early = bool(unseen)
            unseen.discard(seen.robot)
            if not unseen:
                yield from ((at - arrival if is_early else now - zero, one) for at, one in waiting)
                waiting = []
            now, seen_at = max(now, seen.stamp if by_stamps else arrival), arrival
            zero = now if is_early else zero
    yield from ((now - zero + at - seen_at, one) for at, one in waiting)


def _find_inputs(bag: Bag, mission: Mission) -> dict[str, str | None]:
    """The topic of each input that the formula uses, if the bag has it."""
    facts = World.of(mission).facts
    names = facts.names(facts.inputs)
    return {name: bag.find(mission.inputs[name].topic, messages.BOOL) for name in names}
