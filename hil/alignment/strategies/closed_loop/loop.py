"""Closed-loop alignment: each round sounds where the rounds before it say the receiver may be."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.alignment.confidence.figures import assess, confidence, values_of
from hil.alignment.confidence.posterior import weigh
from hil.alignment.estimators.channel import with_best_beam
from hil.alignment.estimators.decisions import conclude
from hil.alignment.estimators.likelihood import fine_search
from hil.alignment.observation import Observation
from hil.alignment.planning.planner import DEFAULT_EPSILON
from hil.alignment.result import Estimate
from hil.alignment.scalars import per_trial
from hil.alignment.strategies.closed_loop.schedule import Schedule, schedule_of
from hil.alignment.strategies.search import Search, Strategy
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex, Flags, Real

_PIECE_VALUES = 2**17
_LEAST_LEVEL = 0.1
"""Of the level that the search was told: it believes no less, however little it receives."""


class ClosedLoop(Strategy):
    """Light the sector once, then spend each round on what the posterior leaves open.

    It stops at the budget or when a miss is less likely than epsilon, whichever comes first. With
    no budget, it gives up when its `schedule` runs out of patience. It needs no seed.
    """

    def __init__(self, search: Search, schedule: Schedule | None = None) -> None:
        super().__init__(search)
        self._space, self._schedule = search.array.space, schedule or schedule_of(search)
        self._merges = self._merges or self._schedule.dwell > 1
        self._epsilon, self._budget = search.epsilon, search.soundings or 0
        """The budget is in slots, as is what has been spent."""
        if search.soundings is None:
            self._epsilon = search.epsilon or DEFAULT_EPSILON["joint"]
            self._budget = min(self._schedule.patience, MAX_SOUNDINGS)
        self._spent = 0
        # From the first round on, these have a row for each trial.
        self._searching: Flags = np.empty(0, dtype=bool)
        self._mass: Real = np.empty(0)
        self._fitted: Real = np.empty(0)
        self._likeliest: Real = np.empty(0)

    @property
    def posterior(self) -> tuple[Real, Real]:
        """The grid and the (..., grid) probability of each direction, as of the last `ask`.

        In one angle the grid is a row of sines.
        """
        grid = self._space.sines[0] if self._space.axes == 1 else self._space.grid
        return grid, (self._batched(self._mass) if self._spent else self._space.prior).copy()

    def observed(self) -> Observation:
        seen = super().observed()
        return replace(seen, pair_power=per_trial(self._level_received()))

    def _next_beams(self) -> Complex | None:
        schedule = self._schedule
        if not self.history:
            return self._held(schedule.opening)
        seen = self.observed()
        if not self._spent:
            self._searching = np.ones(math.prod(seen.y.shape[:-3]), dtype=bool)
            self._fitted, self._likeliest = np.empty((2, len(self._searching), self._space.axes))
            self._mass = np.empty((len(self._searching), self._space.size))
        self._spent += self.history[-1].y.shape[-1]
        self._update(seen)
        if self._spent >= self._budget or not self._searching.any():
            return None
        spent, left = self._spent // schedule.dwell, (self._budget - self._spent) // schedule.dwell
        count = max(min(schedule.round_size(spent, left, self.rounds), left), 1)
        trials = np.flatnonzero(self._searching)
        beams = np.zeros((len(self._searching), count, seen.array.width), dtype=complex)
        mass, likeliest = self._mass[trials], self._likeliest[trials]
        beams[trials] = schedule.candidates.choose(seen.of(trials), mass, likeliest, count)
        return self._held(self._batched(beams))

    def _update(self, seen: Observation) -> None:
        """Bring the posterior of each searching trial up to date, and stop those that are done."""
        searching, bits = np.flatnonzero(self._searching), self.search.phase_bits
        pieces = math.ceil(len(searching) * values_of(seen) / _PIECE_VALUES)
        for trials in np.array_split(searching, min(pieces, len(searching))):
            piece = seen.of(trials)
            posterior = weigh(piece, fine_search(piece))
            likeliest = posterior.likeliest()
            beam = seen.array.beams_toward(likeliest, bits)
            sure = assess(posterior, beam, bits)
            self._fitted[trials], self._likeliest[trials] = posterior.direction, likeliest
            self._mass[trials] = sure.mass
            if self._epsilon is not None:
                is_sure = sure.linked & (sure.miss_probability <= self._epsilon)
                is_done = self._schedule.candidates.are_done(piece, self._mass[trials], likeliest)
                self._searching[trials] = ~(is_sure & is_done)

    def _decide(self) -> Estimate:
        seen, bits = self.observed(), self.search.phase_bits
        likeliest = self._batched(self._likeliest)
        best = conclude(seen, likeliest, bits)
        if seen.coherent:
            best = with_best_beam(seen, best, likeliest, bits)
        beam = seen.array.joined(best.weights, best.rx_weights)
        fitted = self._batched(self._fitted)
        return replace(best, assess=partial(confidence, seen, beam, fitted, bits))

    def _level_received(self) -> Real:
        """Return the power on a pair that the first round shows, as far as its noise allows."""
        first = self._captures_by_round()[0]
        received = np.maximum(np.mean(np.abs(first.pairs) ** 2, axis=(-2, -1)) - 1, 0)
        gain = self._space.prior @ first.lit() / first.y.shape[-1]
        error = math.prod(first.pairs.shape[-2:]) ** -0.5
        if self.search.snr_db is None:
            return np.asarray(np.maximum(received, error / 2) / gain)
        told = self.search.pair_power
        share = (received + 3 * error) / (told * gain + 3 * error)  # what was told, unless belied
        return np.asarray(told * np.maximum(share, _LEAST_LEVEL))

    def _held(self, beams: Complex) -> Complex:
        """Repeat each beam for its dwell. The last takes what would be left of the budget."""
        dwell = self._schedule.dwell
        if dwell == 1:
            return beams
        dwells = np.full(beams.shape[-2], dwell)
        left = self._budget - self._spent - dwells.sum()
        dwells[-1] += left if left < dwell else 0
        return np.repeat(beams, dwells, axis=-2)

    def _batched(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Give a row for each trial the batch axes that the caller's `y` has."""
        return rows.reshape((*self.history[0].y.shape[:-3], *rows.shape[1:]))
