"""The channel that every posterior here assumes: one path, its multipath, and noise.

    H = a response(direction) + multipath

The direction may be anywhere in the sector. The entries of `a`, one for each polarization pair,
have a uniform phase and polarization, and a power that fades little. The multipath is a specular
path outside the main lobe, another inside it, as off the ground, and a diffuse rest that counts as
noise. Each specular path may be absent, or else is weaker by a log-normal factor K.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hil.alignment.scalars import PerTrial, column, per_trial
from hil.beams import DirectionSpace
from hil.ndarrays import Real

LINK_ODDS = 100.0
"""The odds on a path, against noise alone, that make a link."""

NAKAGAMI_M = 3
"""How steady the path's power is on each pair. Over four pairs it then varies by 1.3 dB."""

K_FACTOR_DB = 5.0, 5.0
"""The mean and deviation of K. The mean is low, so that an interval also holds in a rich place."""
CLEAR = 0.25
"""The probability of no multipath at all, as in a chamber."""
_SPECULAR = 0.75
"""Otherwise, that of a specular path outside the main lobe, and likewise of one inside it."""
_CROSS_POLAR = 0.5, 0.1, 0.02
"""Equally likely shares of the one inside that are not polarized like the path. They are small,
because a path that leaves so near the direct one has grazed its reflector."""

_K_STEPS_DB = np.array([20.0, 15.0, 10.0, 5.0, 0.0])
_K_DENSITY = np.exp(-0.5 * ((_K_STEPS_DB - K_FACTOR_DB[0]) / K_FACTOR_DB[1]) ** 2)
_K_PRIOR = _K_DENSITY / _K_DENSITY.sum()
MULTIPATH = np.r_[0, 10 ** (-_K_STEPS_DB / 10)]
"""The powers of a specular path that are weighed, as shares of the strongest one's."""
OUTSIDE_PRIOR = np.r_[CLEAR + (1 - CLEAR) * (1 - _SPECULAR), (1 - CLEAR) * _SPECULAR * _K_PRIOR]
"""The probability of each, outside the main lobe."""
OUTSIDE_LOG_PRIOR = np.log(OUTSIDE_PRIOR)

_MAIN_LOBE, _SIDE_LOBES = 0.7, 0.02
"""The share of a specular path's power that looks like a turn of the beam, from inside the main
lobe and from outside. `benchmarks/confidence.py` tests the first, which was chosen on streets."""


class Inside(NamedTuple):
    """The cases of multipath that looks like a turn of the beam, as shares of the path's power."""

    given_outside: Real
    """(`MULTIPATH`, cases): the probability of each, given the path outside."""
    copolar: Real
    cross_polar: Real
    """Over all the other polarizations."""


def _inside() -> Inside:
    inside = np.r_[0, _SPECULAR * _K_PRIOR]
    given = np.tile(np.repeat(inside[1:], len(_CROSS_POLAR)) / len(_CROSS_POLAR), (len(inside), 1))
    given[0] *= 1 - CLEAR / OUTSIDE_PRIOR[0]
    power = np.r_[_SIDE_LOBES * MULTIPATH, _MAIN_LOBE * MULTIPATH[1:].repeat(len(_CROSS_POLAR))]
    cross = np.r_[np.full(len(MULTIPATH), _CROSS_POLAR[0]), np.tile(_CROSS_POLAR, len(_K_PRIOR))]
    only_side_lobes = np.diag(1 - given.sum(axis=1))
    return Inside(np.hstack([only_side_lobes, given]), power * (1 - cross), power * cross)


INSIDE = _inside()


@lru_cache(maxsize=32)
def cell_log_prior(space: DirectionSpace) -> Real:
    """An array mostly faces its receiver, so the density in angle falls as sqrt(cos(angle))."""
    density = space.prior * np.prod(1 - space.grid**2 + 1e-6, axis=-1) ** 0.25
    return np.asarray(np.log(density / density.sum()))


def path_evidence(fit: Real, snr: Real, pairs: int) -> Real:
    """Return the log-likelihood of the path over noise alone, with its entries integrated out.

    `fit` is the energy that the best entries explain, and `snr` the prior's mean on one pair.
    """
    snr = snr / NAKAGAMI_M
    shrunk = fit * snr / (1 + snr)
    highest, following, *lower = kummer_series(pairs)
    series = highest * shrunk + following
    for coefficient in lower:
        series *= shrunk
        series += coefficient
    evidence: Real = shrunk + np.log(series) - NAKAGAMI_M * pairs * np.log1p(snr)
    return evidence


def specular_evidence(fit: Real, snr: Real, pairs: float) -> Real:
    """Return `path_evidence` for a second path, whose entries are complex normal."""
    evidence: Real = fit * (snr / (1 + snr)) - pairs * np.log1p(snr)
    return evidence


@cache
def kummer_series(pairs: int) -> list[float]:
    """Return the polynomial exp(-x) 1F1(m pairs; pairs; x), highest power first."""
    degree = (NAKAGAMI_M - 1) * pairs
    return [math.comb(degree, j) / math.perm(pairs - 1 + j, j) for j in range(degree, -1, -1)]


def normalised(log_weights: Real) -> tuple[Real, PerTrial]:
    """Return probabilities along the last axis, and the log of the weights' sum."""
    top = per_trial(log_weights.max(axis=-1))
    # The floor keeps every hypothesis possible, and clear of slow subnormal numbers.
    mass = np.exp(np.maximum(log_weights - column(top), -80))
    total = per_trial(mass.sum(axis=-1))
    mass *= column(1 / total)
    return mass, top + per_trial(np.log(total))
