"""Find a repeating signal that is too faint to be seen once, by coherent integration."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, special

from hil.ndarrays import Complex, Ints, Real
from hil.waveform.frame import CRYSTALS_APART
from hil.waveform.symbols import delay_spectra, phasors
from hil.waveform.sync import FALSE_ALARM, power

_GUESS_ALARM = 0.02  # a wrong guess reads noise that is a little loud, which does little harm
_OFFSET_STEP = 1 / 3  # cycles over a coherent stretch; costs at most 0.4 dB
_DRIFT_STEP = 1.5  # samples over the capture; costs at most 0.4 dB
_MOST_STEPS = 8  # of offset, to each side


@dataclass(frozen=True)
class Clocks:
    """What is known of the transmitter's clocks. Each truth lies within its reach."""

    offset_hz: float
    """The carrier frequency offset (CFO)."""
    offset_reach_hz: float
    coherent_samples: float
    """The carrier holds its phase for so long."""
    drift: float = 0.0
    """The sampling frequency offset (SFO), in samples of delay gained a sample."""
    drift_reach: float = CRYSTALS_APART


@dataclass(frozen=True)
class Integrated:
    heard: bool
    """False if the peak is only likely to be the signal."""
    delay: float
    """Where the period starts, as seen from the middle of the capture; to half a sample."""
    offset_hz: float
    drift: float
    drift_reach: float
    snr: float
    """Of one period, over all rows of samples and reference, in noise variances."""


def find_integrated(
    samples: Complex, reference: Complex, sample_rate_hz: float, clocks: Clocks
) -> Integrated | None:
    """Search (receive, count) samples for the (signals, period) `reference`, sent over and over.

    Periods add in phase for as long as the carrier holds, and such stretches in power. None means
    that no delay, offset and drift stands out.
    """
    period = reference.shape[1]
    periods = samples.shape[1] // period
    stretches = min(math.ceil(periods * period / clocks.coherent_samples) or 1, periods)
    stretch = periods * period / stretches
    step = _OFFSET_STEP / stretch
    cycles = _trials(min(clocks.offset_reach_hz / sample_rate_hz, _MOST_STEPS * step), step)
    drift_step = _DRIFT_STEP / (periods * period)
    drifts = clocks.drift + _trials(clocks.drift_reach, drift_step)

    # Runs of periods over which no trial differs from another are summed once for all of them.
    longest = min(stretch, 1 / max(np.abs(drifts).max(), 6 * cycles[-1], 1e-12))
    runs = stretches * max(min(math.ceil(stretch / longest), periods // stretches), 1)
    edges = np.linspace(0, periods, runs + 1).round().astype(int)
    spectra = _sum_periods(samples, period, edges, clocks.offset_hz / sample_rate_hz)
    times = (edges[:-1] + edges[1:] - periods) * period / 2
    turns = phasors(-cycles[:, None] * times.reshape(stretches, 1, -1))
    halves = delay_spectra(np.array([0, 0.5]), period)
    matched = (fft.fft(reference)[:, None] * halves).conj()
    noise = power(spectra).sum(axis=1) @ power(matched[:, 0]).mean(axis=0) / period**2
    if not noise.all():
        return None
    shares = np.diff(edges[:: runs // stretches]).repeat(runs // stretches) / periods
    spectra /= np.sqrt(np.outer(noise, shares), dtype=np.float32)[..., None]

    def scores(drift: float) -> Real:
        """Return (offsets, half samples, whole samples)."""
        aligned = spectra * delay_spectra(-drift * times, period) if drift else spectra
        summed_periods = turns @ aligned.reshape(len(spectra), stretches, -1, period)
        matches = fft.ifft(summed_periods[..., None, None, :] * matched, overwrite_x=True)
        summed: Real = power(matches).sum(axis=(0, 1, 3))
        return summed

    every = np.array([scores(drift) for drift in drifts])
    drift, offset, half, whole = np.unravel_index(every.argmax(), every.shape)
    branches, peak = len(samples) * len(reference) * stretches, float(every.max())
    chance = every.size * special.gammaincc(branches, peak)
    if not chance < _GUESS_ALARM:
        return None
    return Integrated(
        heard=bool(chance < FALSE_ALARM),
        delay=float(whole + half / 2),
        offset_hz=clocks.offset_hz + float(cycles[offset]) * sample_rate_hz,
        drift=float(drifts[drift]),
        drift_reach=min(clocks.drift_reach, drift_step),
        snr=(peak - branches) / periods,
    )


def _trials(reach: float, step: float) -> Real:
    """Return values about 0 that leave nothing within `reach` more than half a step away."""
    steps = math.ceil(reach / step - 0.5)
    return step * np.arange(-steps, steps + 1)


def _sum_periods(samples: Complex, period: int, edges: Ints, cycles: float) -> Complex:
    """Return (receive, runs, bins): the spectra of the sums of the periods between `edges`."""
    rows = samples[:, : edges[-1] * period].reshape(len(samples), -1, period)
    across = phasors(-cycles * period * np.arange(edges[-1]))
    summed_periods = np.stack([across[a:b] @ rows[:, a:b] for a, b in pairwise(edges)], axis=1)
    summed_periods -= summed_periods.mean(axis=-1, keepdims=True)
    summed_periods *= phasors(-cycles * np.arange(period))
    spectra: Complex = fft.fft(summed_periods, overwrite_x=True)
    return spectra
