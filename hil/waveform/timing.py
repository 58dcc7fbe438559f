"""From a capture that starts anywhere to the frame's slots, in order and with the clocks undone.

A strong sync is found and followed one by one. Faint ones are found by coherent integration, and
followed as many at a time as it takes.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Ints, Real
from hil.waveform import multipath
from hil.waveform.carrier_phase import follow_faint_phase, follow_phase
from hil.waveform.frame import Frame, sounding_waveform
from hil.waveform.integration import Clocks, find_integrated
from hil.waveform.side_lobes import refuse_side_lobe
from hil.waveform.slots import Slots
from hil.waveform.symbols import delay_spectra, phasors
from hil.waveform.sync import Sync, find_sync, peak_offset, power

LOCKED_OFFSET_HZ = 200.0
"""A carrier offset below this shows that the two ends share a clock."""
_MOST_DRIFT = 1e-4  # sample-clock error of the two ends together, with room to spare
_PULSE_SAMPLES = 2.0
_LEAST_MARKER = 0.4  # of the sync's amplitude
_HASTIER = 8
_PHASE_SNR = 20.0  # the energy of syncs that give a phase to 0.16 rad


@dataclass(frozen=True, eq=False)
class Acquired:
    heard: bool
    """False when no sync was found for sure; the slots then hold a guess, which may be noise."""
    slots: Slots
    """In the order captured."""
    payload_slots: Ints
    """(repeats, payload slots): where each frame's payload lies among them."""
    turns: Complex
    """Multiplying by these gives every slot the carrier phase of the capture's middle."""
    taps: Complex
    """(pairs, taps): the mean impulse response of the syncs, at that same phase."""
    found_tap: int | None
    """The path that integration found, which the syncs alone may be too faint to show."""
    sync_gains: Complex
    """(syncs, pairs) on the path that was followed, at that phase too."""
    offset_hz: float
    clocks: Clocks | None
    """With the drift that integration found."""

    @property
    def syncs(self) -> int:
        return len(self.sync_gains)

    @property
    def payload_turns(self) -> Complex:
        return self.turns[self.payload_slots]


@dataclass(frozen=True, eq=False)
class _Lock:
    """The syncs of a capture, found and followed."""

    heard: bool
    slots: Slots
    syncs: Complex
    """(receive, syncs, bins)."""
    tap: int
    gains: Complex
    """(syncs, pairs) on that tap."""
    cycles: float
    """The carrier offset, in cycles a sample."""
    wander: Real
    """Each sync's leftover phase, in cycles."""
    clocks: Clocks | None = None


def acquire(
    samples: Complex,
    frame: Frame,
    sample_rate_hz: float,
    expected_offset_hz: float | None,
    repeats: int = 1,
    clocks: Clocks | None = None,
    payload: Complex | None = None,
    *,
    seeks_drift: bool = False,
) -> Acquired:
    """Cut (receive, `frame.capture_samples(repeats)`) samples into slots.

    `expected_offset_hz` is what an earlier capture measured, if there was one. With `clocks` the
    capture is integrated. A known (payload slots, bins) `payload` then shows where the frame starts
    far better than the one marker does. With `seeks_drift` the SFO is sought even if the carriers
    agree, as they do when the two ends share only their LO.
    """
    if clocks:
        lock = _lock_integrated(samples, frame, sample_rate_hz, repeats, clocks)
    else:
        lock = _lock_singly(
            samples, frame, sample_rate_hz, repeats, expected_offset_hz, seeks_drift
        )
    from_middle, at_syncs = lock.slots.from_middle, slice(None, None, frame.group_slots)
    wander = np.interp(from_middle, from_middle[at_syncs], lock.wander)
    turns = phasors(-lock.cycles * from_middle - wander)
    mean_sync = (turns[at_syncs] / len(lock.gains)) @ lock.syncs
    (mean_taps,) = multipath.sync_taps(frame.format, mean_sync[:, None], slice(None))

    first_slot: int | None = 0
    if frame.has_marker and clocks and payload is not None:
        first_slot = _find_payload(lock, turns, frame, payload)
    elif frame.has_marker:
        first_slot = _find_marker(lock, turns, frame, mean_taps[:, lock.tap])
    places = (frame.payload_places + (first_slot or 0)) % frame.slots
    payload_slots = np.add.outer(np.arange(repeats) * frame.slots, places)
    return Acquired(
        heard=lock.heard and first_slot is not None,
        slots=lock.slots,
        payload_slots=payload_slots,
        turns=turns,
        taps=mean_taps,
        found_tap=lock.tap if clocks else None,
        sync_gains=lock.gains * turns[at_syncs, None],
        offset_hz=lock.cycles * sample_rate_hz,
        clocks=lock.clocks,
    )


def _cut(samples: Complex, frame: Frame, repeats: int, index: int, cycles: float) -> Slots:
    """`index` is where a sync starts, counted from one prefix into the capture."""
    start = frame.format.prefix_samples + index - multipath.early_samples(frame.format)
    return Slots.cut(samples, frame.format, start, repeats * frame.slots + 1, cycles)


def _lock_singly(
    samples: Complex,
    frame: Frame,
    sample_rate_hz: float,
    repeats: int,
    expected_offset_hz: float | None,
    seeks_drift: bool,
) -> _Lock:
    format = frame.format
    sync = _synchronise(samples, frame, sample_rate_hz, expected_offset_hz)
    cycles = _coarse_offset_hz(sync, expected_offset_hz) / sample_rate_hz
    slots = _cut(samples, frame, repeats, sync.index if sync else 0, cycles)
    from_middle, at_syncs = slots.from_middle, slice(None, None, frame.group_slots)

    # Only the path that the synchroniser found is followed, as far as a drift can take it.
    runs_free = bool(
        sync and frame.has_marker and (seeks_drift or abs(sync.offset_hz) > LOCKED_OFFSET_HZ)
    )
    most_shift = _MOST_DRIFT * float(np.ptp(from_middle)) if runs_free else 0.0
    near = multipath.taps_within(format, _PULSE_SAMPLES + most_shift)
    syncs = slots.spectra(at_syncs)
    taps = multipath.sync_taps(format, syncs, near)
    if runs_free:
        slots = replace(slots, drift=_drift(taps, frame.group_slots * format.slot_samples))
        syncs *= delay_spectra(-slots.drift * from_middle[at_syncs], format.symbol_samples)
        near = multipath.taps_within(format, _PULSE_SAMPLES + abs(slots.drift * from_middle[0]))
        taps = multipath.sync_taps(format, syncs, near)

    strongest = int(power(taps).sum(axis=(0, 1)).argmax())
    gains = taps[..., strongest]
    cycles, wander = follow_phase(gains, from_middle[at_syncs], cycles)
    if sync and frame.has_marker:  # so many syncs know the CFO far better than the first did
        slots = replace(_cut(samples, frame, repeats, sync.index, cycles), drift=slots.drift)
    return _Lock(sync is not None, slots, syncs, near.start + strongest, gains, cycles, wander)


def _lock_integrated(
    samples: Complex, frame: Frame, sample_rate_hz: float, repeats: int, clocks: Clocks
) -> _Lock:
    format, reference = frame.format, _repeating_part(frame)
    found = find_integrated(samples, reference, sample_rate_hz, clocks)
    if not ((found and found.heard) or frame.is_one_beam):
        # A burst is known to be there, so the carrier may hold its phase less long than it seemed.
        hasty = replace(clocks, coherent_samples=clocks.coherent_samples / _HASTIER)
        again = find_integrated(samples, reference, sample_rate_hz, hasty)
        found = again if again and again.heard else found
    cycles = (found or clocks).offset_hz / sample_rate_hz
    index, late = divmod(found.delay % reference.shape[1] if found else 0, 1)
    slots = replace(
        _cut(samples, frame, repeats, int(index), cycles), drift=(found or clocks).drift
    )
    at_syncs = slice(None, None, frame.group_slots)
    syncs, times = slots.spectra(at_syncs), slots.from_middle[at_syncs]
    tap = int(np.searchsorted(multipath.tap_delays(format), late))
    gains = multipath.sync_taps(format, syncs, slice(tap, tap + 1))[..., 0]
    if not found or not found.heard:
        return _Lock(False, slots, syncs, tap, gains, cycles, np.zeros(len(times)))

    # The syncs' share of what integration found is at least a half.
    together = math.ceil(_PHASE_SNR / (found.snr / (2 if frame.is_one_beam else 1)))
    cycles, wander = follow_faint_phase(gains, times, cycles, together)
    learned = replace(clocks, drift=found.drift, drift_reach=found.drift_reach)
    return _Lock(True, slots, syncs, tap, gains, cycles, wander, learned)


@lru_cache(maxsize=16)
def _repeating_part(frame: Frame) -> Complex:
    """Return (2, samples): what every group of the frame sends alike, and zero elsewhere."""
    slot = frame.format.slot_samples
    group = sounding_waveform(frame)[:, : frame.group_slots * slot].copy()
    if not frame.is_one_beam:
        group[:, slot:] = 0
    return group


def _synchronise(
    samples: Complex, frame: Frame, sample_rate_hz: float, expected_offset_hz: float | None
) -> Sync | None:
    """Try the cheap search first. Indices count from one prefix into the capture."""
    format = frame.format
    period = frame.group_slots * format.slot_samples
    usable = samples[:, format.prefix_samples :]
    searches = [(usable, expected_offset_hz)]
    if frame.payload_slots > 1 and expected_offset_hz is not None:
        one_group = usable[:, : period + format.symbol_samples - 1]
        searches = [(one_group, expected_offset_hz), *searches, (usable, None)]
    for part, near_offset_hz in searches:
        sync = find_sync(
            part,
            format.symbols.sync_samples,
            sample_rate_hz,
            min(format.max_offset_hz, sample_rate_hz / 2),
            period,
            near_offset_hz=near_offset_hz,
        )
        # Phase noise can put the CFO of a single sync a cycle per period out; all of them decide.
        moved_hz = (
            abs(sync.offset_hz - near_offset_hz) if sync and near_offset_hz is not None else 0
        )
        if sync and (part is usable or moved_hz < sample_rate_hz / period / 2):
            break
    if expected_offset_hz is None:
        refuse_side_lobe(sync, usable, format, sample_rate_hz, period)
    return sync


def _coarse_offset_hz(sync: Sync | None, expected_offset_hz: float | None) -> float:
    """The phase between syncs repeats every few kilohertz, so the best prior picks the cycle."""
    if sync is None:
        return expected_offset_hz or 0.0
    if expected_offset_hz is None:
        return sync.offset_hz
    agrees = abs(sync.offset_hz - expected_offset_hz) < 5 * sync.offset_error_hz
    return expected_offset_hz if agrees else sync.offset_hz


def _drift(taps: Complex, period: int) -> float:
    """Return the samples of delay gained a sample, from the two halves of (syncs, pairs, taps)."""
    apart = (len(taps) + 1) // 2
    earlier = taps[:-apart].reshape(-1, taps.shape[-1])
    later = taps[apart:].reshape(earlier.shape)
    size = 2 * taps.shape[-1]
    cross = (fft.fft(later, size) * fft.fft(earlier, size).conj()).sum(axis=0)
    reach = int(_MOST_DRIFT * apart * period / multipath.TAP_SPACING) + 2
    match = np.abs(fft.ifft(cross)).take(np.arange(-reach, reach + 1), mode="wrap")
    best = 1 + int(match[1:-1].argmax())
    shift = best - reach + peak_offset(*match[best - 1 : best + 2])
    return shift * multipath.TAP_SPACING / (apart * period)


def _find_marker(lock: _Lock, turns: Complex, frame: Frame, sync_gains: Complex) -> int | None:
    """Return the slot at which the frame starts: the marker has the same channel as the sync."""
    after_syncs = slice(1, None, frame.group_slots)
    expected = frame.format.symbols.marker * _path(frame, lock.tap)
    gains = lock.slots.correlate(expected, after_syncs, timing_step=0.5)
    gains = gains.swapaxes(0, 1).reshape(-1, len(sync_gains))
    matches = (gains @ sync_gains.conj() * turns[after_syncs]).reshape(-1, frame.groups)
    # A marker out of phase shows a noisy carrier. With a strong sync a second try is cheap.
    is_first_try = frame.format.has_strong_sync and len(matches) == 1
    match = matches[0].real if is_first_try else np.abs(matches.mean(axis=0))
    if match.max() <= _LEAST_MARKER * power(sync_gains).sum():
        return None
    return int(match.argmax()) * frame.group_slots


def _find_payload(lock: _Lock, turns: Complex, frame: Frame, payload: Complex) -> int:
    """Return the slot at which the frame must start for its payload to be the one that was sent."""
    spectra = lock.slots.spectra(slice(-1)) * turns[:-1, None]
    frames = spectra.reshape(len(spectra), -1, frame.slots, spectra.shape[-1]).sum(axis=1)
    expected = (payload * _path(frame, lock.tap)).ravel()
    starts = np.arange(0, frame.slots, frame.group_slots)
    received = frames[:, (starts[:, None] + frame.payload_places) % frame.slots]
    matches = np.vecdot(expected, received.reshape(len(frames), len(starts), -1))
    return int(starts[power(matches).sum(axis=0).argmax()])


def _path(frame: Frame, tap: int) -> Complex:
    return multipath.path_spectra(frame.format, multipath.tap_delays(frame.format)[tap])
