"""Whether our transmitter is on the air on one beam."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from hil.errors import RunError
from hil.link.messages import Mute, SoundBeam
from hil.ndarrays import Complex, Real
from hil.station.listening.front_end import FrontEnd
from hil.waveform import Beacon, Frame, FrameFormat, find_beacon, read_soundings
from hil.waveform.band import Interference, burst_level, notch_gains, unswapped
from hil.waveform.beacon import mirrored_chains, raised, tone_cycles
from hil.waveform.side_lobes import offset_beyond_search

_SURE_SNR = 70.0  # twice what noise can reach
_HOLD_SLOTS = 16  # syncs do not tell how long the carrier holds
_SWITCHINGS = 3  # a signal that comes and goes at random passes each at most 1 time in 4
_NEGLIGIBLE = 0.01
_LEAST_SHARE = 0.1  # of what came on; a true beacon's is twice that, even with a chain mirrored
_SCALLOPING = 1.3  # two readings of the same tones differ by less, wherever they fall in a bin

Range = tuple[float, float]


def detect(
    front_end: FrontEnd, beam: Complex, output: int | None, count: int, likely_hz: Range | None
) -> Beacon | None:
    """Listen for the beacon, or for the syncs of a transmitter that is too old to send one."""
    format, rate_hz = front_end.settings.frame, front_end.settings.radio.sample_rate_hz
    command = front_end.steering.sound(beam, output)
    front_end.air_slots += count / format.slot_samples
    if not front_end.air.memory.has_beacon:
        return find_syncs(front_end.take(command, count), format, rate_hz)

    def passed(offset_hz: Real | float, below: bool) -> float:
        """Return the share of the tones' power that the notches let through."""
        cycles = tone_cycles(offset_hz / rate_hz, below)
        return float(notch_gains(front_end.band.notches, cycles).mean())

    offsets_hz = np.linspace(-format.max_offset_hz, format.max_offset_hz, 65)
    below = passed(offsets_hz, True) > passed(offsets_hz, False) + _NEGLIGIBLE
    command = command.model_copy(update={"beacon": True, "beacon_below": below})
    if not (beacon := _confirmed(front_end, command, count, likely_hz)):
        return None
    return replace(beacon, sync_snr=beacon.sync_snr / passed(beacon.offset_hz, below))


def _confirmed(
    front_end: FrontEnd, command: SoundBeam, count: int, likely_hz: Range | None
) -> Beacon | None:
    format, rate_hz = front_end.settings.frame, front_end.settings.radio.sample_rate_hz

    def find(chains: Complex, near_hz: Range | None = likely_hz) -> Beacon | None:
        samples = front_end.steering.combined(chains)
        return find_beacon(
            raised(samples) if command.beacon_below else samples, format, rate_hz, near_hz
        )

    chains = front_end.take_chains(command, count)
    beacon = find(chains)
    if not front_end.band.interference and (
        ratio := burst_level(chains) or _unexplained_rise(front_end, beacon)
    ):
        front_end.note(interference=Interference(10 * math.log10(ratio), is_bursty=True))
    if not beacon:
        return None
    if front_end.band.interference:
        # Another signal may look like the beacon once, but does not go off and on with it.
        reach_hz = 4 * beacon.offset_error_hz + rate_hz / beacon.coherent_samples
        near_hz = beacon.offset_hz - reach_hz, beacon.offset_hz + reach_hz
        for switched in (Mute(), command) * _SWITCHINGS:
            again = find(front_end.take_chains(switched, count), near_hz)
            is_there = again is not None and near_hz[0] <= again.offset_hz <= near_hz[1]
            if is_there != (switched is command):
                return None

    def is_in_range(found: Beacon) -> bool:
        return abs(found.offset_hz) <= format.max_offset_hz + 4 * found.offset_error_hz

    ours = beacon
    if not is_in_range(beacon):  # it may be the mirror image in some chains, which hides the rest
        choices = list(product([False, True], repeat=len(chains)))[1:]
        found = (find(unswapped(chains, np.array(choice))) for choice in choices)
        least = beacon.sync_snr / _SCALLOPING
        rivals = [each for each in found if each and is_in_range(each) and each.sync_snr > least]
        ours = max(rivals, key=lambda each: each.sync_snr, default=beacon)
    swapped = mirrored_chains(chains, ours, rate_hz, command.beacon_below)
    if is_in_range(ours) and 0 < swapped.sum() < len(chains):
        front_end.note(mirrored_chains=tuple(np.flatnonzero(swapped).tolist()))
        beacon = find(unswapped(chains, swapped)) or ours
    if is_in_range(beacon):
        return beacon
    # Among so many offsets, a faint peak is more likely chance than a bench set wrong.
    energy = beacon.sync_snr * math.sqrt(count * beacon.coherent_samples) / format.symbol_samples
    if energy < _SURE_SNR or front_end.band.interference:
        return None
    raise _out_of_range(beacon, None if ours is beacon else ours, format)


def _unexplained_rise(front_end: FrontEnd, beacon: Beacon | None) -> float:
    """Return the level of a signal that came on after the survey and looks like a beacon, or 0."""
    rise = front_end.power_over_survey() - 1
    if not beacon or rise < 1:
        return 0.0
    share = beacon.sync_snr / front_end.settings.frame.symbol_samples / rise
    return rise if share < _LEAST_SHARE else 0.0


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


def _out_of_range(beacon: Beacon, mirrored: Beacon | None, format: FrameFormat) -> RunError:
    too_far = offset_beyond_search(beacon.offset_hz, format)
    if not mirrored:
        return too_far
    advice = (
        "the spectrum arrives mirrored: turn over transmitter.inverted_spectrum or "
        "receiver.inverted_spectrum."
    )
    # The tones of one polarization are their own mirror image.
    is_sure = mirrored.sync_snr > _SCALLOPING * beacon.sync_snr
    text = advice if is_sure else f"either {advice} Or else {too_far}"
    return RunError(text, warning_codes=["swapped-iq"])
