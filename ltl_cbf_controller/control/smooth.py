"""Smooth lower bounds of the minimum and maximum, each with its gradient in the values."""

import numpy as np

from ltl_cbf_controller.arrays import Floats


def soft_minimum(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """-ln(sum exp(-k h)) / k, at most ln(n) / k below the minimum."""
    least = values.min()
    weights = np.exp(-sharpness * (values - least))
    total = weights.sum()
    return float(least - np.log(total) / sharpness), weights / total


def soft_maximum(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """sum(h exp(k h)) / sum(exp(k h)), a mean that favours the largest."""
    greatest = values.max()
    weights = np.exp(sharpness * (values - greatest))
    weights /= weights.sum()
    mean = float(greatest + weights @ (values - greatest))
    return mean, weights * (1 + sharpness * (values - mean))
