"""The job that measures the channel, a series of snapshots, and the score of an alignment."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from numbers import Real as RealNumber
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.core.sounder import Alert
from hil.errors import InputError, NoSyncError, StoppedError
from hil.events import announce
from hil.limits import MAX_TRIALS, check_count
from hil.measuring.layout import Layout
from hil.measuring.snapshot import MOVED, Snapshot
from hil.measuring.sweeping import REFERENCE_ENERGY, Captured, sweep_channel
from hil.ndarrays import Complex
from hil.notebook import notebook_progress
from hil.progress import report_progress
from hil.station.diagnostics.late_latch import LATE_LATCH
from hil.station.listening.dwell import most_repeats
from hil.station.listening.latch import latches_late
from hil.station.listening.listener import Request
from hil.station.outcome import MeasuredScore, Outcome
from hil.station.sounder import BenchSounder
from hil.waveform import Frame
from hil.waveform.data_burst import LEAST_LINK_SNR_DB

if TYPE_CHECKING:
    from hil.measuring.dataset import MeasuredChannel
    from hil.station.bench import Bench

_FEWEST_FRAMES = 8  # they cost less than the steering
_MOST_COLUMNS = 1024
_MOST_LEVEL_CHANGE_DB = 2.0
_LEVEL_FLOOR = 10.0  # a data burst's level is known to 2 dB only above this SNR

_NO_LINK = Alert("no-link", "no link was detected, so a snapshot holds NaN.")
_MOVED_SINCE = Alert(
    "channel-moved",
    "the chosen beam's level changed between the alignment and the measurement that scores it, so "
    "measured_gain judges it on another channel. Keep the room still.",
)


@dataclass(frozen=True)
class Measuring:
    """One snapshot, for `bench.listen`."""

    accuracy_db: float = -20.0
    """The error to reach in the channel, over its power."""
    max_listen_s: float = 2.0
    kind = "measure"

    def __post_init__(self) -> None:
        for name, low, high in (("accuracy_db", -60, -5), ("max_listen_s", 0.001, 600)):
            value = getattr(self, name)
            if not isinstance(value, RealNumber) or not low <= float(value) <= high:
                raise InputError(f"{name} is {value!r}; give a number from {low} to {high}.")

    def __call__(self, sounder: BenchSounder) -> Snapshot:
        layout = Layout.of(sounder.settings, sounder.steering.fit)
        accuracy = 10 ** (self.accuracy_db / 10)
        swept = sweep_channel(_Probe(sounder, layout, self.max_listen_s), layout, accuracy)
        if not swept.carrier.any():
            raise sounder.front_end.no_sync()
        report_progress("finding the paths")
        snapshot = Snapshot.of(layout, swept, accuracy)
        faults = [alert for alert in sounder.alerts() if alert.is_certain or snapshot.alerts]
        if MOVED in snapshot.alerts and latches_late(sounder.listener):
            faults.append(LATE_LATCH)
        is_explained = any(alert.spoils for alert in faults)
        return replace(
            snapshot,
            alerts=(*faults, *(() if is_explained else snapshot.alerts)),
            beam_changes=sounder.front_end.air.spent.beam_changes,
            listened_s=sounder.front_end.listened_s,
        )

    def as_record(self) -> dict[str, Any]:
        return asdict(self)


def snapshots(
    bench: "Bench", job: Measuring, repeat: int = 1, rotator: list[float] | None = None
) -> Iterator[Snapshot]:
    """Yield `repeat` snapshots, or so many turns through the `rotator`'s angles.

    In a series an outage keeps its place. On an emulator each repeat is a trial of `bench.trials`.
    """
    check_count("repeat", repeat, MAX_TRIALS)
    if rotator == []:
        raise InputError("rotator is empty; give the angles to turn to, in degrees.")
    for turn_deg in rotator or ():
        bench.settings.check_travel(turn_deg)
    angles: Sequence[float | None] = [*rotator] if rotator else [None]
    began_s, snapshot = time.perf_counter(), None
    for _ in range(1) if repeat == 1 else bench.trials(repeat):
        for angle_deg in angles:
            if snapshot:
                _end_if_stopped(bench)
            reached_deg = None if angle_deg is None else bench.turn_to(angle_deg)
            time_s = time.perf_counter() - began_s
            snapshot = _measure(bench, job, may_fail=repeat * len(angles) > 1)
            snapshot = replace(snapshot, time_s=time_s, rotator_deg=reached_deg)
            with bench.announcing():
                announce("snapshot", snapshot)
            yield snapshot


def measure(
    bench: "Bench",
    job: Measuring,
    out: str | Path | None,
    repeat: int,
    rotator: Iterable[float] | None,
    overwrite: bool,
) -> "MeasuredChannel":
    """Do the work of `Bench.measure`."""
    from hil.measuring.dataset import as_dataset, open_measured, snapshot_variables
    from hil.measuring.file import SeriesFile

    angles, rows = None if rotator is None else [float(angle) for angle in rotator], []
    with ExitStack() as stack:
        file = stack.enter_context(SeriesFile(out, bench.settings, overwrite)) if out else None
        advance = stack.enter_context(notebook_progress("snapshots", repeat * len(angles or [0])))
        for snapshot in snapshots(bench, job, repeat, angles):
            if file:
                file.append(snapshot)
            else:
                rows.append(snapshot_variables(snapshot))
            advance(1)
    return open_measured(out) if out else as_dataset(rows, snapshot.layout, bench.settings)


def scored(bench: "Bench", outcome: Outcome) -> Outcome:
    """Measure the channel, and return `outcome` with the score of its beam on it."""
    _end_if_stopped(bench)
    snapshot = _measure(bench, Measuring(), may_fail=True)
    with bench.announcing():
        announce("snapshot", snapshot)
    # The paths play no part in a score.
    alerts = [alert for alert in snapshot.alerts if alert.code != "model-misfit"]
    gain = miss = None
    if _NO_LINK not in alerts:
        codes = np.array(outcome.phase_codes + (outcome.rx_phase_codes or []))
        beam = snapshot.layout.beamformer.beams_of(codes)
        gain, miss, level_db = snapshot.rate(beam, outcome.tx_pol, outcome.rx_pol)
        # A burst on a faint beam may not decode, and then says nothing of its level.
        link = outcome.link if outcome.link and outcome.link.heard else None
        if link and link.level_db > LEAST_LINK_SNR_DB and _differ(level_db, link.level_db):
            alerts.append(_MOVED_SINCE)
    fresh = {a.code: a.text for a in alerts if a.code not in outcome.warning_codes}
    return replace(
        outcome,
        score=MeasuredScore(gain, miss, snapshot.beam_changes, snapshot.listened_s),
        warnings=[*outcome.warnings, *fresh.values()],
        warning_codes=[*outcome.warning_codes, *fresh],
    )


def _measure(bench: "Bench", job: Measuring, may_fail: bool) -> Snapshot:
    if (columns := math.prod(end.width for end in bench.array.end_models)) > _MOST_COLUMNS:
        raise InputError(
            f"this bench's channel has {columns:,} elements or pairs of beams, and at most "
            f"{_MOST_COLUMNS:,} can be measured. `bench.sound` takes the beams of your choice."
        )
    try:
        return bench.listen(job)
    except NoSyncError as error:
        if not may_fail:
            raise
        outage = Snapshot.of_outage(Layout.of(bench.settings, bench.fit), _NO_LINK)
        return replace(outage, beam_changes=error.beam_changes, listened_s=error.listened_s)


def _end_if_stopped(bench: "Bench") -> None:
    """A stop that came between two jobs would be lost, since each job begins by clearing it."""
    if bench.live_air.stopping.is_set():
        raise StoppedError("the run was stopped.")


def _differ(one_db: float, other_db: float) -> bool:
    one, other = (10 ** (level_db / 10) + _LEVEL_FLOOR for level_db in (one_db, other_db))
    return abs(10 * math.log10(one / other)) > _MOST_LEVEL_CHANGE_DB


class _Probe:
    """A sounder as `hil.measuring.sweeping` needs it. It steps on any bench."""

    def __init__(self, sounder: BenchSounder, layout: Layout, max_listen_s: float) -> None:
        self._sounder, self._layout, self._max_listen_s = sounder, layout, max_listen_s
        self._frame = Frame(sounder.settings.frame, 1, is_one_beam=True)
        self._noise_variance = 0.0
        self.level = sounder.link.total_level / sounder.settings.frame.backoff
        self.beam = layout.beamformer.beams_of(np.array(sounder.link.codes))
        self._first_gain = sounder.link.gain
        if sounder.link.gain > 1 and not layout.has_codebook:
            # A beam that was fed back may be a poor one: no reference, and no gauge of the level.
            delivered, wide = self.level * sounder.link.gain, sounder.steering.wide[0]
            self._first_gain = 1.0
            dwell = min(
                math.ceil(REFERENCE_ENERGY / delivered), self.dwell_that_fits(len(layout.sweep))
            )
            self.capture(layout.sent(wide)[None], dwell)
            self.beam = wide if self.level > delivered else self.beam

    def dwell_that_fits(self, captures: int) -> int:
        sounder, frame = self._sounder, self._frame
        left = (self._max_listen_s - sounder.front_end.listened_s) * self._layout.sample_rate_hz
        samples = left / (captures * len(sounder.steering.outputs)) - frame.capture_samples(0)
        frames = min(int(samples / frame.slots / frame.format.slot_samples), most_repeats(frame))
        return frames if frames >= _FEWEST_FRAMES else 0

    def capture(self, beams: Complex, dwell: int) -> Captured:
        sounder, frames = self._sounder, max(dwell, _FEWEST_FRAMES)
        steering, transmit = sounder.steering, self._layout.pairs[1]
        captures = sounder.listener.capture_each(
            [
                Request(steering.sound(beam, output), beam, self._frame, frames, integrated=True)
                for beam in beams * self._layout.correction.conj()  # which steering puts back
                for output in steering.outputs
            ]
        )
        readings = [each.reading for each in captures]
        noise = np.reshape([each.noise_variance for each in readings], (len(beams), -1))
        if not self._noise_variance:
            self._noise_variance = float(noise.mean())
            # The beacon is narrow, and may have lain in a fade.
            energy = sum(each.sync_energy for each in readings) / len(beams)
            self.level = max(self.level, energy / self._noise_variance / self._first_gain)
        response = np.array([each.response[:, :transmit, 0] * each.heard for each in readings])
        if len(steering.outputs) > 1:
            response = np.stack([response[0::2, :, 0], response[1::2, :, 1]], axis=2)
        variance = noise.mean(axis=1) / self._noise_variance / frames
        return Captured(response / np.sqrt(self._noise_variance, dtype=float), variance)
