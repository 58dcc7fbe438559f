"""Two tones on each polarization, to find a link whose syncs are too faint to search for.

Tones need no timing, so one transform tries every carrier offset. They lie on the marks of a Golomb
ruler: a wrong offset meets at most one of them, and so does a receiver's spur. They lie close to
the carrier, because an error of the sample clock moves a tone in proportion.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from hil.ndarrays import Complex, Flags, Real
from hil.waveform.frame import SYNC_RMS, FrameFormat
from hil.waveform.symbols import phasors
from hil.waveform.sync import peak_offset, power

FALSE_ALARM = 1e-5
"""The chance that noise passes for the beacon in one capture."""
_PERIOD = 512
_LINES = np.array([[24, 28], [25, 30]])  # cycles a period: (polarization, lower and upper)
_BELOW = -54  # the same tones on the other side of the carrier, for when a neighbour is on them
_WIDEST_LINE = 1 / (3 * _PERIOD)  # cycles a sample
_LEAST_BALANCE = 0.15  # of the weaker pair of tones against the stronger
_SPUR_ALARM = (1e-3, 3e-5)  # that noise adds the pair that a spur lacks: pure, and spread
_GAP = np.linspace(0.6, 1.4, 8)  # around the middle between two tones
_FLOOR_SCATTER = 0.3  # by so much noise alone may raise the floor of one bin there
_FAR_SEARCH = 0.25  # cycles a sample
_BESIDE = np.setdiff1d(np.arange(8, 48), _LINES)  # bins of one period that show the noise


@dataclass(frozen=True)
class Beacon:
    offset_hz: float
    offset_error_hz: float
    """The standard deviation of `offset_hz`."""
    sync_snr: float
    """What one sync would deliver on the same beam, over all pairs, in noise variances."""
    noise_variance: float
    coherent_samples: float
    """The carrier held its phase for about this long: the whole capture, if the tones were pure."""


class _Lines(NamedTuple):
    width: int
    """In bins."""
    places: Real
    """The offset of each, in half bins from the lowest that is tried."""
    pairs: Real
    """(2, places): the power of the lower and of the upper tones."""
    between: int
    """Places from a tone to the middle of the smallest gap."""


@lru_cache(maxsize=2)
def beacon_waveform(below: bool = False) -> Complex:
    """Return (2, samples) with the power of a sync, read-only."""
    cycles = (_LINES[..., None] + below * _BELOW) * np.arange(2 * _PERIOD) / _PERIOD
    tones = SYNC_RMS / math.sqrt(2) * np.exp(2j * np.pi * cycles)
    samples: Complex = tones.sum(axis=1).astype(np.complex64)
    samples.flags.writeable = False
    return samples


def beacon_samples(format: FrameFormat, slots: float) -> int:
    """Return a length of at least `slots` that holds whole cycles and is quick to transform."""
    periods = math.ceil(slots * format.slot_samples / _PERIOD)
    return _PERIOD * int(fft.next_fast_len(periods, real=True))


def find_beacon(
    samples: Complex,
    format: FrameFormat,
    sample_rate_hz: float,
    likely_hz: tuple[float, float] | None = None,
) -> Beacon | None:
    """Return the beacon in (receive, `beacon_samples`) samples, or None if it is absent.

    Offsets are tried in three ranges, each with a threshold from its own number of cells: from
    `likely_hz[0]` to `likely_hz[1]`, within `format.max_offset_hz`, and far beyond, so that a
    strong link with too large an offset can be named.
    """
    count = samples.shape[1]
    step_hz = sample_rate_hz / (2 * count)
    powers = power(fft.fft(samples - samples.mean(axis=1, keepdims=True), 2 * count))
    noise = _noise(powers)
    if not noise.all():
        return None
    most = round(2 * count * min(max(_FAR_SEARCH, format.max_offset_hz / sample_rate_hz), 0.5))
    pairs = _tone_pairs((1 / noise) @ powers, most)
    ranges_hz = [(-math.inf, math.inf), (-format.max_offset_hz, format.max_offset_hz)]
    ranges = most + np.clip(
        np.array(ranges_hz + [likely_hz] * bool(likely_hz)) / step_hz, -most, most
    )

    branches = len(samples) * len(_LINES)
    peaks = [
        peak
        for lines in _line_widths(pairs, count)
        for low, high in np.searchsorted(lines.places, ranges + np.array([-1, 1]) * lines.width)
        if (peak := _peak(lines, low, high, branches))
    ]
    if not peaks:
        return None
    _, width, place, energy = max(peaks)
    if width == 1:
        place += peak_offset(*np.sqrt(pairs[:, int(place) - 1 : int(place) + 2].sum(axis=0)))
    else:
        around = np.arange(max(int(place) - 2 * width, 0), min(int(place) + 2 * width, 2 * most))
        above = np.square(np.maximum(pairs[:, around].sum(axis=0) - 2 * branches, 0))
        place = float(above @ around / above.sum())
    # The Cramer-Rao bound of a tone; a spread line is known to a share of its width.
    error_bins = math.sqrt(1.5 / energy) / math.pi if width == 1 else width / 6
    return Beacon(
        offset_hz=(place - most) * step_hz,
        offset_error_hz=2 * error_bins * step_hz,
        sync_snr=energy * format.symbol_samples / count,
        noise_variance=float(noise.mean()) / count,
        coherent_samples=count / width,
    )


def raised(samples: Complex) -> Complex:
    """Move a beacon that was sent `below` to where `find_beacon` looks for it."""
    turns = phasors(-_BELOW * np.arange(_PERIOD) / _PERIOD)
    centred = samples - samples.mean(axis=1, keepdims=True)
    moved: Complex = (centred.reshape(len(samples), -1, _PERIOD) * turns).reshape(samples.shape)
    return moved


def tone_cycles(offset_cycles: Real | float, below: bool) -> Real:
    """Return the frequencies of the tones under each CFO, all in cycles a sample."""
    cycles: Real = np.add.outer(offset_cycles, (_LINES + below * _BELOW) / _PERIOD).ravel()
    return cycles


def mirrored_chains(samples: Complex, beacon: Beacon, sample_rate_hz: float, below: bool) -> Flags:
    """Tell which rows have the beacon's mirror image in its place, as with I and Q swapped."""
    stretches = round(samples.shape[1] / beacon.coherent_samples)
    periods = samples.shape[1] // _PERIOD // stretches
    used = samples[:, : stretches * periods * _PERIOD].reshape(len(samples), stretches, -1, _PERIOD)
    cycles = beacon.offset_hz / sample_rate_hz + below * _BELOW / _PERIOD
    across, within = phasors(-cycles * _PERIOD * np.arange(periods)), np.arange(_PERIOD)
    summed = np.stack([across @ used, (across.conj() @ used).conj()])
    spectra = power(fft.fft(summed * phasors(-cycles * within))).sum(axis=2)
    direct, mirrored = spectra[..., _LINES.ravel()].mean(axis=-1)
    noise = spectra[1][:, _BESIDE].mean(axis=-1)
    # In noise, the ratio of the two means has an F distribution.
    freedom = 2 * stretches * np.array([_LINES.size, _BESIDE.size])
    flags: Flags = (mirrored > special.fdtri(*freedom, 1 - FALSE_ALARM) * noise) & (
        mirrored > direct
    )
    return flags


def _noise(powers: Real) -> Real:
    """Return each channel's mean noise in a bin, from the median of the bins around the tones."""
    bins = powers.shape[1]
    around = powers[:, bins // 64 : bins // 3 : 2]
    noise: Real = np.median(around, axis=1) / np.float32(math.log(2))
    return noise


def _tone_pairs(powers: Real, most: int) -> Real:
    """Return (2, offsets from -`most` to `most` bins): the power of the lower and upper tones."""
    shifted = np.concatenate([powers[-most:], powers, powers[: len(powers) // 8]])
    starts = _LINES * (len(powers) // _PERIOD)
    lower, upper = (sum(shifted[at : at + 2 * most + 1] for at in pair) for pair in starts.T)
    return np.stack([lower, upper])


def _line_widths(pairs: Real, count: int) -> Iterator[_Lines]:
    """A noisy oscillator spreads a tone over several bins, which then add in power."""
    between = count // _PERIOD
    yield _Lines(1, np.arange(1.0, pairs.shape[1] - 1), pairs[:, 1:-1], between)
    running = np.cumsum(pairs[:, ::2], axis=1, dtype=float)
    width = 3
    while width <= _WIDEST_LINE * count:
        stride = width // 3
        sums = running[:, width::stride] - running[:, :-width:stride]
        places = 2.0 * stride * np.arange(sums.shape[1]) + width + 1
        yield _Lines(width, places, sums, between // (2 * stride))
        width *= 3


def _peak(
    lines: _Lines, low: int, high: int, branches: int
) -> tuple[float, int, float, float] | None:
    """Return how far the best line stands out, its width, place and energy; None if too little.

    In noise, each pair of tones has a gamma distribution with a mean of `branches` a bin.
    """
    mean = branches * lines.width
    threshold = special.gammainccinv(2 * mean, FALSE_ALARM / max(high - low, 1))
    loud = low + np.flatnonzero(lines.pairs[0, low:high] + lines.pairs[1, low:high] > threshold)
    weaker, stronger = np.sort(lines.pairs[:, loud], axis=0) - mean
    energies = weaker + stronger
    alarm = _SPUR_ALARM[lines.width > 1]
    least = np.maximum(special.gammainccinv(mean, alarm) - mean, _LEAST_BALANCE * stronger)
    # A spur fills one pair alone. Its skirt, or a ripple of the noise, fills the gaps as well.
    gaps = np.rint(np.outer([-1, 1], _GAP) * lines.between).astype(int)
    beside = lines.pairs.take(np.add.outer(gaps, loud), axis=1, mode="clip")
    floor = beside.sum(axis=0).mean(axis=1).max(axis=0) / (2 * mean)
    floor /= 1 + _FLOOR_SCATTER / math.sqrt(lines.width)
    energies[(weaker < least) | (energies + 2 * mean < threshold * floor)] = 0
    if not energies.any():
        return None
    energy, place = float(energies.max()), float(lines.places[loud[energies.argmax()]])
    return energy / math.sqrt(lines.width), lines.width, place, energy
