"""The receiver's analogue faults, its noise and its 12-bit converter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil_drivers.emulator.interference import interference_peak
from hil_drivers.settings import Faults
from hil_drivers.wiring import POLARIZATIONS

FULL_SCALE = 2048

_ROUNDING_VARIANCE = 1 / 12
_LEAST_NOISE_LSB = 0.25
_NOISE_CREST = 6.0
_AUTOMATIC_RMS_LSB = 400.0
_DC_DIRECTIONS = np.exp(1j * np.array([[0.7], [2.9]])).astype(np.complex64)

Samples = NDArray[np.complex64]


@dataclass(frozen=True)
class Levels:
    """In converter steps, at the gains that the bench file gives."""

    signal_lsb: float
    """Of a full-scale signal through a gain of 1."""
    noise_lsb: float
    """Standard deviation of I and of Q, before rounding."""
    snr_db: float
    """What comes of them, which 12 bits may hold below what was asked for."""


def plan_levels(snr_db: float, peak_gain: float, summed_channels: int, faults: Faults) -> Levels:
    """Set the level as an operator would: the strongest beam just stays clear of clipping."""
    noise = math.sqrt(10 ** (-snr_db / 10) / (2 * summed_channels))
    imbalance = 10 ** (abs(faults.iq_gain_db) / 20)
    room_lsb = 0.98 * FULL_SCALE * (1 - faults.dc_offset) / imbalance
    signal_lsb = room_lsb / (peak_gain + (_NOISE_CREST + interference_peak(faults)) * noise)
    variance = max((signal_lsb * noise) ** 2 - _ROUNDING_VARIANCE, _LEAST_NOISE_LSB**2)
    reached = signal_lsb**2 / (2 * summed_channels * (variance + _ROUNDING_VARIANCE))
    excess = 10 ** (faults.overdrive_db / 20)
    return Levels(excess * signal_lsb, excess * math.sqrt(variance), 10 * math.log10(reached))


def digitise(samples: Samples, automatic: Sequence[bool], faults: Faults) -> Samples:
    """Turn contiguous (2, count) samples, in converter steps, into its integers, in place."""
    for row, is_automatic in zip(samples, automatic, strict=True):
        if is_automatic or faults.agc:  # it levels every capture, and so hides a beam's strength
            row *= _AUTOMATIC_RMS_LSB / math.sqrt(np.mean(np.abs(row) ** 2))
    if faults.iq_gain_db or faults.iq_phase_deg:
        gain, skew = 10 ** (faults.iq_gain_db / 20), math.radians(faults.iq_phase_deg)
        samples.imag = gain * math.cos(skew) * samples.imag - gain * math.sin(skew) * samples.real
    if faults.dc_offset:
        samples += FULL_SCALE * faults.dc_offset * _DC_DIRECTIONS
    for row, chain in zip(samples, POLARIZATIONS, strict=True):
        if chain in faults.swapped_iq:
            row[:] = 1j * row.conj()
        if chain in faults.dead_chains:
            row[:] = 0
    parts = samples.view(np.float32)
    np.rint(parts, out=parts)
    np.clip(parts, -FULL_SCALE, FULL_SCALE - 1, out=parts)
    return samples
