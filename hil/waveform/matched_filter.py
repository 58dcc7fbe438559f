"""Decouple the polarization pairs of a sounding frame, and measure the noise beside them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from hil.ndarrays import Complex, Ints
from hil.waveform.dropped_samples import has_dropped_samples
from hil.waveform.frame import Frame, FrameFormat
from hil.waveform.integration import Clocks
from hil.waveform.multipath import (
    early_samples,
    find_multipath,
    gathering_filter,
    longest_delay,
    path_spectra,
    sounding_delays,
    sounding_taps,
    tap_delays,
)
from hil.waveform.response import (
    cir_delays,
    frequency_response,
    impulse_response,
    response_cycles,
    without_dc_notch,
)
from hil.waveform.sync import FALSE_ALARM, power
from hil.waveform.timing import acquire

_NOISE_SLOTS = 8  # enough to know the noise to 0.1 dB
_LEAST_NOISE = 1e-20  # for a noise-free or silent input
_BETTER_FIT = 4.0  # noise variances; a delay that is fitted to noise gains so much once in 200


@dataclass(frozen=True, eq=False)
class Reading:
    """One capture after the matched filter, in units of the converter's full scale."""

    heard: bool
    outputs: Complex
    """(receive, 2, soundings): receive polarization, transmit polarization, slot."""
    noise_variance: float
    """Of each output."""
    sync_gains: Complex
    """(pairs,): the sync through the same filter. On a still link it is a phase reference."""
    sync_energy: float
    """What a reference signal would deliver on the sync's beam, over all pairs and paths."""
    offset_hz: float
    phase_error_rad: float
    """The standard deviation of the phase of `sync_gains`."""
    offset_error_hz: float
    repeated: Complex = field(default_factory=lambda: np.empty(0, complex))
    """(receive, 2, repeats, soundings): `outputs` for every frame of the capture."""
    slipped: bool = False
    """Samples were lost or repeated in mid-capture. Faint syncs cannot show it."""
    clocks: Clocks | None = None
    """What an integrated capture that was detected adds to the knowledge of the clocks."""
    format: FrameFormat = field(default_factory=FrameFormat)
    spectra: Complex = field(default_factory=lambda: np.empty(0, complex))
    """(receive, soundings, bins): the mean of all frames, timed by the syncs' strongest path."""
    dc_spectrum: Complex = field(default_factory=lambda: np.empty(0, complex))
    """(bins,): where in `spectra` the receiver's DC was taken out."""

    @cached_property
    def response(self) -> Complex:
        """(receive, 2, soundings, frequencies), at `response_cycles(format)`."""
        whole = without_dc_notch(self.format, self.spectra, self.dc_spectrum)
        return frequency_response(self.format, whole)

    @property
    def cir(self) -> Complex:
        """(receive, 2, soundings, delays), at `cir_delays(format)`."""
        return impulse_response(
            self.response, response_cycles(self.format), cir_delays(self.format)
        )


def read_soundings(
    samples: Complex,
    frame: Frame,
    sample_rate_hz: float,
    expected_offset_hz: float | None = None,
    repeats: int = 1,
    clocks: Clocks | None = None,
) -> Reading:
    """Run the receiver on (receive, `frame.capture_samples(repeats)`) samples.

    Repeats add syncs, to detect a faint signal. With `clocks` they add in phase, and detect a far
    fainter one.
    """
    format = frame.format
    acquired = acquire(samples, frame, sample_rate_hz, expected_offset_hz, repeats, clocks)
    sounded = acquired.payload_slots.ravel()
    noise_variance = _noise_variance(format, acquired.slots.spectra(sounded[:_NOISE_SLOTS]))
    tap_noise = noise_variance / acquired.syncs
    paths = find_multipath(format, tap_delays(format), acquired.taps, tap_noise, acquired.found_tap)
    response = gathering_filter(format, paths, noise_variance)

    outputs = acquired.slots.correlate(format.symbols.reference * response)
    outputs = np.moveaxis(outputs[:, acquired.payload_slots], -1, 1) * acquired.payload_turns
    each_frame = acquired.slots.spectra(sounded).reshape(len(samples), repeats, -1, len(response))
    each_frame *= acquired.payload_turns[..., None]
    spectra = each_frame.mean(axis=1)
    if frame.payload_slots > 1:
        for slot, own in _own_filters(format, spectra, outputs, noise_variance):
            matched = format.symbols.reference[:, None] * own
            outputs[..., slot] = np.vecdot(matched, each_frame[:, None, :, slot])
    energy = paths.energies.sum() - len(paths.energies) * len(acquired.taps) * tap_noise
    phase_error_rad = math.sqrt(tap_noise / max(2 * paths.energies[0], tap_noise))
    spacing_s = frame.group_slots * format.slot_samples / sample_rate_hz
    spread_s = spacing_s * math.sqrt((acquired.syncs**2 - 1) / 12)
    to_zero = path_spectra(format, paths.delays[0]).conj()
    return Reading(
        heard=acquired.heard,
        outputs=outputs[:, :, 0].astype(complex),
        noise_variance=noise_variance,
        sync_gains=acquired.taps @ (_response_to_taps(format) @ response).conj(),
        sync_energy=max(float(energy), 0.0) / format.backoff if acquired.heard else 0.0,
        offset_hz=acquired.offset_hz,
        phase_error_rad=phase_error_rad,
        offset_error_hz=phase_error_rad / (2 * math.pi * spread_s),
        repeated=outputs.astype(complex),
        slipped=has_dropped_samples(acquired.sync_gains, noise_variance),
        clocks=acquired.clocks,
        format=format,
        spectra=spectra * to_zero,
        dc_spectrum=fft.fft(acquired.slots.carrier) * to_zero,
    )


def _own_filters(
    format: FrameFormat, spectra: Complex, outputs: Complex, noise_variance: float
) -> Iterator[tuple[int, Complex]]:
    """Yield each sounding of a burst that the syncs' filter reads too low, with its own filter.

    Its beam is not that of the syncs, and may light a path that is faint in theirs. Only a path
    that stands clear of the noise counts, so that a slot of noise keeps its variance.
    """
    taps, tap_noise = sounding_taps(format, spectra), noise_variance / outputs.shape[2]
    peaks = power(taps).sum(axis=1).max(axis=1) / tap_noise
    gathered = power(outputs.mean(axis=2)).sum(axis=(0, 1)) / tap_noise
    clear = special.gammainccinv(taps.shape[1], FALSE_ALARM / taps.shape[2])
    for slot in np.flatnonzero(peaks > np.maximum(clear, gathered + _BETTER_FIT)).tolist():
        paths = find_multipath(format, sounding_delays(format), taps[slot], tap_noise)
        as_syncs = replace(paths, energies=paths.energies * format.backoff)
        yield slot, gathering_filter(format, as_syncs, noise_variance)


def _noise_variance(format: FrameFormat, spectra: Complex) -> float:
    """Measure in band, at the delays that lie between V's paths and H's."""
    tapered, quiet_delays = _noise_filter(format)
    responses = fft.ifft(spectra * tapered, norm="forward", overwrite_x=True)
    return max(float(power(responses[..., quiet_delays]).mean()), _LEAST_NOISE)


@lru_cache(maxsize=8)
def _noise_filter(format: FrameFormat) -> tuple[Complex, Ints]:
    known, half = format.symbols, format.symbol_samples // 2
    # Without a taper, a strong path's side lobes would pass for noise. Each side of the empty DC
    # carrier gets its own.
    taper = np.zeros(format.symbol_samples, np.float32)
    taper[known.carriers] = np.tile(np.hanning(len(known.carriers) // 2), 2)
    tapered = known.reference[0].conj() * taper
    earliest = early_samples(format) - longest_delay(format)
    quiet = np.arange(format.prefix_samples + 4, half + earliest - 4)
    return tapered / np.linalg.norm(tapered), np.concatenate([quiet, quiet + half])


@lru_cache(maxsize=8)
def _response_to_taps(format: FrameFormat) -> Complex:
    """(taps, bins): writes a frequency response as a sum of taps, up to a constant."""
    occupied = np.abs(format.symbols.sync[0]) ** 2
    filters: Complex = path_spectra(format, tap_delays(format)).conj() * occupied
    return filters
