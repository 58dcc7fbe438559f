"""The miss rate of the `soft` estimator after an open-loop sweep, in closed form.

The fine search is a detector that picks the direction with the largest statistic T. At the true
direction sqrt(T) is a noncentral chi variable with 2 P degrees of freedom, for P pairs. A miss
comes about in one of two ways:

- T toward some direction outside the main lobe rises above it. Rice's formula counts the
  crossings of that level, given how alike the sweep makes the two directions look.
- T is still rising at the edge of the 3 dB beam, so its peak slides out.

Non-coherent, each slot's gain is replaced by the coherent gain that would tell it from noise as
well, which is to say with the same Bhattacharyya distance. The channel is `ricean`.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from hil.alignment.planning.ambiguities import RADII, Ambiguities, Sweep, ambiguities_of
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.beams.codebooks import fewest_tiles
from hil.ndarrays import Real

_K_FACTOR = 10 ** (13.5 / 10)
_WEAKER_PATHS = 3
_CROSS_POLAR_POWER = 0.2

_MOST_RAGGED = 128
_COARSE_BITS = 3
"""Finer phases than these do not change a sweep enough to matter."""


def miss_model(
    array: ArrayModel,
    snr_db: float,
    coherent: bool,
    pairs: tuple[int, int],
    phase_bits: float = DEFAULT_PHASE_BITS,
) -> Callable[[int], float]:
    """Return the miss rate as a function of the soundings, each on a beam of its own."""
    count = pairs[0] * pairs[1]
    snr = 10 ** (snr_db / 10) * count / 4 * _K_FACTOR / (1 + _K_FACTOR)
    fades, shares = _fading(pairs)
    in_beam = min(_WEAKER_PATHS * 2 / array.peak_power(), 1)
    weights = np.outer([1 - in_beam, in_beam], shares).ravel()

    @cache
    def rate_after(swept: int) -> Callable[[int], float]:
        """Return the miss rate if the slots were spread like those of a sweep of this length."""
        bits = phase_bits if phase_bits < _COARSE_BITS else DEFAULT_PHASE_BITS
        sweep = Sweep(array, swept, bits)
        if coherent and array.phases_known:
            ambiguities = _coherent_ambiguities(sweep, count)
            each, once = snr * fades[:, None] * ambiguities.power.mean(axis=-1), np.zeros(1)
        else:
            ambiguities = ambiguities_of(
                sweep, count, lambda g: _non_coherent_energy(snr * np.abs(g) ** 2) ** 0.5
            )
            slot_snr = snr * fades[:, None, None] * ambiguities.power
            each, strongest = _non_coherent_energy(slot_snr).mean(axis=-1), slot_snr.max(axis=-1)
            # One phase is unknown on locked clocks too, so the strongest slot loses nothing.
            once = strongest - _non_coherent_energy(strongest)

        def rate(soundings: int) -> float:
            energy = soundings * each + once
            # Multipath in the beam is noise that grows with the path, however long the sweep.
            in_multipath = energy / (1 + energy / (_K_FACTOR * _WEAKER_PATHS * count))
            return float(
                weights @ _miss(np.concatenate([energy, in_multipath]), ambiguities, count)
            )

        return rate

    return lambda soundings: rate_after(_spread_like(array, soundings))(soundings)


def _spread_like(array: ArrayModel, soundings: int) -> int:
    """Beams that barely overlap leave ambiguities; from about two a beamwidth, more add energy."""
    if array.space.axes == 1:
        return min(soundings, 2 * array.elements)
    # Each sweep in two angles takes a while to model, so a few lengths stand for all.
    tiles = fewest_tiles(array)
    steps = min(math.floor(2 * math.log2(soundings / tiles)), 2)
    like = min(math.ceil(tiles * 2 ** (steps / 2)), soundings)
    return like if like >= tiles else min(like, _MOST_RAGGED)


def _miss(energy: Real, ambiguities: Ambiguities, pairs: int) -> Real:
    """Return the mean over directions of the miss rate at (cases, directions) energies."""
    from scipy.special import ndtr

    energy = np.minimum(energy, (RADII[-1] - 4) ** 2)
    # Searching for the peak adds half a unit to T at the true direction.
    mean, variance = _radius(energy + 0.5, pairs)
    density = np.exp(-((RADII - mean[..., None]) ** 2) / (2 * variance[..., None]))
    outlier = np.vecdot(density, ambiguities.beaten) / density.sum(axis=-1)
    mean, variance = _radius(energy[..., None, None] * ambiguities.edge_energies, pairs)
    slid = ndtr((mean[..., 1] - mean[..., 0]) / np.sqrt(variance.sum(axis=-1)))
    slid = np.minimum(np.sum(slid * (ambiguities.edge_energies[..., 0] > 0), axis=-1), 1)
    rate: Real = np.mean(outlier + slid - outlier * slid, axis=-1)
    return rate


def _radius(energy: Real, pairs: int) -> tuple[Real, Real]:
    """Return the mean and variance of the norm of a signal in unit noise, which is near normal."""
    variance = (2 * energy + pairs) / (4 * (energy + pairs))
    return np.sqrt(energy + pairs - variance), variance


@lru_cache(maxsize=32)
def _coherent_ambiguities(sweep: Sweep, pairs: int) -> Ambiguities:
    return ambiguities_of(sweep, pairs, lambda gains: gains)


def _non_coherent_energy(slot_snr: Real) -> Real:
    """Return the coherent SNR that is as far from noise as a slot of this SNR and unknown phase."""
    known_snr, ratio = _non_coherent_ratio()
    energy: Real = slot_snr * np.interp(np.sqrt(slot_snr), np.sqrt(known_snr), ratio)
    return energy


@lru_cache(maxsize=1)
def _non_coherent_ratio() -> tuple[Real, Real]:
    """Return SNRs, and the Bhattacharyya distance of Rice from Rayleigh as a share of SNR / 4."""
    from scipy.special import i0e

    snr = np.geomspace(1e-4, 400, 160)[:, None]
    radius = np.arange(0.01, 20, 0.02)
    rayleigh = radius * np.exp(-(radius**2))
    rice = radius * np.exp(-((radius - snr**0.5) ** 2)) * i0e(2 * radius * snr**0.5)
    overlap = np.sqrt(rice * rayleigh).sum(axis=-1) / np.sqrt(rice.sum(axis=-1) * rayleigh.sum())
    return np.r_[0, snr[:, 0]], np.r_[0, -4 * np.log(overlap) / snr[:, 0]]


@lru_cache(maxsize=4)
def _fading(pairs: tuple[int, int]) -> tuple[Real, Real]:
    """Return powers relative to the mean, and their probabilities.

    Two transmit polarizations deliver the same power however the receiver is turned; one fades.
    """
    if pairs[1] == 2:
        return np.ones(1), np.ones(1)
    turn = (np.arange(64)[:, None, None] + 0.5) * (np.pi / 2 / 64)
    phasor = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    leak = math.sqrt(_CROSS_POLAR_POWER)
    power = np.abs(np.cos(turn) + leak * np.sin(turn) * phasor) ** 2
    if pairs[0] == 2:
        power = power + np.abs(np.sin(turn) + leak * np.cos(turn) * phasor[:, None]) ** 2
    shares = np.diff(np.r_[0, np.geomspace(1e-3, 1, 15)])
    return np.quantile(power / power.mean(), shares.cumsum() - shares / 2), shares
