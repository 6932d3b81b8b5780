"""Casts a lidar's rays at capsules."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Capsules


def cast(capsules: Capsules, origin: complex, bearings: Floats, reach: float) -> Floats:
    """The range of each ray, or infinity beyond `reach`. The bearings rise, within one turn."""
    near = np.abs(capsules.offsets(np.array(origin))) < reach + capsules.radius
    capsules = capsules.take(np.flatnonzero(near))
    start, span, radius = capsules.start - origin, capsules.span, capsules.radius
    # An edge is seen only from outside, and each capsule only by the rays between its ends.
    seen = np.where(radius > 0, np.abs(start) > radius, (start * span.conj()).imag > 0)
    start, span, radius = start[seen], span[seen], radius[seen]
    half = np.arcsin(radius / np.maximum(np.abs(start), 1e-300))
    width = np.where(radius > 0, 2 * half, np.abs(np.angle((start + span) * start.conj())))
    least = (np.angle(start + span) - half - bearings[0] - 1e-9) % (2 * np.pi) + bearings[0]
    two_turns = np.append(bearings, bearings + 2 * np.pi)
    first = np.searchsorted(two_turns, least)
    counts = np.searchsorted(two_turns, least + width + 2e-9) - first
    capsule = np.repeat(np.arange(len(start)), counts)
    ray = (np.repeat(first - counts.cumsum() + counts, counts) + np.arange(counts.sum())) % len(
        bearings
    )
    facing = np.exp(-1j * bearings)[ray]
    start, span, radius = start[capsule] * facing, span[capsule] * facing, radius[capsule]
    share = np.clip(-start.imag / np.where(span.imag == 0, np.inf, span.imag), 0, 1)
    hits = start.real + share * span.real - np.sqrt(np.maximum(radius**2 - start.imag**2, 0))
    ranges = np.full(len(bearings), np.inf)
    np.minimum.at(ranges, ray, hits)
    return np.where(ranges < reach, ranges, np.inf)
