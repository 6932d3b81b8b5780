"""Takes the graph's zigzag out of a trip. Each mark keeps its time, and so its order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ltl_cbf_controller.geometry.route import corners
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.planning.mapf.search import Member
from ltl_cbf_controller.planning.mapf.timetable import Probes, Timetable, Trip

PASSES = 5  # each can drop every other corner
KEPT = 0.75  # share of the room that routes like, which a short cut keeps


def smoothed(trip: Trip, member: Member, table: Timetable, room: float) -> Trip:
    points, arcs, robot, target = trip.marks.points, trip.arcs, member.robot, member.target
    kept = np.union1d(corners(as_pairs(points)), [trip.firm])
    kept = kept[kept >= trip.firm]
    if trip.is_own or len(kept) < 3:
        return trip
    step = table.separation.stride / member.speed / 2
    instants = np.arange(trip.times[trip.firm], trip.arrival, step)
    mark, radii = np.searchsorted(trip.times, instants, "right") - 1, table.radii(robot, room)
    lead, near = (
        max(member.headway / 2, step),
        table.near(points[::4], 1.5 * radii.max(), trip.arrival),
    )
    shifts = np.array([[-lead], [0], [lead]])
    others = table.places(near, instants + shifts).reshape(3 * len(near), len(instants))
    wanted = np.minimum(np.abs(others - points[mark]), radii[near].repeat(3)[:, None]) - 1e-9
    had = np.minimum(target.room(as_pairs(points)), KEPT * target.space.comfort)
    for turn in range(PASSES):
        ends = np.union1d(kept[turn % 2 :: 2], kept[[0, -1]])
        moved = np.r_[points[: ends[0]], np.interp(arcs[ends[0] :], arcs[ends], points[ends])]
        chord = np.clip(
            np.searchsorted(ends, np.arange(len(points)), "right") - 1, 0, len(ends) - 2
        )
        least, fails = (
            np.minimum.reduceat(had, ends[:-1])[chord] - 1e-9,
            np.abs(moved - points) > 1e-9,
        )
        fails[fails] = target.room(as_pairs(moved[fails])) < least[fails]
        fails[mark[(np.abs(others - moved[mark]) < wanted).any(axis=0)]] = True
        is_refused = np.isin(chord, chord[fails])
        points = np.where(is_refused, points, moved)
        kept = np.union1d(ends, kept[is_refused[kept]])
    straight, path = replace(trip, marks=Probes(points), runs={}), as_pairs(points[kept])
    is_allowed = (
        target.space.thinnest > table.separation.stride or target.admits(path[:-1], path[1:]).all()
    )
    return straight if is_allowed and not table.clashes(robot, straight, room) else trip
