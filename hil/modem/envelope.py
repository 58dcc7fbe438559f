"""Carries a user's own samples, and finds them again in a capture that starts anywhere.

    preamble on V | preamble on H | gap | the samples | gap

That repeats, so the samples lie between two preambles, which time both of their ends.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from hil.errors import InputError
from hil.modem.block import peak_limited, random_bytes
from hil.modem.qam import QPSK
from hil.ndarrays import Complex, Real
from hil.waveform.frame import CRYSTALS_APART, SYNC_RMS
from hil.waveform.symbols import delay_spectra, phasors
from hil.waveform.sync import find_sync, peak_offset, power

MOST_SAMPLES = 2**18
"""So many fit one message of the link."""
_PREAMBLE = 2 * 8192  # is found down to about -20 dB in the band
_GAP = 1024
_ROUNDING = 1e-6  # of a magnitude of 1 in single precision
_STEP = 256  # samples with one timing, or one carrier phase
_FINE = 8  # steps to a sample in the search for a delay
_LEAST_LIKENESS = 0.6  # of the two preambles' impulse responses; less shows a slip


@dataclass(frozen=True, eq=False)
class Unwrapped:
    heard: bool
    slipped: bool
    """Samples were lost or repeated in mid-capture."""
    samples: Complex


def checked_samples(samples: ArrayLike) -> Complex:
    """Return one or two rows that a converter can send, or say why it cannot."""
    try:
        with np.errstate(over="ignore"):
            given = np.array(samples, np.complex64, order="C")
    except (TypeError, ValueError):
        raise InputError("samples must be complex numbers, in rows of one length.") from None
    rows = np.atleast_2d(given)
    if given.ndim not in (1, 2) or len(rows) > 2 or not rows.size:
        raise InputError(
            f"samples have shape {given.shape}; give (2, n) with a row for V and one for H, "
            "or (n,) for the aligned polarization."
        )
    if rows.shape[1] > MOST_SAMPLES:
        raise InputError(
            f"samples are too long: {rows.shape[1]:,}, where {MOST_SAMPLES:,} fit at a time. Send "
            "them in parts."
        )
    if not (is_finite := np.isfinite(rows)).all():
        place = int(is_finite.all(axis=0).argmin())
        raise InputError(f"samples must be finite, and number {place:,} is NaN or infinite.")
    # A single row is turned in phase on its way to the two chains.
    parts, bounded = (rows, "magnitudes") if len(rows) == 1 else (rows.view(np.float32), "I and Q")
    if (peak := float(np.abs(parts).max())) > 1 + _ROUNDING:
        raise InputError(
            f"samples reach {peak:.3g} of full scale, and would clip; scale them so that {bounded} "
            f"stay within 1. The modem sends an RMS of {SYNC_RMS}."
        )
    return given


def wrap(samples: Complex) -> Complex:
    """Return what the transmitter repeats for (2, n) samples."""
    return np.hstack([_preamble(), np.pad(samples, ((0, 0), (_GAP, _GAP)))])


def samples_in(wrapped: Complex) -> Complex:
    return wrapped[:, _PREAMBLE + _GAP : -_GAP]


def capture_samples(wrapped: Complex) -> int:
    """Return a length that holds a period and the next preamble, wherever it starts."""
    return 2 * int(wrapped.shape[1]) + _PREAMBLE + 2 * _GAP


def unwrap(capture: Complex, wrapped: Complex, offset_cycles: float) -> Unwrapped:
    """Return the samples in `wrapped` as received, less the delay, CFO, SFO and the receiver's DC.

    Sample k is sample k that was sent, by the strongest path. `offset_cycles` is the CFO as far as
    it is known, in cycles a sample.
    """
    period, preamble = wrapped.shape[1], _preamble()
    turning = phasors(-offset_cycles * np.arange(capture.shape[1]))
    steady = (capture - capture.mean(axis=1, keepdims=True)) * turning
    searched = steady[:, _GAP : _GAP + period + _PREAMBLE - 1]
    if not (sync := find_sync(searched, preamble, 1.0, 1 / _PREAMBLE)):
        return Unwrapped(False, False, np.zeros_like(samples_in(wrapped)[: len(capture)]))

    start = _GAP + sync.index
    first, second = (_profile(steady, at) for at in (start, start + period))
    reach = math.ceil(_FINE * (CRYSTALS_APART * period + 1))
    likeness = np.correlate(np.pad(second, reach), first) / (first @ first)
    opening = start + (_peak(first) - len(first) // 2) / _FINE
    drift = (_peak(likeness) - reach) / _FINE / period
    slipped = bool(likeness.max() < _LEAST_LIKENESS**2)

    # Only where nothing is sent is the mean the receiver's own.
    gaps = start + np.array([[_PREAMBLE], [period - _GAP]]) + np.arange(_GAP // 8, 7 * _GAP // 8)
    steady = (capture - capture[:, gaps].mean(axis=(1, 2))[:, None]) * turning
    sent = np.hstack([wrapped, preamble])
    timed = _resampled(steady, opening - drift * _PREAMBLE / 2, 1 + drift, sent.shape[1])
    timed *= phasors(-_offset_left(timed, sent) * np.arange(sent.shape[1]))
    return Unwrapped(True, slipped, samples_in(timed[:, :period]).copy())


def _profile(steady: Complex, start: int) -> Real:
    """Return the power delay profile of the preamble near `start`, which is at its middle."""
    half = _PREAMBLE // 2
    heard = fft.fft(steady[:, start : start + _PREAMBLE].reshape(-1, 2, half))
    cross = fft.fftshift(heard * fft.fft(_halves()).conj(), axes=-1)
    profile = power(fft.ifft(cross, _FINE * half)).sum(axis=(0, 1), dtype=float)
    lags = np.arange(-_FINE * _GAP // 8, _FINE * _GAP // 8)
    return np.asarray(profile[lags] - np.median(profile[lags]))


def _peak(values: Real) -> float:
    best = 1 + int(values[1:-1].argmax())
    return best + peak_offset(*values[best - 1 : best + 2])


def _resampled(samples: Complex, first: float, step: float, count: int) -> Complex:
    """Return `samples` at first + k step, each stretch delayed in the frequency domain."""
    middles = np.arange(0, count, _STEP) + _STEP / 2
    whole, part = np.divmod(first + middles * step, 1)
    padded = np.pad(samples, ((0, 0), (2 * _STEP, 4 * _STEP)))
    windows = sliding_window_view(padded, 4 * _STEP, axis=1)[:, whole.astype(int)]
    moved = fft.ifft(fft.fft(windows) * delay_spectra(-part, 4 * _STEP))
    return np.asarray(
        moved[..., 3 * _STEP // 2 : 5 * _STEP // 2].reshape(len(moved), -1)[:, :count]
    )


def _offset_left(timed: Complex, sent: Complex) -> float:
    """Return the CFO, in cycles a sample, at which all that was sent matches best.

    The two preambles alone could not count the turns of the carrier between them.
    """
    steps = len(sent[0]) // _STEP
    heard, known = (rows[:, : steps * _STEP].reshape(-1, steps, _STEP) for rows in (timed, sent))
    size: int = fft.next_fast_len(_FINE * steps)
    matches = power(fft.fft(np.vecdot(known, heard[:, None]), size)).sum(axis=(0, 1))
    reach = 2 * size * _STEP // _PREAMBLE
    return (_peak(matches[np.arange(-reach, reach + 1)]) - reach) / (size * _STEP)


@lru_cache(maxsize=1)
def _preamble() -> Complex:
    """V sends and then H, so that neither disturbs the other."""
    return (np.eye(2, dtype=np.float32)[..., None] * _halves()).reshape(2, -1)


@lru_cache(maxsize=1)
def _halves() -> Complex:
    """Noise in the occupied band. V's and H's differ, or one alone could pass for the other."""
    half = _PREAMBLE // 2
    symbols = QPSK.symbols(random_bytes(half // 2, 3)).reshape(2, half)
    samples = fft.ifft(symbols * (np.abs(fft.fftfreq(half)) < 3 / 8))
    return peak_limited(samples * SYNC_RMS / np.sqrt(power(samples).mean())).astype(np.complex64)
