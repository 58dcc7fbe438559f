"""The known symbols, as spectra in FFT order with a row for each polarization.

They fill the middle three quarters of the band, where a radio's filters are flat, and leave DC
empty. Every row has unit energy.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Ints, Real


@dataclass(frozen=True, eq=False)
class Symbols:
    carriers: Ints
    """The occupied FFT bins, from the lowest frequency (negative) to the highest."""
    reference: Complex
    """Zadoff-Chu; H is V shifted by half a symbol, which makes the two exactly orthogonal."""
    sync: Complex
    """Cubic-phase sequences: unlike Zadoff-Chu, they do not confuse delay with frequency.
    V and H have different ones, so no timing error can swap them."""
    marker: Complex
    """Two more cubic-phase sequences, which mark the start of a frame."""
    sync_samples: Complex
    """`sync` in time, without its prefix."""


def zadoff_chu(length: int, root: int) -> Complex:
    """Return exp(-j pi root n (n + length mod 2) / length)."""
    n = np.arange(length)
    return np.exp(-1j * np.pi * (root * n * (n + length % 2) % (2 * length)) / length)


def cubic_phase(length: int, root: int) -> Complex:
    """Return Alltop's exp(2j pi root n^3 / length); `length` should be a prime."""
    return np.exp(2j * np.pi * (root * np.arange(length) ** 3 % length) / length)


@lru_cache(maxsize=8)
def symbols_of(symbol_samples: int) -> Symbols:
    edge = 3 * symbol_samples // 8
    carriers = np.concatenate([np.arange(-edge, 0), np.arange(1, edge + 1)])
    length = next(n for n in count(2 * edge + 1) if all(n % d for d in range(2, math.isqrt(n) + 1)))

    def spectra(*sequences: Complex) -> Complex:
        rows = np.zeros((len(sequences), symbol_samples), np.complex64)
        rows[:, carriers] = np.array(sequences)[:, carriers + edge] / math.sqrt(len(carriers))
        return rows

    chirp = zadoff_chu(length, 1)
    sync = spectra(cubic_phase(length, 1), cubic_phase(length, 2))
    return Symbols(
        carriers=carriers,
        reference=spectra(chirp, chirp * (-1) ** np.arange(length)),
        sync=sync,
        marker=spectra(cubic_phase(length, 3), cubic_phase(length, 4)),
        sync_samples=fft.ifft(sync, norm="ortho"),
    )


def phasors(cycles: Real) -> Complex:
    """Return exp(2j pi cycles) in single precision, several times faster than `np.exp`."""
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def delay_spectra(delays: Real, symbol_samples: int) -> Complex:
    """Return (delays, bins): what each delay, in samples, multiplies a spectrum by."""
    return phasors(np.multiply.outer(-delays, _cycles_per_sample(symbol_samples)))


@lru_cache(maxsize=8)
def _cycles_per_sample(symbol_samples: int) -> Real:
    return np.fft.fftfreq(symbol_samples)
