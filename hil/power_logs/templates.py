"""Templates: what a sweep of every beam looks like from each place that a receiver may be.

A template is a row of linear powers, one a beam, whose strongest is 1.
"""

import numpy as np

from hil.errors import InputError
from hil.ndarrays import Flags, Ints, Real
from hil.power_logs.readings import Readings

MAX_TEMPLATES = 2048

_MISS_DB = 3.0
_PATTERN_DIRECTIONS = 360
_DEEPEST_NULL = 1e-6
_NEIGHBOURS = 7
_BLEND = 0.65  # the neighbours' share of a learned template


def pattern_templates(angles_deg: Real, patterns: Readings) -> Real:
    """Interpolate (angles, beams) patterns, at rising angles, to a fine grid of directions."""
    from scipy.interpolate import CubicSpline

    power = 10 ** ((patterns.power_db - np.nanmax(patterns.power_db)) / 10)
    weakest = np.nanmin(power)
    for pattern in power.T:
        known = ~np.isnan(pattern)
        if known.any():
            # One gap between readings is a drop-out; a longer one lies under the floor.
            bridged = np.convolve(known, [1, 0, 1])[1:-1] == 2
            between = np.interp(angles_deg, angles_deg[known], pattern[known])
            pattern[bridged] = between[bridged]
    power = np.nan_to_num(power, nan=weakest)
    count = min(max(_PATTERN_DIRECTIONS, 2 * len(angles_deg)), MAX_TEMPLATES)
    directions_deg = np.linspace(angles_deg[0], angles_deg[-1], count)
    # Power is smooth through a null, where amplitude has a corner and dB a pole.
    return _at_unit_peak(CubicSpline(angles_deg, power)(directions_deg))


def sweeps_to_learn(sweeps: Readings) -> Real:
    """Return the readings of those sweeps that become templates."""
    usable = np.flatnonzero(np.sum(~np.isnan(sweeps.power_db), axis=1) >= 2)
    if not len(usable):
        raise InputError("No sweep to learn from has two readings; give full sweeps.")
    spread = np.linspace(0, len(usable) - 1, min(len(usable), MAX_TEMPLATES)).astype(int)
    power_db: Real = sweeps.power_db[usable[spread]]
    return power_db


def learned_templates(sweeps: Readings, blend: float = _BLEND) -> Real:
    """Turn full sweeps into templates. Each is mended and smoothed by the sweeps most like it."""
    power_db = sweeps_to_learn(sweeps)
    known = ~np.isnan(power_db)
    amplitude = 10 ** ((power_db - np.nanmax(power_db, axis=1, keepdims=True)) / 20)
    # A missed beam is first taken to be weak. Where the neighbours heard it, it was a drop-out.
    shapes = np.where(known, amplitude, np.nanmin(amplitude, axis=1, keepdims=True) / 2)
    for _ in range(0 if known.all() else 3):
        shapes = np.where(known, amplitude, np.median(_neighbours(shapes), axis=1))
    return _at_unit_peak(((1 - blend) * shapes + blend * _neighbours(shapes).mean(axis=1)) ** 2)


def overlap_of(templates: Real, beams: Ints) -> Real:
    """Return how a surprise on each of these beams is correlated with one on every beam."""
    amplitude = np.sqrt(templates)
    amplitude -= amplitude.mean(axis=0)
    amplitude /= np.linalg.norm(amplitude, axis=0) + 1e-12
    overlap: Real = amplitude[:, beams].T @ amplitude
    overlap *= overlap  # weak correlations are mostly chance; a square is still a covariance
    overlap[np.arange(len(beams)), beams] += 0.01  # what a beam shares with no other
    return overlap


def miss_chances(shapes_db: Real, spread_db: Real | float, useful: Flags) -> Real:
    """Return, for each template, the chance that each beam is over 3 dB below the best useful one.

    Rival beams overlap, and so share half their error: their difference errs by `spread_db`.
    """
    loss_db = shapes_db[:, useful].max(axis=1, keepdims=True) - shapes_db
    scale_db = spread_db * np.sqrt(3) / np.pi
    chances: Real = (1 + np.tanh((loss_db - _MISS_DB) / (2 * scale_db))) / 2
    return chances


def _neighbours(shapes: Real) -> Real:
    """Return (rows, neighbours, beams): the rows most like each row, brought to its scale."""
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-12
    count = min(_NEIGHBOURS, 1 + len(shapes) // 40)
    nearest = np.argpartition(-centred @ centred.T, count - 1, axis=1)[:, :count]
    norms = np.linalg.norm(shapes, axis=1, keepdims=True)
    neighbours: Real = (shapes / norms)[nearest] * norms[..., None]
    return neighbours


def _at_unit_peak(power: Real) -> Real:
    power = np.maximum(power, 1e-100)
    templates: Real = np.maximum(power / power.max(axis=1, keepdims=True), _DEEPEST_NULL)
    return templates
