"""The posterior over a prior's templates, updated one reading at a time, for many sweeps at once.

Given a template, a sweep's level is a weighted mean of its readings, and the next reading errs
about that by Student's t. So an update costs the same however many came before it.
"""

from typing import Self

import numpy as np

from hil.ndarrays import Flags, Ints, Real
from hil.power_logs.likelihood import normalise
from hil.power_logs.prior import TAIL_DEGREES, Prior
from hil.power_logs.templates import miss_chances

# The level is Cauchy about the template's own, unless the power or the range has changed.
_LEVEL_SPREAD_DB = 1.0
_LEVEL_CHANGES = 0.25
_LEVEL_RANGE_DB = 40.0
_DROP_RATE = 0.1  # of readings that are missed although the beam is strong


class Belief:
    """Starts as one row, which stands for any number of sweeps until their first readings."""

    def __init__(self, prior: Prior, sensitivity_db: float) -> None:
        self._prior, self._sensitivity_db = prior, sensitivity_db
        self.readings_db: Real = np.full((1, prior.shapes_db.shape[1]), np.nan)
        self.sounded: Flags = np.zeros(self.readings_db.shape, bool)
        self._log_weights = np.log(prior.shares)[None]
        self._expected_peaks_db = prior.peaks_db[None]
        self._peaks_db = np.nan_to_num(self._expected_peaks_db)
        self._precision = np.zeros_like(self._peaks_db)
        self._weigh()

    def update(self, beams: Ints, readings_db: Real) -> None:
        """Take one reading of each sweep, or NaN for one that was missed."""
        read = beams[:, None] == np.arange(self.sounded.shape[1])
        self.readings_db = np.where(read, readings_db[:, None], self.readings_db)
        self.sounded = self.sounded | read
        heard = ~np.isnan(readings_db)[:, None]
        error_db = np.where(heard, readings_db[:, None], self._sensitivity_db) - self._peaks_db
        error_db -= self._prior.shapes_db.T[beams]
        own = self._prior.spreads_db.T[beams] ** 2
        variance = own + 1 / self._precision.clip(1e-9)
        misfit = np.log1p(error_db**2 / (TAIL_DEGREES * variance))
        log_likelihood = -((TAIL_DEGREES + 1) * misfit + np.log(variance)) / 2
        if not heard.all():
            too_weak = (1 + error_db / np.sqrt(2 * variance + error_db**2)) / 2
            missed = np.log(_DROP_RATE + (1 - _DROP_RATE) * too_weak)
            log_likelihood = np.where(heard, log_likelihood, missed)
        self._log_weights = self._log_weights + log_likelihood
        self._precision = self._precision + heard / own
        self._peaks_db = self._peaks_db + heard * error_db / (own * self._precision.clip(1e-9))
        self._weigh()

    def predicted_db(self) -> tuple[Real, Real]:
        """Return the mean and the standard deviation of every beam, each (sweeps, beams).

        A beam that was heard has its reading, for that is what a log scores it by.
        """
        weights, shapes_db = self._weights, self._prior.shapes_db
        peak_db = np.vecdot(weights, self._peaks_db)[:, None]
        higher_db = self._peaks_db - peak_db
        mean_db = weights @ shapes_db
        variance = weights @ shapes_db**2 - mean_db**2 + 2 * (weights * higher_db) @ shapes_db
        variance += np.vecdot(weights, higher_db**2)[:, None]
        known_db = np.nan_to_num(self.readings_db, nan=-np.inf)
        return np.where(self.sounded, known_db, mean_db + peak_db), np.sqrt(variance.clip(0))

    def miss_probability(self, beams: Ints, useful: Flags) -> Real:
        """Return the chance that each sweep's beam is over 3 dB below its best useful one."""
        prior = self._prior
        chances = miss_chances(prior.shapes_db, prior.spreads_db.min(axis=1, keepdims=True), useful)
        miss: Real = np.vecdot(self._weights, chances.T[beams])
        return miss

    def a_step_later(self) -> Self:
        """Return the belief about the next sweep of a walk: nearby, and about as strong."""
        later = type(self)(self._prior, self._sensitivity_db)
        later._log_weights = np.log(self._weights.astype(np.float32) @ self._prior.transitions)
        if self._precision.any():
            peak_db = self.predicted_db()[0].max(axis=1, keepdims=True)
            later._expected_peaks_db = later._peaks_db = peak_db + np.zeros_like(self._peaks_db)
        later._weigh()
        return later

    def _weigh(self) -> None:
        off_db = self._peaks_db - self._expected_peaks_db
        as_before = _LEVEL_SPREAD_DB / np.pi / (_LEVEL_SPREAD_DB**2 + off_db**2)
        known = (1 - _LEVEL_CHANGES) * as_before + _LEVEL_CHANGES / _LEVEL_RANGE_DB
        of_level = np.where(np.isnan(off_db), 1 / _LEVEL_RANGE_DB, known)
        weights = normalise(self._log_weights)[0] * of_level
        self._weights = weights / weights.sum(axis=1, keepdims=True)
