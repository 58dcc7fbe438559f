"""Find a known signal in time and frequency."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from hil.errors import InputError
from hil.limits import check_count
from hil.ndarrays import Complex, Real

FALSE_ALARM = 1e-6
"""The chance that one search finds a signal in noise."""
_CANDIDATE_RATIO = 0.7  # a peak that falls between two trial offsets loses up to a fifth
_MOST_CANDIDATES = 4
_ZOOM = 4


@dataclass(frozen=True)
class Sync:
    index: int
    """The sample at which the reference starts; with a period, its first occurrence."""
    offset_hz: float
    """The samples are the reference times exp(+2j pi offset_hz t)."""
    score: float
    """The share of the received energy that the reference explains, from 0 to about 1."""
    offset_error_hz: float
    """The standard deviation of `offset_hz`."""


def find_sync(
    samples: ArrayLike,
    reference: ArrayLike,
    sample_rate_hz: float,
    max_offset_hz: float = 0.0,
    period: int | None = None,
    *,
    near_offset_hz: float | None = None,
) -> Sync | None:
    """Return where `reference` lies in `samples`, or None if it is absent.

    `samples` may have a row for each receive channel, and `reference` one for each of several
    signals that are sent together. Rows and repetitions, `period` samples apart, add in power, so
    their phases are free. The threshold follows the level and the colour of the noise.

    With `near_offset_hz` the search in time tries that offset alone, which is much quicker.
    """
    received, known = _rows("samples", samples), _rows("reference", reference)
    length = known.shape[1]
    _check(received, known, sample_rate_hz, max_offset_hz)
    received = received - received.mean(axis=1, keepdims=True)
    known = known / np.sqrt(power(known).sum(axis=1, keepdims=True))
    lags = received.shape[1] - length + 1
    period = lags if period is None else min(lags, check_count("period", period, 2**62))

    most_cycles = max_offset_hz / sample_rate_hz
    if near_offset_hz is None:
        steps = math.ceil(2 * length * most_cycles)
        trial_cycles = np.linspace(-most_cycles, most_cycles, 2 * steps + 1)
    else:
        trial_cycles = np.array([near_offset_hz / sample_rate_hz])
    weights = _inverse_window_energy(received, length)
    peaks, peak_lags, mean_score = _scan(received, known, weights, trial_cycles, period)
    branches = len(received) * (lags // period)
    if not peaks.max() > _threshold(mean_score, branches, len(known), period * len(trial_cycles)):
        return None

    # Zadoff-Chu has false peaks nearly as high as the true one, so each candidate is refined.
    ranked = np.argsort(-peaks)
    candidates = dict.fromkeys(
        peak_lags[ranked[peaks[ranked] > _CANDIDATE_RATIO * peaks.max()]].tolist()
    )
    score, cycles, index = max(
        (*_zoom(received, known, weights, np.arange(lag, lags, period), most_cycles), lag)
        for lag in list(candidates)[:_MOST_CANDIDATES]
    )
    snr = branches * length * score / max(1 - score, 0.1)
    error_cycles = math.sqrt(1.5 / snr) / (np.pi * length)  # the Cramer-Rao bound of a tone
    return Sync(index, cycles * sample_rate_hz, score, error_cycles * sample_rate_hz)


def power(values: Complex) -> Real:
    squared: Real = np.square(np.abs(values))
    return squared


def window_energies(samples: Complex, length: int) -> Real:
    """Return (channels, lags): the energy in each run of `length` samples."""
    running = np.zeros((len(samples), samples.shape[1] + 1))
    np.cumsum(power(samples), axis=1, dtype=float, out=running[:, 1:])
    return running[:, length:] - running[:, :-length]


def peak_offset(before: float, peak: float, after: float) -> float:
    """Return how far, in steps, the top of a parabola through three values is from the middle."""
    curvature = before - 2 * peak + after
    return min(1.0, max(-1.0, float((before - after) / (2 * curvature)))) if curvature < 0 else 0.0


def _rows(name: str, values: ArrayLike) -> Complex:
    rows = np.atleast_2d(np.asarray(values, dtype=np.complex64))
    if rows.ndim != 2 or not rows.size or not np.isfinite(rows.sum()):
        raise InputError(f"{name} must be finite complex samples, in one row or one a channel.")
    return rows


def _check(received: Complex, known: Complex, sample_rate_hz: float, max_offset_hz: float) -> None:
    if not 8 <= known.shape[1] <= received.shape[1] or not known.any(axis=1).all():
        raise InputError(
            f"The reference has {known.shape[1]} samples and the signal {received.shape[1]}; "
            "give a reference of 8 or more, not all zero, and a signal at least as long."
        )
    if not (0 < sample_rate_hz < math.inf and 0 <= max_offset_hz <= sample_rate_hz / 2):
        raise InputError(
            f"sample_rate_hz is {sample_rate_hz} and max_offset_hz {max_offset_hz}; give a "
            "positive rate, and an offset from 0 to half of it."
        )


def _inverse_window_energy(received: Complex, length: int) -> Real:
    """Return (channels, lags). A silent window gets a floor, so rounding is never a signal."""
    energy = window_energies(received, length).astype(np.float32)
    inverse: Real = 1 / np.maximum(energy, 1e-7 * energy.max() + np.float32(1e-36))
    return inverse


def _scan(
    received: Complex, known: Complex, weights: Real, trial_cycles: Real, period: int
) -> tuple[Real, np.ndarray, float]:
    """Return the best score and its lag at each trial offset, and the mean of all scores."""
    size = fft.next_fast_len(received.shape[1], real=True)
    spectra = fft.fft(received, size)[:, None]
    content = known.tobytes()
    used = weights.shape[1] // period * period
    peaks, lags, total = np.empty(len(trial_cycles)), np.empty(len(trial_cycles), int), 0.0
    for trial, cycles in enumerate(trial_cycles):
        shifted = _matched(content, len(known), size, round(cycles * size))
        correlation = fft.ifft(spectra * shifted, overwrite_x=True)[..., :used]
        shares = power(correlation).sum(axis=1) * weights[:, :used]
        scores = shares.reshape(-1, period).mean(axis=0)
        lags[trial] = scores.argmax()
        peaks[trial] = scores[lags[trial]]
        total += float(scores.mean())
    # A search of few lags is all peak, and says nothing about the noise.
    white = len(known) / known.shape[1]
    measured = total / len(trial_cycles) if period >= known.shape[1] else white
    return peaks, lags, max(measured, white)


@lru_cache(maxsize=4)
def _matched(known: bytes, signals: int, size: int, shift: int) -> Complex:
    """Return the filters for an offset of `shift` bins. A receiver asks for the same few again."""
    if shift:
        return np.roll(_matched(known, signals, size, 0), shift, axis=1)
    filters: Complex = fft.fft(np.frombuffer(known, np.complex64).reshape(signals, -1), size).conj()
    return filters


def _threshold(mean_score: float, branches: int, signals: int, cells: int) -> float:
    """In noise a score is beta distributed; its mean tells how many samples are independent."""
    explained = branches * signals
    rest = max(explained * (1 / mean_score - 1), 1e-3)
    return float(special.betainccinv(explained, rest, FALSE_ALARM / cells))


def _zoom(
    received: Complex, known: Complex, weights: Real, starts: np.ndarray, most_cycles: float
) -> tuple[float, float]:
    """Return the best score at one lag, and its offset in cycles a sample."""
    length = known.shape[1]
    size = fft.next_fast_len(_ZOOM * length)
    windows = received[:, starts[:, None] + np.arange(length)]
    spectra = fft.fft(windows[:, :, None] * known.conj(), size)
    edge = math.ceil(most_cycles * size) + 1
    shares = power(spectra.take(np.arange(-edge, edge + 1), axis=-1, mode="wrap")).sum(axis=2)
    scores = (shares * weights[:, starts, None]).mean(axis=(0, 1))
    best = 1 + int(scores[1:-1].argmax())
    cycles = (best - edge + peak_offset(*np.sqrt(scores[best - 1 : best + 2]))) / size
    return float(scores[best]), min(most_cycles, max(-most_cycles, cycles))
