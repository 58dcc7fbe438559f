"""Arithmetic that runs on Python numbers for one trial and on arrays for a batch.

A NumPy call costs about a microsecond however small its arrays are, and on a bench the trials come
one at a time. Formulas written with operators and these helpers serve both cases at full speed.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

PerTrial: TypeAlias = Any
"""A Python scalar for one trial; an array with the batch axes of `y` for several."""

TINY = 1e-300
"""Added to a denominator that is zero when nothing was sent or received."""


def per_trial(values: Any) -> PerTrial:
    return values if values.ndim else values.item()


def column(value: PerTrial) -> PerTrial:
    """Return each trial's value so that it broadcasts along a last axis."""
    return value[..., None] if isinstance(value, np.ndarray) else value


def unstack(values: NDArray[Any]) -> list[PerTrial]:
    """Split along the last axis."""
    parts: list[PerTrial] = values.tolist() if values.ndim == 1 else [*np.moveaxis(values, -1, 0)]
    return parts


def stack(*parts: PerTrial) -> NDArray[Any]:
    """Join along a new last axis."""
    return np.stack(parts, axis=-1) if isinstance(parts[0], np.ndarray) else np.array(parts)


def clamp(value: PerTrial, low: float, high: float) -> PerTrial:
    if isinstance(value, np.ndarray):
        return np.minimum(np.maximum(value, low), high)
    return low if value < low else high if value > high else value


def greater(one: PerTrial, other: PerTrial) -> PerTrial:
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.maximum(one, other)
    return one if one > other else other


def lesser(one: PerTrial, other: PerTrial) -> PerTrial:
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.minimum(one, other)
    return one if one < other else other


def run_of(values: NDArray[Any], start: PerTrial, count: int, stride: int = 1) -> list[PerTrial]:
    """Return `count` neighbours along the last axis, from each trial's own `start`."""
    if values.ndim == 1:
        return list(values[start : start + count * stride : stride].tolist())
    places = start[..., None] + stride * np.arange(count)
    return unstack(np.take_along_axis(values, places, axis=-1))
