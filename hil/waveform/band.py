"""What else is in the band, and a filter that removes what is narrow."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from hil.ndarrays import Complex, Flags, Real
from hil.waveform.sync import power

NOTCH_TAPS = 2048
"""The filter's length, and the bins of the spectrum that it is designed on."""
FALSE_ALARM = 1e-4
"""The chance that noise alone passes for interference in one capture."""
_RIPPLE = 1.5  # by so much a radio's own noise may stand over its median
_WINDOW_BINS = 3  # to each side, over which the windows spread a line
_WIDEST_NOTCHES = 0.25  # of the band; more would cost the soundings their shape
_BLOCK = 512

Notches = tuple[tuple[int, float], ...]
"""The FFT bins to turn down, each with its amplitude gain."""


@dataclass(frozen=True)
class Interference:
    level_db: float
    """Over the noise of the whole sampled band; a bursty one's while it is on."""
    frequency_hz: float | None = None
    """Of its strongest part, from the carrier; None if it was seen only beside our own signal."""
    bandwidth_hz: float | None = None
    """Of all that stands out of the noise."""
    is_bursty: bool = False


def survey_band(samples: Complex, sample_rate_hz: float) -> tuple[Interference | None, Notches]:
    """Judge (chains, count) samples that were taken with our transmitter off."""
    if not len(samples := samples[is_live(samples)]):
        return None, ()
    spectrum, averages = _spectrum(samples)
    excess = spectrum / np.median(spectrum)
    is_loud = excess > _RIPPLE * special.gammainccinv(averages, FALSE_ALARM / NOTCH_TAPS) / averages
    bursts = burst_level(samples)
    if not (is_loud.any() or bursts):
        return None, ()
    found = Interference(
        level_db=float(10 * np.log10(max(np.mean((excess - 1) * is_loud), bursts))),
        frequency_hz=float(fft.fftfreq(NOTCH_TAPS)[excess.argmax()] * sample_rate_hz),
        bandwidth_hz=float(is_loud.mean() * sample_rate_hz),
        is_bursty=bool(bursts),
    )
    # Each loud bin is brought down to the noise, with the bins that the filter's window adds.
    whitening = np.where(is_loud, excess**-0.5, 1)
    shifts = range(-_WINDOW_BINS, _WINDOW_BINS + 1)
    gains = np.min([np.roll(whitening, shift) for shift in shifts], axis=0)
    notched = np.flatnonzero(gains < 1)
    is_narrow = len(notched) <= _WIDEST_NOTCHES * NOTCH_TAPS
    return found, tuple(zip(notched.tolist(), gains[notched].tolist(), strict=True)) * is_narrow


def is_live(samples: Complex) -> Flags:
    """Tell which chains give more than a constant."""
    live: Flags = (samples[:, :NOTCH_TAPS] != samples[:, :1]).any(axis=1)
    return live


def unswapped(samples: Complex, is_swapped: Flags) -> Complex:
    """Exchange I and Q in the chains that are marked."""
    return np.where(is_swapped[:, None], 1j * samples.conj(), samples)


def burst_level(samples: Complex) -> float:
    """Return how far bursts stand over the power between them, as a ratio; 0 if there are none."""
    blocks = samples[:, : samples.shape[1] // _BLOCK * _BLOCK].reshape(len(samples), -1, _BLOCK)
    powers = power(blocks - samples.mean(axis=1)[:, None, None]).mean(axis=(0, 2))
    # A narrow signal has few independent samples in a block, so only a doubling counts.
    ratio = float(powers.max() / max(np.quantile(powers, 0.1), 1e-30))
    return ratio - 1 if ratio > 2 else 0.0


def notched(samples: Complex, notches: Notches) -> Complex:
    """Filter (chains, count) samples, and leave out the `NOTCH_TAPS` in which it settles."""
    count = samples.shape[1]
    size = fft.next_fast_len(count)
    spectra = fft.fft(samples, size) * fft.fft(_taps(notches), size)
    return np.ascontiguousarray(fft.ifft(spectra, overwrite_x=True)[:, NOTCH_TAPS:count])


def notch_gains(notches: Notches, cycles: Real) -> Real:
    """Return the filter's power gain at these frequencies, in cycles a sample."""
    bins = np.rint(cycles * NOTCH_TAPS).astype(int) % NOTCH_TAPS
    return power(fft.fft(_taps(notches))[bins]) if notches else np.ones(len(bins))


def _spectrum(samples: Complex) -> tuple[Real, int]:
    """Return Welch's estimate over all chains, and how many independent spectra it averages."""
    centred = samples - samples.mean(axis=1, keepdims=True)
    windows = np.lib.stride_tricks.sliding_window_view(centred, NOTCH_TAPS, axis=1)
    spectra = power(fft.fft(windows[:, :: NOTCH_TAPS // 2] * _window()))
    # The chains may share a signal, but not their noise. The windows hardly overlap.
    return spectra.mean(axis=(0, 1)) + 1e-30, spectra.shape[0] * spectra.shape[1]


@lru_cache(maxsize=4)
def _taps(notches: Notches) -> Complex:
    gains = np.ones(NOTCH_TAPS)
    for place, gain in notches:
        gains[place] = gain
    taps: Complex = (fft.fftshift(fft.ifft(gains)) * _window()).astype(np.complex64)
    return taps


@lru_cache(maxsize=1)
def _window() -> Real:
    return np.blackman(NOTCH_TAPS + 1)[:-1].astype(np.float32)
