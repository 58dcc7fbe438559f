"""Tracking on a bench: one short job a step, for as long as the caller asks.

Each step resumes the link that the last one left, and ends with RF off. Only when it finds
nothing is the link acquired again.
"""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hil.alignment import Estimate
from hil.alignment.registry import MethodLike
from hil.alignment.result import beam_fields
from hil.alignment.tracking.registry import find_tracker
from hil.alignment.tracking.tracker import FollowedPath, Tracker
from hil.channel.motion import Motion, drive
from hil.channel.paths import Paths
from hil.core.track import Tracking
from hil.errors import InputError, NoSyncError, StoppedError
from hil.events import announce
from hil.limits import MAX_TRIALS, check_count
from hil.station.failure import Failure
from hil.station.measure import scored
from hil.station.outcome import MeasuredScore, Outcome
from hil.station.steering import Steering
from hil.station.track_step import Stepping, TrackStep, TrackTally
from hil.viewable import View, Viewable

if TYPE_CHECKING:
    from hil.station.bench import Bench

__all__ = ["Track", "TrackStep", "track"]

_SCORE_EVERY = 10
_OUTAGE_SCORE = MeasuredScore(0.0, True, 0, 0.0)
_COSTS = "soundings", "rounds", "beam_changes", "listened_s", "air_time_s", "sync_air_time_s"
_MOST_KEPT_STEPS = 1024
_KEPT_KEYS = (
    *("step", "state", "blocked", "angle_deg", "elevation_deg", "rx_angle_deg", "beam"),
    *("true_angle_deg", "true_elevation_deg", "true_rx_angle_deg"),
    *("gain", "measured_gain", "snr_db", "link_snr_db", "soundings", "beam_changes"),
)


def track(bench: "Bench", steps: int, *, motion: Motion | None = None, **options: Any) -> "Track":
    """`bench.track`, in which an emulated receiver moves unless `motion` says otherwise."""
    return Track(bench, steps, motion=motion or (Motion() if bench.emulation else None), **options)


def checked_motion(motion: Motion | None, is_emulated: bool) -> Motion | None:
    if motion and not is_emulated:
        raise InputError(
            "this bench drives devices, whose receiver cannot be moved or blocked from here. "
            "Leave out --speed-deg, --turn-deg, --walk, --blockage and --blockage-db."
        )
    return motion


def main_figures(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return as much of a step's record as its picture needs."""
    kept = {key: record[key] for key in _KEPT_KEYS if key in record}
    if "beam" in record:  # a stored beam's one code is its index
        kept["phase_codes"] = record["phase_codes"]
    return kept | {"fallback_deg": (record.get("fallback") or {}).get("angle_deg")}


def score_every(score: bool | int) -> int:
    """Return the steps from one score to the next, and 0 for none."""
    return (
        _SCORE_EVERY * score if isinstance(score, bool) else check_count("score", score, MAX_TRIALS)
    )


class Track(Viewable):
    """Yields each `TrackStep` as it ends. A step starts only when it is asked for.

    `method` is a tracker, or a method to run afresh at each step. `soundings` is the most that a
    step may spend. `motion` moves an emulated receiver; without it the scene is the caller's.
    `score` rates every so many steps on a measured channel.
    """

    _drawn_by = "hil.report.track:track_figure"

    def __init__(
        self,
        bench: "Bench",
        steps: int,
        method: MethodLike | None = None,
        *,
        motion: Motion | None = None,
        soundings: int | None = None,
        epsilon: float | None = None,
        method_options: Mapping[str, Any] | None = None,
        score: bool | int = False,
    ) -> None:
        check_count("steps", steps, MAX_TRIALS)
        self._score_every = score_every(score)
        self._bench, self._motion = bench, checked_motion(motion, bool(bench.emulation))
        self._beamformer = Steering(bench.settings, bench.fit).beamformer
        self._scenes = _scenes(bench, motion) if motion else None
        self._tracking = Tracking(
            find_tracker(method).with_options(method_options),
            soundings=soundings,
            epsilon=epsilon,
            seed=bench.procedure().seed,
        )
        self._numbers = iter(range(steps))
        self._tally = TrackTally()
        self._stride = 1
        self.records: list[dict[str, Any]] = []
        """The main figures of the finished steps. Of a long track it keeps every so many."""

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> TrackStep:
        number = next(self._numbers)
        try:
            if number and self._bench.live_air.stopping.is_set():
                raise StoppedError("the track was stopped between two steps.")
            step = self._step(number)
        except BaseException:
            self.close()
            raise
        self._keep(step.as_record())
        with self._bench.announcing():
            announce("step", step)
        return step

    def close(self) -> None:
        """Yield no more steps. RF is off between steps anyway."""
        self._numbers = iter(range(0))

    def run(self) -> Self:
        """Make all the steps that are left."""
        for _ in self:
            pass
        return self

    @property
    def states(self) -> Counter[str]:
        """The finished steps in each state."""
        return self._tally.states

    def summary(self) -> dict[str, float]:
        """Return the means of the finished steps, the time in outage and the time to recover."""
        return self._tally.summary()

    def _view(self) -> View:
        states = ", ".join(f"{count:,} {state}" for state, count in self.states.items())
        name = self._tracking.procedure.found.name
        return View(f"Tracking by {name}: {states or 'no step yet'}", [self.summary()])

    def _step(self, number: int) -> TrackStep:
        bench, tracking = self._bench, self._tracking
        if self._scenes:
            bench.set_scene(next(self._scenes))
        began_s = time.perf_counter()
        result, outcome, failure = self._sounded(number), None, None
        if isinstance(result, Outcome):
            outcome, state = result, tracking.finish(result.estimate, result.linked)
        else:
            failure, state = Failure(result, time.perf_counter() - began_s), tracking.finish(None)
        ours = tracking.tracker.tracker if isinstance(tracking.tracker.tracker, Tracker) else None
        paths, emulation, held = ours.paths if ours else [], bench.emulation, tracking.held
        if outcome:
            outcome = replace(
                outcome,
                elapsed_s=time.perf_counter() - began_s,
                truth=emulation.score(outcome.tx_pol, outcome.rx_pol) if emulation else None,
                fallback=self._fallback(paths) if ours else outcome.fallback,
            )
            bench.aligned = outcome if outcome.linked else bench.aligned
        score = None
        if self._score_every and not number % self._score_every:
            score = _OUTAGE_SCORE
            if outcome and outcome.linked:
                outcome = self._scored(outcome)
                score = outcome.score
        emulated: dict[str, Any] = {}
        if emulation:
            is_blocked = emulation.is_blocked or (self._motion and self._motion.is_blocked(number))
            emulated = {**emulation.true_angles(), "blocked": bool(is_blocked)}
        return TrackStep(
            number,
            state,
            outcome,
            held,
            emulated,
            failure,
            held_codes=self._beamformer.shown_codes(self._beam_of(held)) if held else {},
            paths=paths,
            posterior=ours.posterior if ours else None,
            score=score,
        )

    def _sounded(self, number: int) -> Outcome | NoSyncError:
        """If a resumed step finds nothing, its CFO may be stale: it starts over and acquires."""
        bench, tracking, first = self._bench, self._tracking, None
        try:
            if tracking.state != "lost":
                first = bench.listen(Stepping(tracking, number), resume=True)
                if first.linked:
                    return first
            outcome = bench.listen(Stepping(tracking, number, is_retry=first is not None))
        except NoSyncError as silence:
            silence.beam_changes += self._put_beam_back()
            return _with_costs(first, silence.costs()) if first else silence
        return _with_costs(outcome, vars(first)) if first else outcome

    def _scored(self, outcome: Outcome) -> Outcome:
        outcome = scored(self._bench, outcome)
        assert outcome.score
        changes = outcome.score.score_beam_changes + self._put_beam_back()
        return replace(outcome, score=replace(outcome.score, score_beam_changes=changes))

    def _put_beam_back(self) -> int:
        """Steer to the held beam, which a job has moved off. Return the beam changes."""
        if not (held := self._tracking.held) or not self._bench.air.memory.link:
            return 0
        feedback = self._beam_of(held), held.tx_pol, held.rx_pol
        self._bench.listen(lambda sounder: sounder.feed_back(*feedback), resume=True)
        return 1

    def _beam_of(self, estimate: Estimate) -> Any:
        return self._beamformer.array.joined(estimate.weights, estimate.rx_weights)

    def _fallback(self, paths: list[FollowedPath]) -> dict[str, Any] | None:
        """Return the best other path that is clear, as a result shows it."""
        path, array = next((it for it in paths[1:] if not it.is_blocked), None), self._bench.array
        if path is None:
            return None
        shown = array.angles_of(path.direction)._asdict() | beam_fields(array, path.beam)
        return {
            **{k: v for k, v in shown.items() if v is not None and not k.endswith("weights")},
            "level_db": path.level_db - paths[0].level_db,
            **self._beamformer.shown_codes(path.beam),
        }

    def _keep(self, record: dict[str, Any]) -> None:
        self._tally.add(record)
        if record["step"] % self._stride:
            return
        self.records.append(main_figures(record))
        if len(self.records) > _MOST_KEPT_STEPS:
            self.records, self._stride = self.records[::2], 2 * self._stride


def _with_costs(outcome: Outcome, more: Mapping[str, Any]) -> Outcome:
    totals = {key: getattr(outcome, key) + more.get(key, 0) for key in _COSTS}
    return replace(outcome, **totals)


def _scenes(bench: "Bench", motion: Motion) -> Iterator[Paths]:
    emulator = bench.settings.emulator
    assert bench.emulation
    return drive(
        emulator.channel,
        bench.emulation.array,
        motion,
        np.random.default_rng(bench.emulation.trial),
        emulator.angle_deg,
        boresight_deg=emulator.boresight_deg,
        rx_boresight_deg=emulator.rx_boresight_deg,
    )
