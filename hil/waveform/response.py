"""A sounding's frequency response and its impulse response (CIR), for each polarization pair.

Both are scaled like the matched filter: a lone path has its output's value at every frequency, and
at the peak of the CIR. Delays are in samples and frequencies in cycles a sample.
"""

from functools import lru_cache

import numpy as np

from hil.ndarrays import Complex, Real
from hil.waveform.echoes import longest_delay
from hil.waveform.frame import FrameFormat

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
    response: Complex = spectra[:, None][..., format.symbols.carriers] @ _separator(format)
    return response


def impulse_response(response: Complex, cycles: Real, delays: Real) -> Complex:
    """Return (..., delays) for a (..., frequencies) response, with no taper."""
    cir: Complex = response @ np.exp(2j * np.pi * np.outer(cycles, delays)) / len(cycles)
    return cir


@lru_cache(maxsize=8)
def _separator(format: FrameFormat) -> Complex:
    """(2, subcarriers, frequencies): the least-squares fit of paths in reach to V and to H.

    The two share every subcarrier, and only their delays tell them apart. A plain window on the
    CIR would do that too, but would ring at the band's edges and leave a notch at DC.
    """
    known, reach = format.symbols, longest_delay(format)
    delays = np.arange(-reach, reach + 0.25, 0.5)
    on_carriers, on_grid = (
        np.exp(-2j * np.pi * np.outer(cycles, delays))
        for cycles in (known.carriers / format.symbol_samples, response_cycles(format))
    )
    sent = np.hstack([symbol[known.carriers, None] * on_carriers for symbol in known.reference])
    taps = np.linalg.pinv(sent, rcond=_LEAST_SINGULAR).reshape(2, len(delays), -1)
    return np.ascontiguousarray((on_grid @ taps).mT, np.complex64)
