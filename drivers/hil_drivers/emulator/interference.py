"""Someone else's signal in the band: a tone, or QPSK that is narrow or comes in bursts."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hil_drivers.errors import InputError
from hil_drivers.settings import Faults

Samples = NDArray[np.complex64]

BURST_SAMPLES = 4096
BURST_DUTY = 0.25

_SAMPLES_A_SYMBOL = {"qpsk": 40, "bursty-qpsk": 4}
_PULSE_SYMBOLS = 8
_QPSK_CREST = 1.6
_ON_THE_CHAINS = np.exp(1j * np.array([[0.4], [2.3]])).astype(np.complex64)


def check_in_band(faults: Faults, rate_hz: float) -> None:
    if faults.interference and abs(faults.interference_hz) > rate_hz / 2:
        raise InputError(
            f"interference_hz is {faults.interference_hz:g}, outside the band; it counts from the "
            f"carrier, so keep it within {rate_hz / 2:g} to either side."
        )


def interference_peak(faults: Faults) -> float:
    """Return its largest magnitude, in standard deviations of the noise in I."""
    if not faults.interference:
        return 0.0
    return _amplitude(faults) * (1 if faults.interference == "tone" else _QPSK_CREST)


def interference(faults: Faults, key: int, first: int, count: int, rate_hz: float) -> Samples:
    """Return (2, count) samples from time `first` on, where the noise has variance 1 in I.

    They depend on `key` and the time alone, so a stream is the same however it is cut up.
    """
    times = first + np.arange(count)
    turns = (faults.interference_hz / rate_hz * times) % 1
    samples = _amplitude(faults) * np.exp(2j * np.pi * turns.astype(np.float32))
    if faults.interference in _SAMPLES_A_SYMBOL:
        given_hz, usual = faults.interference_symbol_hz, _SAMPLES_A_SYMBOL[faults.interference]
        samples *= _qpsk(
            key, first, count, max(round(rate_hz / given_hz), 2) if given_hz else usual
        )
    if faults.interference == "bursty-qpsk":
        bursts = times // BURST_SAMPLES
        draws = _random_words(key + 1, bursts[0], bursts[-1] - bursts[0] + 1)
        samples *= (draws < BURST_DUTY * 2**64)[bursts - bursts[0]]
    return np.asarray(samples * _ON_THE_CHAINS, np.complex64)


def _amplitude(faults: Faults) -> float:
    return math.sqrt(2 * 10 ** (faults.interference_db / 10))


def _qpsk(key: int, first: int, count: int, samples_a_symbol: int) -> Samples:
    """Root-raised-cosine QPSK of unit power."""
    symbol, skipped = divmod(first, samples_a_symbol)
    needed = (skipped + count) // samples_a_symbol + _PULSE_SYMBOLS
    symbols = np.array([1, 1j, -1, -1j], np.complex64)[_random_words(key, symbol, needed) % 4]
    overlapping = np.lib.stride_tricks.sliding_window_view(symbols, _PULSE_SYMBOLS)
    return np.asarray((overlapping @ _pulse(samples_a_symbol)).ravel()[skipped : skipped + count])


@lru_cache(maxsize=2)
def _pulse(samples_a_symbol: int, roll_off: float = 0.35) -> NDArray[np.float32]:
    """Return (symbols, samples), the oldest symbol's part of the pulse first."""
    frequencies = np.abs(np.fft.fftfreq(_PULSE_SYMBOLS * samples_a_symbol, 1 / samples_a_symbol))
    into_the_edge = ((frequencies - 0.5) / roll_off + 0.5).clip(0, 1)
    pulse = np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * into_the_edge)).real)
    pulse *= math.sqrt(samples_a_symbol) / np.linalg.norm(pulse)
    return pulse.reshape(_PULSE_SYMBOLS, -1)[::-1].astype(np.float32)


def _random_words(key: int, first: int, count: int) -> NDArray[np.uint64]:
    """Philox is counter-based: it can start anywhere, and gives four words a count."""
    counter, skipped = divmod(int(first), 4)
    return np.random.Philox(key=key, counter=counter).random_raw(skipped + int(count))[skipped:]
