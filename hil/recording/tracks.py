"""Runs a tracker again on the steps that it recorded."""

from typing import Any

from hil.alignment import METHODS
from hil.alignment.registry import MethodLike
from hil.alignment.tracking.registry import TRACKERS, find_tracker
from hil.core.track import Tracking
from hil.errors import InputError
from hil.files.settings import validated
from hil.recording.format import StoredProcedure
from hil.station.jobs import Job
from hil.station.outcome import Outcome
from hil.station.sounder import BenchSounder
from hil.station.track_step import Stepping

_MOST_SKIPPED_STEPS = 1000  # a tracker has forgotten every path by then


class _StoredStep(StoredProcedure):
    step: int
    is_retry: bool = False


class Retracking:
    """Makes the job of each stored step, in order, with one tracker for each track."""

    def __init__(self, method: MethodLike | None) -> None:
        self._method = method
        self._tracking: Tracking | None = None
        self._step = -1
        self._outcome: Outcome | None = None
        """Of that step, which is finished once it is clear that no retry follows."""

    def __call__(self, options: dict[str, Any]) -> Job[Outcome]:
        stored = validated(_StoredStep, options, "a recorded step")
        if self._tracking is None or stored.step + stored.is_retry <= self._step:
            self._tracking, self._step, self._outcome = self._started(stored), -1, None
        tracking = self._tracking
        if self._outcome and not stored.is_retry:
            tracking.finish(self._outcome.estimate, self._outcome.linked)
        # A step that detected nothing is in no recording.
        for _ in range(min(stored.step - self._step - 1, _MOST_SKIPPED_STEPS)):
            tracking.finish(None)
        self._step = stored.step

        def job(sounder: BenchSounder) -> Outcome:
            self._outcome = Stepping(tracking, stored.step)(sounder)
            return self._outcome

        return job

    def _started(self, stored: _StoredStep) -> Tracking:
        if self._method is None and stored.method not in (*TRACKERS, *METHODS):
            raise InputError(
                f"this track was sounded by {stored.method}, whose code a replay does not load. "
                "Give it as --method."
            )
        tracker = find_tracker(self._method or stored.method).with_options(stored.method_options)
        return Tracking(
            tracker, soundings=stored.soundings, epsilon=stored.epsilon, seed=stored.seed
        )
