"""Our methods on a log. They weigh learned sweeps where a bench weighs an array's response."""

from abc import abstractmethod
from dataclasses import replace
from typing import cast

import numpy as np

from hil.alignment import Estimate, Strategy
from hil.alignment.result import Confidence
from hil.alignment.strategies.search import Search
from hil.errors import InputError
from hil.ndarrays import Complex, Ints, Real
from hil.power_logs.belief import Belief
from hil.power_logs.loss import evenly_spread
from hil.power_logs.sounder import LoggedCodebook

_OPTIMISM = 2.0  # standard deviations


class _OnLog(Strategy):
    """Sounds each beam at most once, for a batch of sweeps, and keeps the most promising one."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._array = cast(LoggedCodebook, search.array)
        self._left = min(search.sweep_soundings(), self._array.elements)

    def _next_beams(self) -> Complex | None:
        if self.history:
            seen = self.history[-1]
            readings_db = self._array.readings_db(seen.y)
            beams = np.broadcast_to(np.abs(seen.beams).argmax(axis=-1), readings_db.shape)
            for each in zip(beams.T, readings_db.T, strict=True):
                self._take(*each)
        wanted = self._wanted() if self._left > 0 else None
        if wanted is None:
            return None
        self._left -= wanted.shape[-1]
        return self._array.rows_of(wanted)

    def _decide(self) -> Estimate:
        beams = self._best()
        return Estimate(np.nan, self._array.rows_of(beams))

    def _best(self) -> Ints:
        promise_db = np.where(self._array.useful, self._promise_db().clip(-1e6), -np.inf)
        best: Ints = promise_db.argmax(axis=-1)
        return best

    @abstractmethod
    def _take(self, beams: Ints, readings_db: Real) -> None:
        """Take one reading of each sweep."""

    @abstractmethod
    def _wanted(self) -> Ints | None:
        """Return a round's beams, as (soundings,) for all sweeps or as (sweeps, soundings)."""

    @abstractmethod
    def _promise_db(self) -> Real: ...


class Strongest(_OnLog):
    """`hard`: sound evenly spread beams, and keep the strongest."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._readings_db = np.full(self._array.elements, np.nan)
        """Minus infinity where a beam was sounded and missed."""
        self._spread = min(self._left, int(self._array.useful.sum()))

    def _take(self, beams: Ints, readings_db: Real) -> None:
        read = beams[:, None] == np.arange(self._array.elements)
        heard_db = np.nan_to_num(readings_db, nan=-np.inf)[:, None]
        self._readings_db = np.where(read, heard_db, self._readings_db)

    def _wanted(self) -> Ints | None:
        useful = np.flatnonzero(self._array.useful)
        return None if self.history else useful[evenly_spread(self._spread, len(useful))]

    def _promise_db(self) -> Real:
        return np.where(np.isnan(self._readings_db), -np.inf, self._readings_db)


class Hierarchical(Strongest):
    """Spread half of the budget, then halve the wider gap beside the strongest beam so far."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        if not self._array.prior.is_ordered:
            raise InputError(
                "hierarchical needs neighbouring columns to be neighbouring beams, and by the "
                "templates they are not. Sort the columns by angle, or choose closed-loop."
            )
        self._spread = min((self._left + 1) // 2, self._spread)

    def _wanted(self) -> Ints | None:
        if not self.history:
            return super()._wanted()
        count, unsounded = self._array.elements, np.isnan(self._readings_db)
        away = np.arange(count) - self._best()[:, None]
        below = np.where(~unsounded & (away < 0), away, away[:, :1] - 1).max(axis=1)
        above = np.where(~unsounded & (away > 0), away, away[:, -1:] + 1).min(axis=1)
        middle = np.where(above >= -below, above, below)[:, None] / 2
        nearest: Ints = np.where(unsounded, np.abs(away - middle), np.inf).argmin(axis=1)
        return nearest[:, None]


class Soft(_OnLog):
    """Sound evenly spread beams, and keep the beam with the highest posterior mean."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.belief = Belief(self._array.prior, self._array.sensitivity_db)

    def _take(self, beams: Ints, readings_db: Real) -> None:
        self.belief.update(beams, readings_db)

    def _wanted(self) -> Ints | None:
        return evenly_spread(self._left, self._array.elements)

    def _promise_db(self) -> Real:
        return self.belief.predicted_db()[0]

    def _decide(self) -> Estimate:
        def assess() -> Confidence:
            miss = self.belief.miss_probability(self._best(), self._array.useful)
            return Confidence(np.nan, np.nan, miss, linked=True)

        return replace(super()._decide(), assess=assess)


class ClosedLoop(Soft):
    """Sound the beam with the highest upper confidence bound, one at a time.

    That seeks where the templates disagree, and then settles between the best few.
    """

    def _wanted(self) -> Ints | None:
        beams: Ints = self._bounds_db().argmax(axis=1)
        return beams[:, None] if self.history else beams

    def _bounds_db(self) -> Real:
        mean_db, deviation_db = self.belief.predicted_db()
        return np.where(self.belief.sounded, -np.inf, mean_db + _OPTIMISM * deviation_db)


METHODS: dict[str, type[_OnLog]] = {
    "soft": Soft,
    "single-pair": Soft,
    "hard": Strongest,
    "hierarchical": Hierarchical,
    "closed-loop": ClosedLoop,
}
