"""What a spectrum analyser and a level meter would show of a capture."""

from typing import NamedTuple

import numpy as np

from hil.ndarrays import Complex, Real

_FLOOR = 1e-20


class Spectrum(NamedTuple):
    """Full scale is a complex tone of magnitude 1."""

    frequency_hz: Real
    """(bins,): from the carrier, rising."""
    power_dbfs: Real
    """(chains, bins): a tone on a bin reads its own power."""
    rms_dbfs: Real
    """(chains,)."""
    peak_dbfs: Real
    """(chains,): of I or Q, which is what a converter clips."""


def spectrum(
    samples: Complex, sample_rate_hz: float, bins: int = 256, most_segments: int = 64
) -> Spectrum:
    """Return Welch's estimate for (chains, count) samples, with a Hann window and no overlap.

    A long capture gives `most_segments`, spread over its length, so the cost has a bound.
    """
    bins = min(bins, samples.shape[-1])
    count = samples.shape[-1] // bins
    chosen = np.linspace(0, count - 1, min(count, most_segments)).astype(int)
    segments = samples[:, : count * bins].reshape(len(samples), count, bins)[:, chosen]
    window = np.hanning(bins + 1)[:-1]
    power = np.mean(np.abs(np.fft.fft(segments * (window / window.sum()))) ** 2, axis=1)
    peak = np.maximum(np.abs(segments.real), np.abs(segments.imag)).max(axis=(1, 2))
    return Spectrum(
        np.asarray(np.fft.fftshift(np.fft.fftfreq(bins, 1 / sample_rate_hz)), dtype=float),
        _decibels(np.fft.fftshift(power, axes=-1)),
        _decibels(np.mean(np.abs(segments) ** 2, axis=(1, 2))),
        _decibels(peak**2),
    )


def _decibels(power: Real) -> Real:
    decibels: Real = 10 * np.log10(power.astype(float) + _FLOOR)
    return decibels
