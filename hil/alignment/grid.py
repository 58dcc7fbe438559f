"""The directions of the fine search, and how a peak is placed between them."""

import math
from functools import lru_cache

import numpy as np

from hil.alignment.scalars import TINY, PerTrial, clamp, run_of
from hil.beams import ArrayModel
from hil.ndarrays import Complex, Real

_WIDEST_STEP_RAD = 0.42
"""Neighbouring responses may differ by this angle, so a path between two loses about 4%."""


@lru_cache(maxsize=32)
def fine_sines(array: ArrayModel) -> Real:
    """Return an even, read-only grid from edge to edge of the sector.

    It has four points an element, and more if the elements are far apart and the beams narrow.
    """
    least = 4 * array.elements
    probes = np.linspace(*array.sine_range, 65)[:-1, None]
    step = np.ptp(array.sine_range) / (4 * least)
    turn_rad = 4 * least * turns(array.response(probes + np.array([0, step]))).mean()
    sines = np.linspace(*array.sine_range, max(least, math.ceil(turn_rad / _WIDEST_STEP_RAD)))
    sines.flags.writeable = False
    return sines


def turns(vectors: Complex | Real) -> Real:
    """Return the angle in radians from each row to the next, whatever their scale and phase."""
    units = unit_rows(vectors)
    alike = np.abs(np.vecdot(units[..., 1:, :], units[..., :-1, :]))
    angles: Real = np.arccos(np.minimum(alike, 1))
    return angles


def unit_rows(vectors: Complex | Real) -> Complex:
    units: Complex = vectors / np.sqrt(np.vecdot(vectors, vectors).real + TINY)[..., None]
    return units


def peak(power: Real, sines: Real) -> PerTrial:
    """Return the sine at which (..., sines) `power` peaks, off the grid.

    The fifth root of a main lobe, sinc^2, is a parabola up to terms of the sixth order.
    """
    first, last, steps = sines.item(0), sines.item(-1), len(sines) - 1
    best = power.argmax(-1) if power.ndim > 1 else int(power.argmax())
    start = clamp(best - 1, 0, steps - 2)
    left, top, right = run_of(power, start, 3)
    left, top, right = left**0.2, top**0.2, right**0.2
    bend = clamp(2 * top - left - right, 1e-100, math.inf)
    place = start + 1 + clamp((right - left) / (2 * bend), -1, 1)
    return clamp(first + place * (last - first) / steps, first, last)
