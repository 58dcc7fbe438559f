"""The delays that a sync or a sounding shows, and the filter that gathers their energy.

Delays are in samples after the path that the synchroniser found.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Real
from hil.waveform.frame import FrameFormat
from hil.waveform.symbols import delay_spectra
from hil.waveform.sync import peak_offset, power

TAP_SPACING = 0.5
_MOST_PATHS = 4
_WEAKEST_PATH = 0.03  # of the strongest: the syncs of V and H leak into each other just below
_NOISE_PEAK = 16.0  # four pairs of noise stay below this many variances at every tap
_MOST_TRUSTED_SNR = 10.0  # keeps the filter steady when a faint path comes and goes


@dataclass(frozen=True, eq=False)
class Multipath:
    delays: Real
    energies: Real
    """Of the sync, summed over the polarization pairs."""


def early_samples(format: FrameFormat) -> int:
    """How much earlier than the found path another may arrive. The FFT starts that early."""
    return format.prefix_samples // 3


def longest_delay(format: FrameFormat) -> int:
    """How much later than the found path another may arrive: the rest of the prefix."""
    return format.prefix_samples - early_samples(format)


@lru_cache(maxsize=8)
def tap_delays(format: FrameFormat) -> Real:
    """The delays at which a sync's paths are sought: what the prefix covers, less a margin."""
    early = early_samples(format)
    return np.arange(4 - early, format.prefix_samples - early - 4, TAP_SPACING)


@lru_cache(maxsize=8)
def sounding_delays(format: FrameFormat) -> Real:
    """The same for a sounding on another beam. The found path may be the last, or the first."""
    reach = longest_delay(format) + TAP_SPACING
    return np.arange(-reach, reach + TAP_SPACING / 2, TAP_SPACING)


def path_spectra(format: FrameFormat, delays: Real) -> Complex:
    """Return (delays, bins): each path's frequency response in the receiver's FFT window."""
    return delay_spectra(delays + early_samples(format), format.symbol_samples)


def taps_within(format: FrameFormat, samples: float) -> slice:
    """Return the taps that lie this close to the found path."""
    return slice(*np.searchsorted(tap_delays(format), [-samples, samples + TAP_SPACING / 2]))


def sync_taps(format: FrameFormat, spectra: Complex, which: slice) -> Complex:
    """Turn (receive, syncs, bins) spectra into (syncs, pairs, chosen taps) impulse responses."""
    taps = np.vecdot(_expected_syncs(format)[:, which], spectra.swapaxes(0, 1)[:, :, None, None])
    return np.reshape(taps, (spectra.shape[1], 2 * len(spectra), -1))


def sounding_taps(format: FrameFormat, spectra: Complex) -> Complex:
    """Turn (receive, soundings, bins) spectra into (soundings, pairs, taps) impulse responses."""
    known, size = format.symbols, round(format.symbol_samples / TAP_SPACING)
    padded = np.zeros((spectra.shape[1], len(spectra), size), np.complex64)
    matched = spectra[..., known.carriers] * known.reference[0, known.carriers].conj()
    padded[..., known.carriers] = matched.swapaxes(0, 1)
    delays = sounding_delays(format) + early_samples(format)
    places = np.rint(delays / TAP_SPACING).astype(int)
    taps = fft.ifft(padded, norm="forward", overwrite_x=True)
    # H is V, half a symbol later.
    return np.reshape(taps[..., [places, places + size // 2]], (len(taps), 2 * len(spectra), -1))


def find_multipath(
    format: FrameFormat,
    grid: Real,
    taps: Complex,
    noise_variance: float,
    found_tap: int | None = None,
) -> Multipath:
    """Take paths out of (pairs, taps) at the delays of `grid`, until the rest could be noise.

    If none stands well clear of the noise, a `found_tap` is taken on trust.
    """
    if found_tap is not None and power(taps).sum(axis=0).max() < 2 * _NOISE_PEAK * noise_variance:
        return Multipath(grid[[found_tap]], power(taps[:, [found_tap]]).sum(axis=0))
    delays: list[float] = []
    energies: list[float] = []
    while len(delays) < _MOST_PATHS:
        profile = power(taps).sum(axis=0)
        best = 1 + int(profile[1:-1].argmax())
        if delays and profile[best] < max(
            _WEAKEST_PATH * energies[0], _NOISE_PEAK * noise_variance
        ):
            break
        delay = grid[best] + TAP_SPACING * peak_offset(*np.sqrt(profile[best - 1 : best + 2]))
        pulse = _pulse(format, grid - delay)
        gains = taps[:, best] / pulse[best]
        taps = taps - np.outer(gains, pulse)
        delays.append(delay)
        energies.append(float(power(gains).sum()))
    return Multipath(np.array(delays), np.array(energies))


def gathering_filter(format: FrameFormat, paths: Multipath, noise_variance: float) -> Complex:
    """Return the response (bins,) to match: a sum of the paths that leaves the noise as it is.

    It is the Wiener estimate of the narrowband channel, the sum of all paths. A strong path counts
    in full; a faint one, which would add more noise than signal, hardly at all.
    """
    spectra = path_spectra(format, paths.delays)
    if len(spectra) == 1:
        only: Complex = spectra[0]
        return only
    snrs = paths.energies / (4 * format.backoff * noise_variance)
    snrs *= min(1.0, _MOST_TRUSTED_SNR / snrs.max())
    overlaps = _pulse(format, np.subtract.outer(paths.delays, paths.delays))
    shares = np.linalg.solve(overlaps + np.diag(1 / snrs), np.ones(len(snrs)))
    gathered: Complex = (shares / np.sqrt(shares @ overlaps @ shares)).astype(np.float32) @ spectra
    return gathered


@lru_cache(maxsize=8)
def _expected_syncs(format: FrameFormat) -> Complex:
    """(transmit polarizations, taps, bins)."""
    return format.symbols.sync[:, None] * path_spectra(format, tap_delays(format))


def _pulse(format: FrameFormat, delays: Real) -> Real:
    """One path after the matched filter: the Dirichlet kernel of the band, less its empty DC."""
    carriers = len(format.symbols.carriers)
    cycles = delays / format.symbol_samples
    pulse: Real = (
        (carriers + 1) * np.sinc((carriers + 1) * cycles) / np.sinc(cycles) - 1
    ) / carriers
    return pulse
