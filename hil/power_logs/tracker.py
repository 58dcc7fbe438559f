"""Tracking along a log, on a mean budget: what a step does not spend is saved for a later one."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from hil.alignment import Estimate, Strategy
from hil.alignment.strategies.search import Search
from hil.files.beams import MAX_READING_DB
from hil.ndarrays import Ints
from hil.power_logs.methods import ClosedLoop, Strongest
from hil.power_logs.sounder import LoggedCodebook

# Fitted on the training half of DeepSense; benchmarks/power_sweeps.py judges them on the other.
_LOST_DB = 5.0  # below the usual level
_FADE_DB = 0.1  # of the usual level in a step, so that a lasting loss becomes usual
_SCAN_BEAMS = 8
_SCANS_IN_RESERVE = 2
_GOLDEN = (5**0.5 - 1) / 2  # of a stride: no period brings a scan back to the same beams


class LogTracker:
    """The first step may sound every beam. Later ones get `search.soundings` on average."""

    def __init__(self) -> None:
        self._last: _Follow | _Climb | None = None
        self._saved = 0

    def step(self, search: Search) -> Strategy:
        array, budget = cast(LoggedCodebook, search.array), search.sweep_soundings()
        self._saved += budget
        search = replace(search, soundings=self._saved if self._last else array.elements)
        if array.prior.is_learned:
            self._last = _Follow(search, cast(_Follow | None, self._last))
        else:
            self._last = _Climb(search, cast(_Climb | None, self._last), budget)
        return self._last

    def update(self, _best: Estimate) -> None:
        spent = sum(seen.y.shape[-1] for seen in self._last.history) if self._last else 0
        self._saved = max(self._saved - spent, 0)


class _Follow(ClosedLoop):
    """The closed loop on the last step's belief, until no beam may beat the best reading."""

    def __init__(self, search: Search, last: "_Follow | None") -> None:
        super().__init__(search)
        if last:
            self.belief = last.belief.a_step_later()

    def _wanted(self) -> Ints | None:
        heard_db = np.fmax.reduce(self.belief.readings_db[0, self._array.useful], initial=-np.inf)
        return super()._wanted() if self._bounds_db().max() > heard_db else None


class _Climb(Strongest):
    """With nothing learned: climb the columns from the last beam.

    The savings buy a scan of the codebook, which finds a lobe that has jumped. The further the
    level has fallen, the less of them is kept in reserve.
    """

    def __init__(self, search: Search, last: "_Climb | None", budget: int) -> None:
        super().__init__(search)
        beams = self._array.elements
        self._budget = budget
        self._scans: int = last._scans if last else 0
        self._start: int = int(last._best()[0]) if last else 0
        self._heading: int = (np.sign(self._start - last._start) or last._heading) if last else 1
        self._usual_db: float = -MAX_READING_DB
        if last:
            self._usual_db = max(last._heard_db(), last._usual_db - _FADE_DB)
        stride = math.ceil(beams / _SCAN_BEAMS) if last else 1
        self._scan = np.arange(int(self._scans * _GOLDEN % 1 * stride), beams, stride)

    def _heard_db(self) -> float:
        return float(self._promise_db()[..., self._array.useful].max())

    def _best(self) -> Ints:
        return super()._best() if self._heard_db() > -np.inf else np.array([self._start])

    def _wanted(self) -> Ints | None:
        unsounded, best = np.isnan(self._readings_db).ravel(), int(self._best()[0])
        around = np.clip(best + self._heading * np.array([0, 1, -1]), 0, len(unsounded) - 1)
        around = around[unsounded[around]]
        scan: Ints = self._scan[unsounded[self._scan]]
        lost = np.clip((self._usual_db - self._heard_db()) / _LOST_DB, 0, 1) if self._scans else 1
        # A lost step saves a sounding for the scan. After the scan, it climbs to the top.
        if len(around) and (self.rounds < max(self._budget - int(lost), 1) or not len(scan)):
            return cast(Ints, around[:1])
        reserve = _SCANS_IN_RESERVE * len(self._scan) * (1 - lost)
        if not 0 < len(scan) <= self._left - reserve:
            return None
        self._scans += 1
        return scan
