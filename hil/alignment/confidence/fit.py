"""One path fitted to each trial, and what the soundings then show of any other.

Energies are in units of the noise. A turn of the beam is the angle in radians between two responses
of the array, which means the same on every array: a beam is 3 dB down after 0.83.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.alignment.estimators import coherent, non_coherent
from hil.alignment.observation import Observation, side_by_side
from hil.alignment.scalars import TINY, PerTrial, column, greater, lesser, per_trial, run_of
from hil.beams import ArrayModel
from hil.beams.directions import turns, unit_rows
from hil.ndarrays import Complex, Real

_NUDGE_STEPS = 0.025
_SEARCH_PRECISION = 1e-7
"""The share of the energy that the search itself may leave unexplained, even without noise."""


class PathFit(NamedTuple):
    pattern: Complex
    """(..., slots): the gains toward the path. Non-coherent, their magnitudes."""
    entries: Complex
    """(..., pairs): those of A."""
    residual: Complex
    """(..., pairs, slots)."""
    noise: PerTrial
    """The variance of noise and diffuse multipath: 1, unless the residual says otherwise."""
    noise_error: PerTrial
    """The relative error of the part of it that had to be estimated."""
    lit: PerTrial
    """The sum over the slots of |gain|^2."""
    turn_snr: PerTrial
    """The energy by which a turn of 1 radian, along the first axis, would change the soundings."""
    copolar: PerTrial
    """What the residual holds of such a change, polarized like the path..."""
    cross_polar: PerTrial
    """...and otherwise. Neither moves the fit, but they show multipath that does."""


class Scan(NamedTuple):
    """The log-likelihood of a path from each direction of the grid, and its sum of |gain|^2."""

    fit: Real
    lit: Real


def fit_path(seen: Observation, direction: Real) -> PathFit:
    """Fit one path at each trial's (..., axes) `direction`, by least squares."""
    pairs, patterns = seen.pairs, seen.patterns(direction[..., None, :] + _nudges(seen.array))
    freedom = pairs.shape[-2] * (seen.captures - 1) - seen.array.space.axes / 2
    if not seen.coherent:
        patterns = np.abs(patterns)
        pairs = non_coherent.without_phases(pairs, patterns[..., 0, :].real)
        # Each capture that the path lights spends half a complex value on its own phase.
        freedom -= (unit_rows(patterns[..., 0, :]).real.sum(axis=-1) ** 2 - 1) / 2
    pattern, slope = patterns[..., :1, :], patterns[..., 1:2, :] - patterns[..., 2:, :]
    lit = np.vecdot(pattern, pattern).real + TINY
    entries = np.vecdot(pattern, pairs) / lit
    model = entries[..., None] * pattern
    residual = pull = pairs - model
    strength = _energy(entries)
    noise = _noise(seen, residual, freedom, strength * per_trial(lit[..., 0]))
    if not seen.coherent:
        pull = non_coherent.expected(pairs, entries, pattern[..., 0, :].real, np.asarray(noise))
        pull -= model
        slope = slope * non_coherent.efficiency(model, np.asarray(noise))
    slope = slope - (np.vecdot(pattern, slope) / lit)[..., None] * pattern
    steepness, along = _energy(slope[..., 0, :]) + TINY, np.vecdot(slope, pull)
    copolar = abs(per_trial(np.vecdot(entries, along))) ** 2 / (strength + TINY)
    nudge_rad = 2 * _NUDGE_STEPS * step_rad(seen.array).item(0)
    return PathFit(
        pattern[..., 0, :],
        entries,
        residual,
        noise,
        noise_error=greater(1 - 1 / noise, 0) / greater(freedom, 1) ** 0.5,
        lit=per_trial(lit[..., 0]),
        turn_snr=strength * steepness / (noise * nudge_rad**2),
        copolar=copolar / steepness / noise,
        cross_polar=(_energy(along) - copolar) / steepness / noise,
    )


def scans(seen: Observation, direction: Real, path: PathFit) -> tuple[PerTrial, Scan, Scan]:
    """Return the path's log-likelihood, a scan for one in its place, and one for a second path."""
    noise, pairs = np.asarray(path.noise), seen.pairs.shape[-2]
    if seen.coherent:
        rows = np.concatenate([seen.pairs, path.residual, path.pattern[..., None, :]], axis=-2)
        pieces = list(coherent.matched(seen, rows))
        power = side_by_side((each * each.conj()).real for each, _ in pieces)
        lit, shared = side_by_side(lit for _, lit in pieces), power[..., -1, :]
        by_pair = power[..., :-1, :].reshape(*noise.shape, 2, pairs, -1)
        fits = by_pair.sum(axis=-2) / noise[..., None, None]
        own = _energy(path.entries) * path.lit / path.noise
        alone, beside = fits[..., 0, :], fits[..., 1, :]
    else:
        own = per_trial(non_coherent.scan(seen, direction[..., None, :], noise)[0][..., 0])
        alone, lit = non_coherent.scan(seen, None, noise)
        rest = replace(seen, y=path.residual.reshape(seen.y.shape))
        beside, _ = non_coherent.scan(rest, None, noise)
        overlaps = (np.abs(gains) @ path.pattern.real[..., None] for gains in seen.pattern_pieces())
        shared = side_by_side(each[..., 0] ** 2 for each in overlaps) / lit
    # Only the part of a direction's pattern that is unlike the path's can show a second path.
    unlike = np.maximum(1 - shared / column(path.lit), 1e-6)
    return own, Scan(alone, lit), Scan(beside / unlike, lit * unlike)


@lru_cache(maxsize=32)
def step_rad(array: ArrayModel) -> Real:
    """Return the mean turn from one direction of the grid to the next, along each axis."""
    axes = zip(array.factors, array.space.sines, strict=True)
    return np.array([turns(factor.response(sines)).mean() for factor, sines in axes])


@lru_cache(maxsize=32)
def _nudges(array: ArrayModel) -> Real:
    return np.outer([0, 1, -1], np.eye(array.space.axes)[0] * _NUDGE_STEPS * array.space.step)


def _noise(seen: Observation, residual: Complex, freedom: PerTrial, fitted: PerTrial) -> PerTrial:
    """Return the variance of the residual, given how many complex values the fit left free."""
    if not seen.array.patterns_known:  # then the path's share in other beams is no residual
        return 1.0
    energies = np.vecdot(residual.mT, residual.mT).real
    floor = _SEARCH_PRECISION * fitted / greater(freedom, 1) + TINY
    mean = per_trial(energies.sum(axis=-1)) / greater(freedom, 0.5) + floor
    # A specular path lights a few slots and noise lights them all: the median tells them apart.
    unsent = energies.shape[-1] - seen.captures
    (median,) = run_of(np.sort(energies), unsent + seen.captures // 2, 1)
    variance = lesser(mean, 3 * median / (residual.shape[-2] - 1 / 3) + floor)
    # By Chernoff's bound, unit noise leaves so little less than once in a million sweeps.
    rescaled = (freedom >= 1) & (freedom * (mean - 1 - per_trial(np.log(mean))) > 14)
    return greater(variance, 1.0 - rescaled)


def _energy(values: Complex) -> PerTrial:
    return per_trial(np.vecdot(values, values)).real
