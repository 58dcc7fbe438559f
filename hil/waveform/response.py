"""A sounding's frequency response and its impulse response (CIR), for each polarization pair.

Both are scaled like the matched filter: a lone path has its output's value at every frequency, and
at the peak of the CIR. Delays are in samples and frequencies in cycles a sample.
"""

from functools import lru_cache

import numpy as np

from hil.ndarrays import Complex, Real
from hil.waveform.frame import FrameFormat
from hil.waveform.multipath import longest_delay
from hil.waveform.symbols import delay_spectra

_LEAST_SINGULAR = 1e-2  # of the largest; paths in reach are kept to 1%, and the edges stay quiet


def response_cycles(format: FrameFormat) -> Real:
    """Return frequencies over the occupied band, close enough that no delay in reach aliases."""
    count = 3 * format.prefix_samples // 4 * 2
    band = len(format.symbols.carriers) / format.symbol_samples
    return (np.arange(count) - (count - 1) / 2) * band / count


def cir_delays(format: FrameFormat) -> Real:
    """Return the delays of the CIR. The strongest path, at 0, need not be the first to arrive."""
    return np.arange(-longest_delay(format), longest_delay(format) + 1.0)


def frequency_response(format: FrameFormat, spectra: Complex) -> Complex:
    """Turn (receive, soundings, bins) spectra into (receive, 2, soundings, frequencies)."""
    response: Complex = spectra[:, None] @ _separator(format)
    return response


def without_dc_notch(format: FrameFormat, spectra: Complex, dc: Complex) -> Complex:
    """Put back the signal that went with the receiver's DC, whose spectrum is `dc`.

    With a CFO that lies among the subcarriers. What it took is what the rest of the band lacks to
    be a sum of paths in reach.
    """
    signals = _decomposed(format)[1]
    unexplained = dc - signals @ (dc.conj() @ signals).conj()
    lost = -(spectra @ unexplained.conj()) / np.vdot(unexplained, dc)
    filled: Complex = spectra + lost[..., None] * dc
    return filled


def impulse_response(response: Complex, cycles: Real, delays: Real) -> Complex:
    """Return (..., delays) for a (..., frequencies) response, with no taper."""
    cir: Complex = response @ np.exp(2j * np.pi * np.outer(cycles, delays)) / len(cycles)
    return cir


@lru_cache(maxsize=8)
def _separator(format: FrameFormat) -> Complex:
    """(2, bins, frequencies): the least-squares fit of paths in reach to V and to H.

    The two share every subcarrier, and only their delays tell them apart. A plain window on the
    CIR would do that too, but would ring at the band's edges.
    """
    delays, signals, strengths, paths = _decomposed(format)
    taps = (paths.conj().T / strengths @ signals.conj().T).reshape(2, len(delays), -1)
    on_grid = np.exp(-2j * np.pi * np.outer(response_cycles(format), delays))
    return np.ascontiguousarray((on_grid @ taps).mT, np.complex64)


@lru_cache(maxsize=8)
def _decomposed(format: FrameFormat) -> tuple[Real, Complex, Real, Complex]:
    """Return delays in reach, and the SVD of the spectra that V and then H arrive with at each."""
    delays = np.arange(-longest_delay(format), longest_delay(format) + 0.5)
    sent = format.symbols.reference[:, None] * delay_spectra(delays, format.symbol_samples)
    signals, strengths, paths = np.linalg.svd(np.vstack([*sent]).T, full_matrices=False)
    kept = strengths > _LEAST_SINGULAR * strengths[0]
    return delays, signals[:, kept], strengths[kept], paths[kept]
