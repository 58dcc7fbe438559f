"""How good a chosen beam is, judged against the true channel, which no receiver sees.

H is (..., receive polarizations, transmit polarizations, elements), with 1 or 2 polarizations.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.beams import DEFAULT_PHASE_BITS, ArrayModel, sector_sines, steering_beams
from hil.ndarrays import Complex, Flags, Real

_FINE_BEAMS_PER_ELEMENT = 4
_MISS_RATIO = 10 ** (-3 / 10)


@dataclass(frozen=True, eq=False)
class Score:
    """Each field has the batch shape of the channel."""

    link_gain: Real
    """|rx_pol^H (H @ weights) tx_pol|^2."""
    gain: Real
    """The link gain as a share of the full-CSI bound, from 0 to 1."""
    rate_bps_hz: Real
    """log2(1 + SNR * link gain)."""
    miss: Flags
    """The analog beam is more than 3 dB below the best of the fine codebook."""


def score(
    channel: Complex,
    weights: Complex,
    tx_pol: Complex,
    rx_pol: Complex,
    *,
    snr_db: float,
    array: ArrayModel,
    phase_bits: int = DEFAULT_PHASE_BITS,
    per_polarization: bool = False,
) -> Score:
    """Score unit-norm (..., elements) weights, which drive every transmit polarization alike.

    With `per_polarization` they are (..., transmit polarizations, elements). `array` and
    `phase_bits` give the fine codebook. In judging a miss, every analog beam is taken with its
    best polarization weights.
    """
    each = weights if per_polarization else weights[..., None, :]
    pairs = np.einsum("...abn,...bn->...ab", channel, each)
    link_gain = np.abs(np.einsum("...a,...ab,...b->...", rx_pol.conj(), pairs, tx_pol)) ** 2
    bound = full_csi_gain(channel)
    analog_gain = _top_singular_power(pairs)
    # No codeword beats the bound, so a beam within 3 dB of that needs no search.
    miss = np.array(analog_gain < _MISS_RATIO * bound)
    best = codeword_gains(channel[miss], fine_codebook(array, phase_bits)).max(axis=-1)
    miss[miss] = np.asarray(analog_gain)[miss] < _MISS_RATIO * best
    return Score(link_gain, link_gain / bound, rate_bps_hz(link_gain, snr_db), miss)


def rate_bps_hz(link_gain: Real, snr_db: float) -> Real:
    rate: Real = np.log2(1 + 10 ** (snr_db / 10) * link_gain)
    return rate


def full_csi_gain(channel: Complex) -> Real:
    """Return the most link gain that any unit-norm weights reach, equal-gain or not."""
    *batch, receive, transmit, elements = channel.shape
    return _top_singular_power(channel.reshape(*batch, receive, transmit * elements))


def codeword_gains(channel: Complex, codebook: Complex) -> Real:
    """Return the (..., beams) link gain of each beam with its best polarization weights."""
    fields = channel.reshape(-1, channel.shape[-1]) @ codebook.T
    pairs = np.moveaxis(fields.reshape(*channel.shape[:-1], len(codebook)), -1, -3)
    return _top_singular_power(pairs)


@lru_cache(maxsize=8)
def fine_codebook(array: ArrayModel, phase_bits: int = DEFAULT_PHASE_BITS) -> Complex:
    """Return four beams an element, spread evenly in sine over the sector, read-only."""
    sines = sector_sines(array, _FINE_BEAMS_PER_ELEMENT * array.elements)
    codebook = steering_beams(array, sines, phase_bits)
    codebook.flags.writeable = False
    return codebook


def _top_singular_power(matrix: Complex) -> Real:
    """Return the square of the largest singular value of (..., 1 or 2, columns)."""
    powers: Real = np.vecdot(matrix, matrix).real
    if matrix.shape[-2] == 1:
        return powers[..., 0]
    cross = np.vecdot(matrix[..., 0, :], matrix[..., 1, :])
    mean, spread = (powers[..., 0] + powers[..., 1]) / 2, (powers[..., 0] - powers[..., 1]) / 2
    top: Real = mean + np.sqrt(spread**2 + cross.real**2 + cross.imag**2)
    return top
