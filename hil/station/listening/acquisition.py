"""Acquisition: listen for the beacon, ever longer and then on ever narrower beams.

In a given time one wide beam gathers as much as a sweep of narrow ones, and needs no steering. So
the array's gain is called on only when a capture has grown as long as oscillators hold their phase.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from hil.ndarrays import Complex
from hil.progress import report_progress
from hil.station.link_state import WANDER_HZ, LinkState
from hil.station.listening.detection import detect
from hil.station.listening.dwell import MOST_CAPTURE_SAMPLES
from hil.station.listening.front_end import FrontEnd
from hil.waveform import Beacon, Clocks, beacon_samples
from hil.waveform.band import NOTCH_TAPS
from hil.waveform.timing import LOCKED_OFFSET_HZ

_WIDE_SLOTS = (28, 84, 252, 512)  # the last is 10 ms, which a linewidth of 20 Hz allows
_NARROWING = 4
_RECALL_SNR = 70.0  # detects a link that has since lost 4 dB
_STILL_AIMED = 0.3  # of the level
_WARM_REACH_HZ = 5e3  # from one alignment to the next
_HOLDS = 3.0  # tones that were pure in one capture vouch for so many times its length


def acquire(front_end: FrontEnd) -> LinkState:
    """Return the link as the first beam to detect it shows it, or raise NoSyncError."""
    settings, steering, last = front_end.settings, front_end.steering, front_end.air.memory.link
    format, outputs, beamformer = settings.frame, steering.outputs, steering.beamformer
    last = None if format.has_strong_sync else last
    front_end.survey_band(max(beacon_samples(format, _WIDE_SLOTS[0]), 8 * NOTCH_TAPS))
    likely_hz = (0.0, 0.0) if settings.clock == "locked" else None
    if last and not likely_hz:
        likely_hz = last.clocks.offset_hz - _WARM_REACH_HZ, last.clocks.offset_hz + _WARM_REACH_HZ

    for rung, (beams, slots) in enumerate(_rungs(front_end, last)):
        # The last rung is shortened, so that it still covers the sector.
        left = (format.max_listen_s - front_end.listened_s) * settings.radio.sample_rate_hz
        affordable = 0.9 * left / (len(beams) * len(outputs) * format.slot_samples)
        if rung and affordable < min(slots, _WIDE_SLOTS[0]):
            break
        samples = beacon_samples(format, max(min(slots, affordable), 1))
        for beam in beams:
            if rung and front_end.listened_s > format.max_listen_s:  # spent on false beacons
                break
            report_progress(f"listening, {front_end.listened_s:.2f} of {format.max_listen_s:g} s")
            found = [detect(front_end, beam, output, samples, likely_hz) for output in outputs]
            if not (beacons := [beacon for beacon in found if beacon]):
                continue
            if last and not rung:
                link = _link_of(front_end, beam, last.gain, beacons, samples)
                if link.level > _STILL_AIMED * last.level:
                    return link
                continue  # it may be a side lobe by now, which says little of the level
            alone = len(beams) == 1 and not beamformer.has_wide_beam
            # Until every stored beam has been tried once, a far stronger one may be to come.
            is_early = alone or (slots < _WIDE_SLOTS[-1] and not beamformer.has_wide_beam)
            gain = 1.0 if alone else _lit_gain(front_end, beam)
            return replace(
                _link_of(front_end, beam, gain, beacons, samples), level_is_rough=is_early
            )
        if affordable < slots:
            break
    raise front_end.no_sync()


def _link_of(
    front_end: FrontEnd, beam: Complex, gain: float, beacons: list[Beacon], samples: int
) -> LinkState:
    """Return what the beacons of a beam's outputs, each in so many samples, say of the link."""
    best, last = max(beacons, key=lambda beacon: beacon.sync_snr), front_end.air.memory.link
    held = last.clocks.coherent_samples if last else 0.0
    return LinkState(
        codes=front_end.steering.beamformer.codes(beam).tolist(),
        gain=gain,
        level=best.sync_snr / gain,
        total_level=math.fsum(beacon.sync_snr for beacon in beacons) / gain,
        noise_variance=best.noise_variance,
        clocks=clocks_of(best, samples, front_end.settings.clock == "locked", held),
        runs_free=abs(best.offset_hz) > LOCKED_OFFSET_HZ + 6 * best.offset_error_hz,
    )


def clocks_of(beacon: Beacon, samples: int, locked: bool, held: float = 0.0) -> Clocks:
    """Believe a bench that says `locked` as far as the measured CFO allows.

    `held` is for how many samples the carrier has been seen to hold its phase before.
    """
    holds = beacon.coherent_samples
    if holds == samples:
        holds = max(_HOLDS * samples, held)
    if locked and abs(beacon.offset_hz) <= 4 * beacon.offset_error_hz:
        return Clocks(0.0, 0.0, holds, drift_reach=0.0)
    return Clocks(beacon.offset_hz, 3 * beacon.offset_error_hz + WANDER_HZ, holds)


def _rungs(front_end: FrontEnd, last: LinkState | None) -> Iterator[tuple[Complex, float]]:
    """Yield sets of beams, each with the slots to spend on a beam."""
    format, wide = front_end.settings.frame, front_end.steering.wide
    beamformer = front_end.steering.beamformer
    longest = 0.6 * MOST_CAPTURE_SAMPLES / format.slot_samples
    if last:
        slots = float(np.clip(_RECALL_SNR / (last.level * last.gain), _WIDE_SLOTS[0], longest))
        yield beamformer.beams_of(np.array([last.codes])), slots
    # The second wide beam fills in the ripple of the first, and may escape its fade. A codebook's
    # are narrow, but a strong link is detected on a side lobe, which spares the steering.
    is_brief = format.has_strong_sync or not front_end.air.memory.has_beacon
    for rung, slots in enumerate(_WIDE_SLOTS[: 2 if is_brief else None]):
        yield wide[[rung % len(wide)]], slots
    narrow = beamformer.covering()
    if not beamformer.has_wide_beam:
        yield narrow, _WIDE_SLOTS[1]
    if is_brief:  # a link that takes longer to find is too faint for syncs that are read singly
        return
    most = _NARROWING
    while beamformer.has_wide_beam and 2 * most < len(narrow):
        yield beamformer.covering(most), _WIDE_SLOTS[-1]
        most *= _NARROWING
    for doublings in count():
        yield narrow, min(_WIDE_SLOTS[-1] * 2.0 ** min(doublings, 8), longest)


def _lit_gain(front_end: FrontEnd, beam: Complex) -> float:
    """Return a beam's mean gain over the directions from which it is likely to be detected."""
    powers = np.abs(front_end.steering.beamformer.array.beam_gains(beam[None])) ** 2
    return float(np.sum(powers**2) / np.sum(powers))
