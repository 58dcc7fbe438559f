"""How good a chosen beam is, judged against the true channel, which no receiver sees.

H is (..., receive polarizations, transmit polarizations, columns), with 1 or 2 polarizations. A
column is an element or a stored beam; with an array at each end, m * N + n is the receiver's m.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.beams import DEFAULT_PHASE_BITS, ArrayModel, ArrayPair, fine_beams
from hil.ndarrays import Complex, Flags, Real

MISS_RATIO = 10 ** (-3 / 10)
_PIECE_VALUES = 2**20

fine_codebook = fine_beams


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
    phase_bits: float = DEFAULT_PHASE_BITS,
    per_polarization: bool = False,
    rx_weights: Complex | None = None,
) -> Score:
    """Score unit-norm (..., elements) weights, which drive every polarization alike.

    With `per_polarization` they are (..., polarizations, elements). `rx_weights` are the
    receiver's, if `array` is a pair. `array` and `phase_bits` give the fine codebook. In judging a
    miss, every analog beam is taken with its best polarization weights.
    """

    def each(beam: Complex) -> Complex:
        return beam if per_polarization else beam[..., None, :]

    heard = channel
    if rx_weights is not None:
        heard = np.einsum("...abmn,...am->...abn", _by_end(channel, array), each(rx_weights))
    pairs = np.einsum("...abn,...bn->...ab", heard, each(weights))
    link_gain = np.abs(np.einsum("...a,...ab,...b->...", rx_pol.conj(), pairs, tx_pol)) ** 2
    bound = full_csi_gain(channel, array)
    analog_gain = _top_singular_power(pairs)
    # No codeword beats the bound, so a beam within 3 dB of that needs no search.
    miss = np.array(analog_gain < MISS_RATIO * bound)
    best, _ = best_codeword(channel[miss], array, phase_bits)
    miss[miss] = np.asarray(analog_gain)[miss] < MISS_RATIO * best
    return Score(link_gain, link_gain / bound, rate_bps_hz(link_gain, snr_db), miss)


def angle_errors_deg(found: Mapping[str, Any], true: Mapping[str, Any]) -> dict[str, Any]:
    """Return the angle between the found and the true direction, at each end that has both.

    The keys of `found` and `true` are those of `Paths.angles`.
    """
    errors = {}
    for end in ("", "rx_"):
        azimuth, up = f"{end}angle_deg", f"{end}elevation_deg"
        if found.get(azimuth) is None or true.get(azimuth) is None:
            continue
        error_deg = np.abs(found[azimuth] - true[azimuth])
        if found.get(up) is not None and true.get(up) is not None:
            one, other = np.radians(found[up]), np.radians(true[up])
            across = np.cos(one) * np.cos(other) * np.sin(np.radians(error_deg) / 2) ** 2
            haversine = np.minimum(np.sin((one - other) / 2) ** 2 + across, 1)
            error_deg = np.degrees(2 * np.arcsin(np.sqrt(haversine)))
        errors[f"{end}angle_error_deg"] = error_deg
    return errors


def rate_bps_hz(link_gain: Real, snr_db: float) -> Real:
    rate: Real = np.log2(1 + 10 ** (snr_db / 10) * link_gain)
    return rate


def full_csi_gain(channel: Complex, array: ArrayModel | None = None) -> Real:
    """Return the most link gain that any unit-norm weights reach, equal-gain or not.

    A codebook cannot mix its beams, so at such an end it is the gain of the best one.
    """
    *batch, receive, transmit, _ = channel.shape
    stored = [end.is_codebook for end in (array.end_models if array else ())]
    tx_stored, rx_stored = any(stored[:1]), any(stored[1:])
    split = _by_end(channel, array)
    rx_size, tx_size = split.shape[-2:]
    rx_choices, tx_choices = rx_size if rx_stored else 1, tx_size if tx_stored else 1
    rx_free, tx_free = rx_size // rx_choices, tx_size // tx_choices
    split = split.reshape(*batch, receive, transmit, rx_choices, rx_free, tx_choices, tx_free)
    links = np.einsum("...abimjn->...ijambn", split).reshape(
        *batch, rx_choices * tx_choices, receive * rx_free, transmit * tx_free
    )
    most: Real = _top_singular_power(links).max(axis=-1)
    return most


def best_codeword(channel: Complex, array: ArrayModel, phase_bits: float) -> tuple[Real, Complex]:
    """Return the link gain and the row of the best fine beam, or pair of them, for each trial.

    `channel` has one batch axis.
    """
    tx_beams = fine_beams(array.end_models[0], phase_bits)
    if not isinstance(array, ArrayPair):
        gains = codeword_gains(channel, tx_beams)
        return gains.max(axis=-1), tx_beams[gains.argmax(axis=-1)]
    rx_beams = fine_beams(array.rx, array.rx_phase_bits or phase_bits)
    step = max(_PIECE_VALUES // (4 * len(tx_beams) * max(len(channel), 1)), 1)
    tops, picks = [], []
    for first in range(0, len(rx_beams), step):
        heard = np.moveaxis(rx_beams[first : first + step] @ _by_end(channel, array), -2, 1)
        gains = codeword_gains(heard, tx_beams)
        tops.append(gains.max(axis=-1))
        picks.append(gains.argmax(axis=-1))
    top, tx_pick = np.hstack(tops), np.hstack(picks)
    rx_pick = top.argmax(axis=-1)
    best = np.arange(len(channel)), rx_pick
    return top[best], array.joined(tx_beams[tx_pick[best]], rx_beams[rx_pick])


def codeword_gains(channel: Complex, codebook: Complex) -> Real:
    """Return the (..., beams) link gain of each beam with its best polarization weights."""
    fields = channel.reshape(-1, channel.shape[-1]) @ codebook.T
    pairs = np.moveaxis(fields.reshape(*channel.shape[:-1], len(codebook)), -1, -3)
    return _top_singular_power(pairs)


def _by_end(channel: Complex, array: ArrayModel | None) -> Complex:
    """Return H as (..., a, b, the receiver's columns, the transmitter's)."""
    columns = channel.shape[-1]
    transmit = array.tx.width if isinstance(array, ArrayPair) else columns
    return channel.reshape(*channel.shape[:-1], columns // transmit, transmit)


def _top_singular_power(matrix: Complex) -> Real:
    """Return the square of the largest singular value of (..., rows, columns)."""
    if matrix.shape[-2] > max(matrix.shape[-1], 2):
        matrix = matrix.mT
    if matrix.shape[-2] > 2:
        return np.asarray(np.linalg.eigvalsh(matrix @ matrix.conj().mT)[..., -1])
    powers: Real = np.vecdot(matrix, matrix).real
    if matrix.shape[-2] == 1:
        return powers[..., 0]
    cross = np.vecdot(matrix[..., 0, :], matrix[..., 1, :])
    mean, spread = (powers[..., 0] + powers[..., 1]) / 2, (powers[..., 0] - powers[..., 1]) / 2
    top: Real = mean + np.sqrt(spread**2 + cross.real**2 + cross.imag**2)
    return top
