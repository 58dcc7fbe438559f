"""From a capture that starts anywhere to the frame's slots, in order and with the clocks undone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Ints, Real
from hil.waveform import echoes
from hil.waveform.frame import Frame
from hil.waveform.side_lobes import refuse_side_lobe
from hil.waveform.slots import Slots
from hil.waveform.symbols import delay_spectra, phasors
from hil.waveform.sync import Sync, find_sync, peak_offset, power

LOCKED_OFFSET_HZ = 200.0
"""A carrier offset below this shows that the two ends share a clock."""
_MOST_DRIFT = 1e-4  # sample-clock error of the two ends together, with room to spare
_PULSE_SAMPLES = 2.0
_LEAST_MARKER = 0.4  # of the sync's amplitude


@dataclass(frozen=True, eq=False)
class Acquired:
    heard: bool
    """False when no sync was found; the slots then hold a guess, which is noise."""
    slots: Slots
    """In the order captured."""
    payload_slots: Ints
    """Where the frame's payload lies among them."""
    payload_turns: Complex
    """Multiplying by these gives every payload slot the carrier phase of the capture's middle."""
    taps: Complex
    """(pairs, taps): the mean impulse response of the syncs, at that same phase."""
    syncs: int
    offset_hz: float


def acquire(
    samples: Complex,
    frame: Frame,
    sample_rate_hz: float,
    expected_offset_hz: float | None,
    repeats: int = 1,
) -> Acquired:
    """Cut (receive, `frame.capture_samples(repeats)`) samples into slots.

    `expected_offset_hz` is what an earlier capture measured, if there was one.
    """
    format = frame.format
    sync = _synchronise(samples, frame, sample_rate_hz, expected_offset_hz)
    cycles = _coarse_offset_hz(sync, expected_offset_hz) / sample_rate_hz
    start = format.prefix_samples + (sync.index if sync else 0) - echoes.early_samples(format)
    slots = Slots.cut(samples, format, start, repeats * frame.slots + 1, cycles)
    from_middle, at_syncs = slots.from_middle, slice(None, None, frame.group_slots)

    # Only the path that the synchroniser found is followed, as far as a drift can take it.
    runs_free = bool(sync and frame.has_marker and abs(sync.offset_hz) > LOCKED_OFFSET_HZ)
    most_shift = _MOST_DRIFT * float(np.ptp(from_middle)) if runs_free else 0.0
    near = echoes.taps_within(format, _PULSE_SAMPLES + most_shift)
    syncs = slots.spectra(at_syncs)
    taps = echoes.sync_taps(format, syncs, near)
    if runs_free:
        slots = replace(slots, drift=_drift(taps, frame.group_slots * format.slot_samples))
        syncs *= delay_spectra(-slots.drift * from_middle[at_syncs], format.symbol_samples)
        near = echoes.taps_within(format, _PULSE_SAMPLES + abs(slots.drift * from_middle[0]))
        taps = echoes.sync_taps(format, syncs, near)

    strongest = int(power(taps).sum(axis=(0, 1)).argmax())
    cycles, wander = _follow_phase(taps[..., strongest], from_middle[at_syncs], cycles)
    turns = phasors(-cycles * from_middle - np.interp(from_middle, from_middle[at_syncs], wander))
    mean_sync = (turns[at_syncs] / len(taps)) @ syncs
    (mean_taps,) = echoes.sync_taps(format, mean_sync[:, None], slice(None))

    first_slot: int | None = 0
    if frame.has_marker:
        tap = near.start + strongest
        first_slot = _find_marker(slots, turns, frame, tap, mean_taps[:, tap])
    payload_slots = (frame.payload_places + (first_slot or 0)) % frame.slots
    return Acquired(
        heard=sync is not None and first_slot is not None,
        slots=slots,
        payload_slots=payload_slots,
        payload_turns=turns[payload_slots],
        taps=mean_taps,
        syncs=len(taps),
        offset_hz=cycles * sample_rate_hz,
    )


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
        if sync:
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
    reach = int(_MOST_DRIFT * apart * period / echoes.TAP_SPACING) + 2
    match = np.abs(fft.ifft(cross)).take(np.arange(-reach, reach + 1), mode="wrap")
    best = 1 + int(match[1:-1].argmax())
    shift = best - reach + peak_offset(*match[best - 1 : best + 2])
    return shift * echoes.TAP_SPACING / (apart * period)


def _follow_phase(gains: Complex, times: Real, cycles: float) -> tuple[float, Real]:
    """Refine the offset from (syncs, pairs) gains; return it and each sync's leftover cycles."""
    gains = gains * phasors(-cycles * times)[:, None]
    step = np.angle(np.vdot(gains[:-1], gains[1:])) / (2 * np.pi * (times[1] - times[0]))
    gains *= phasors(-step * times)[:, None]
    steps = np.angle((gains[1:] * gains[:-1].conj()).sum(axis=1)) / (2 * np.pi)
    wander = np.concatenate([[0.0], np.cumsum(steps)])
    slope = wander @ times / (times @ times)
    return float(cycles + step + slope), wander - wander.mean() - slope * times


def _find_marker(
    slots: Slots, turns: Complex, frame: Frame, tap: int, sync_gains: Complex
) -> int | None:
    """Return the slot at which the frame starts: the marker has the same channel as the sync."""
    format = frame.format
    after_syncs = slice(1, frame.slots, frame.group_slots)
    expected = format.symbols.marker * echoes.path_spectra(format, echoes.tap_delays(format)[tap])
    gains = slots.correlate(expected, after_syncs, timing_step=0.5)
    gains = gains.swapaxes(0, 1).reshape(frame.groups, -1)
    match = (gains @ sync_gains.conj() * turns[after_syncs]).real
    if match.max() <= _LEAST_MARKER * power(sync_gains).sum():
        return None
    return int(match.argmax()) * frame.group_slots
