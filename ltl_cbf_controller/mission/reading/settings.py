"""Reads the `controller:` section, and refuses settings that cannot be made safe."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import fields

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import nearest
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.mission.settings import LOWEST_RATE, Settings

SETTING_KEYS = tuple(field.name for field in fields(Settings))
COMPOSITIONS = ("exact", "smooth")
PACES = ("prompt", "window")
LEAST_REACTION = 0.4  # seconds from a scan to rest, at a speed worth driving at
SOLVERS = ("auto", "osqp")


def read_settings(section: Field, robots: Sequence[Robot]) -> Settings:
    names = [robot.name for robot in robots]
    keys = section.section(SETTING_KEYS)
    settings = Settings(
        rate=keys["rate"].positive(Settings.rate),
        delay=keys["delay"].number(Settings.delay, least=0),
        pose_error=keys["pose_error"].number(Settings.pose_error, least=0),
        heading_error=keys["heading_error"].number(least=0) if keys["heading_error"] else None,
        margin=keys["margin"].positive() if keys["margin"] else None,
        gain=keys["gain"].positive() if keys["gain"] else None,
        rho=keys["rho"].number(Settings.rho, least=0),
        composition=keys["composition"].choice(COMPOSITIONS, Settings.composition),
        solver=keys["solver"].choice(SOLVERS, Settings.solver),
        pace=keys["pace"].choice(PACES, Settings.pace),
        obstacle_speed=keys["obstacle_speed"].number(Settings.obstacle_speed, least=0),
        onboard=keys["onboard"].flag(),
        effort={name: _effort(name, f, names) for name, f in keys["effort"].entries().items()},
    )
    if settings.rate < LOWEST_RATE:
        keys["rate"].fail(f"below {LOWEST_RATE:g} Hz the robots cannot be kept safe between steps")
    elif settings.rate > limits.RATE:
        keys["rate"].fail(f"is beyond the limit of {limits.RATE:,} Hz")
    elif settings.delay > limits.DELAY:
        keys["delay"].fail(f"is beyond the limit of {limits.DELAY} s; it is given in seconds")
    elif settings.gain and settings.gain > settings.highest_gain * (1 + 1e-9):
        keys["gain"].fail(
            f"a robot could overshoot a barrier; at {settings.rate:g} Hz with a delay of "
            f"{settings.delay:g} s the highest safe gain is {settings.highest_gain:g}"
        )
    if settings.yaw_error > limits.HEADING_ERROR:
        keys["heading_error"].fail(
            f"is beyond the limit of {limits.HEADING_ERROR}; it is given in radians"
        )
    if settings.onboard and settings.composition == "smooth":
        keys["composition"].fail("joins the barriers of all robots, so it cannot be used onboard")
    if settings.rho >= 1:
        keys["rho"].fail("must be below 1, or a goal is never reached in finite time")
    if settings.obstacle_speed > 0 and (blind := [r.name for r in robots if r.lidar is None]):
        keys["obstacle_speed"].warn(f"does nothing for {', '.join(blind[:8])}, with no lidar")
    for robot in robots:
        needed = robot.radius + settings.obstacle_speed * (LEAST_REACTION + settings.delay)
        if robot.lidar and robot.radius < robot.lidar.range < needed:
            keys["obstacle_speed"].fail(
                f"{robot.name} could never drive: at this speed its lidar needs a range of "
                f"{needed:.2g} m or more"
            )
    return settings


def _effort(robot: str, field: Field, robots: Collection[str]) -> tuple[float, ...]:
    if robot not in robots:
        field.fail(f"unknown robot{nearest(robot, robots)}")
    weights = tuple(item.positive() for item in field.items())
    if len(weights) not in (1, 2):
        field.fail("expected one weight, or a list with one for each of the two inputs")
    elif max(weights) > limits.EFFORT_RATIO * min(weights):
        field.fail(f"the weights may differ by a factor of {limits.EFFORT_RATIO} at most")
    return (weights * 2)[:2]
