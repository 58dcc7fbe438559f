"""Whether our transmitter is on the air, from one capture of one beam."""

import math

from hil.errors import RunError
from hil.ndarrays import Complex
from hil.station.listening.front_end import FrontEnd
from hil.waveform import Beacon, Frame, FrameFormat, find_beacon, read_soundings
from hil.waveform.side_lobes import offset_beyond_search

_SURE_SNR = 70.0  # twice what noise can reach
_HOLD_SLOTS = 16  # syncs do not tell how long the carrier holds


def detect(
    front_end: FrontEnd,
    beam: Complex,
    output: int | None,
    count: int,
    likely_hz: tuple[float, float] | None,
) -> Beacon | None:
    """Listen for the beacon, or for the syncs of a transmitter that is too old to send one."""
    format, rate_hz = front_end.settings.frame, front_end.settings.radio.sample_rate_hz
    has_beacon = front_end.air.memory.has_beacon
    samples = front_end.take(front_end.steering.sound(beam, output, has_beacon), count)
    front_end.air_slots += count / format.slot_samples
    if not has_beacon:
        return find_syncs(samples, format, rate_hz)
    beacon = find_beacon(samples, format, rate_hz, likely_hz)
    if not beacon or abs(beacon.offset_hz) <= format.max_offset_hz + 4 * beacon.offset_error_hz:
        return beacon
    # Among so many offsets, a faint peak is more likely noise than a bench set wrong.
    energy = beacon.sync_snr * math.sqrt(count * beacon.coherent_samples) / format.symbol_samples
    if energy < _SURE_SNR:
        return None
    raise _out_of_range(beacon, samples, format, rate_hz)


def find_syncs(samples: Complex, format: FrameFormat, rate_hz: float) -> Beacon | None:
    """Return what the syncs of a stepped sounding say in place of a beacon."""
    frame = Frame(format, 1, is_one_beam=True)
    repeats = max(frame.repeats_in(samples.shape[1]), 1)
    if samples.shape[1] < frame.capture_samples(repeats):
        return None
    reading = read_soundings(
        samples[:, : frame.capture_samples(repeats)], frame, rate_hz, None, repeats
    )
    if not reading.heard:
        return None
    return Beacon(
        offset_hz=reading.offset_hz,
        offset_error_hz=reading.offset_error_hz,
        sync_snr=reading.sync_energy * format.backoff / reading.noise_variance,
        noise_variance=reading.noise_variance,
        coherent_samples=_HOLD_SLOTS * format.slot_samples,
    )


def _out_of_range(
    beacon: Beacon, samples: Complex, format: FrameFormat, rate_hz: float
) -> RunError:
    too_far = offset_beyond_search(beacon.offset_hz, format)
    mirrored = find_beacon(samples.conj(), format, rate_hz)
    if not (mirrored and abs(mirrored.offset_hz) <= format.max_offset_hz):
        return too_far
    advice = (
        "the spectrum arrives mirrored: turn over transmitter.inverted_spectrum or "
        "receiver.inverted_spectrum."
    )
    # The tones of one polarization are their own mirror image.
    is_sure = mirrored.sync_snr > 1.2 * beacon.sync_snr
    return RunError(advice if is_sure else f"either {advice} Or else {too_far}")
