"""How likely a sweep of powers is under each template.

A sweep p is one template t, at an unknown level a, over a floor:

    p[b] ** exponent = a * ((t[b] + floor) ** exponent + spread * noise[b])

The noise is Student's t. An exponent near 0 suits errors that are even in dB, 0.5 suits echoes,
which add in amplitude, and 1 suits a noisy detector.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.ndarrays import Ints, Real

_TAIL_DEGREES = 6
_SHORTLIST_CELLS = 2**13  # templates times sounded beams


class Model(NamedTuple):
    exponent: float
    floor: float
    spread_db: float


class Sweeps:
    """Some sweeps in the form that the likelihood needs, each with its strongest reading at 1."""

    def __init__(self, power_db: Real, sensitivity_db: float, shapes: Real) -> None:
        """`shapes` is (templates, sounded beams)."""
        self.heard = ~np.isnan(power_db)
        self.count = self.heard.sum(axis=1, keepdims=True)
        self.peak_db = np.nanmax(power_db, axis=1, keepdims=True)
        self.log_power = np.nan_to_num(power_db - self.peak_db) * (np.log(10) / 10)
        self.sensitivity = 10 ** ((sensitivity_db - self.peak_db) / 10)
        self.shortlist = self._shortlist(np.sqrt(shapes))
        self.misses = [
            (beam, rows, slice(None) if self.shortlist is None else self.shortlist[rows])
            for beam, heard in enumerate(self.heard.T)
            if len(rows := np.flatnonzero(~heard))
        ]
        """For each beam that was missed: in which sweeps, and their templates."""

    def raised(self, exponent: float) -> Real:
        raised: Real = np.exp(exponent * self.log_power) * self.heard
        return raised

    def listed(self, by_template: Real) -> Real:
        """Cut (sweeps, templates) down to each sweep's shortlist."""
        if self.shortlist is None:
            return by_template
        return np.take_along_axis(by_template, self.shortlist, axis=1)

    def unlisted(self, weights: Real, templates: int) -> Real:
        """Undo `listed`, with no weight on the other templates."""
        if self.shortlist is None:
            return weights
        by_template = np.zeros((len(weights), templates))
        np.put_along_axis(by_template, self.shortlist, weights, axis=1)
        return by_template

    def _shortlist(self, amplitudes: Real) -> Ints | None:
        """Return the templates most like each sweep. With many beams sounded, few can fit."""
        length = max(64, _SHORTLIST_CELLS // amplitudes.shape[1])
        if 4 * length >= len(amplitudes):
            return None
        seen = self.raised(0.5)
        # A missed beam was weak, or dropped out, so a template may be like the sweep either way.
        weak = np.where(self.heard, seen, np.sqrt(self.sensitivity) / 2)
        if_weak = weak @ (amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)).T
        if_dropped = seen @ amplitudes.T / np.sqrt(self.heard @ (amplitudes**2).T)
        if_dropped[np.arange(len(seen))[:, None], _largest(if_weak, length // 2)] = np.inf
        return _largest(if_dropped, length)


class Match:
    """Each sweep against each template, at its best level, for a model's exponent and floor."""

    def __init__(self, sweeps: Sweeps, sounded: Ints, templates: Real, model: Model) -> None:
        self._sweeps = sweeps
        shapes = over_floor(templates[:, sounded], templates, model.floor) ** model.exponent
        seen = sweeps.raised(model.exponent)
        energy = sweeps.listed(sweeps.heard @ (shapes**2).T)
        level = sweeps.listed(seen @ shapes.T) / energy
        self._misfit = np.maximum(np.sum(seen**2, axis=1, keepdims=True) / level**2 - energy, 0)
        self.log_level = np.log(level)
        self._exponent = model.exponent
        self._log_scale = sweeps.count * self.log_level + np.log(energy * len(templates) ** 2) / 2
        # Misses are most of the work, and single precision is plenty for them.
        self._threshold = (
            (sweeps.sensitivity**model.exponent / level).clip(max=1e9).astype(np.float32)
        )
        self._by_beam = np.ascontiguousarray(shapes.T, np.float32)

    @property
    def level_db(self) -> Real:
        """Of each template's peak, over the sweep's top reading."""
        return self.log_level * (10 / math.log(10) / self._exponent)

    def log_likelihood(self, model: Model, drop_rate: float) -> Real:
        """Return log p(sweep, template), (sweeps, listed templates), as a density in log power.

        The level is integrated out by Laplace's method, under a prior that is flat in dB.
        """
        sweeps, exponent = self._sweeps, model.exponent
        spread = model.spread_db * exponent * math.log(10) / 10
        log_likelihood: Real = np.log1p(self._misfit / (_TAIL_DEGREES * spread**2))
        log_likelihood *= -(sweeps.count - 1 + _TAIL_DEGREES) / 2
        log_likelihood -= self._log_scale
        log_likelihood += (
            (sweeps.count - 1) * math.log(exponent / spread)
            + exponent * sweeps.log_power.sum(axis=1, keepdims=True)
            + _log_student_peak(sweeps.count - 1)
            + sweeps.count * math.log1p(-drop_rate)
        )
        # A reading is missed by chance, or because the beam is below the receiver's sensitivity.
        missed = np.zeros_like(self._threshold)
        for beam, rows, listed in sweeps.misses:
            margin = self._threshold[rows] - self._by_beam[beam][listed]
            # Student's t with 2 degrees: the chance that the beam was too weak is (1 + this) / 2.
            chance = margin / np.sqrt(2 * spread**2 + margin * margin)
            missed[rows] += np.log((1 + drop_rate) / 2 + (1 - drop_rate) / 2 * chance)
        log_likelihood += missed
        return log_likelihood


def over_floor(power: Real, templates: Real, floor: float) -> Real:
    return power + (floor if floor >= 0 else floor * templates.min(axis=1, keepdims=True))


def normalise(log_weights: Real) -> tuple[Real, Real]:
    """Return weights that sum to 1 along the last axis, and the log of the sum that they had."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]


def _log_student_peak(dimensions: Ints) -> Real:
    """Return the log of the density of Student's t at 0."""
    log_gamma = [math.lgamma((_TAIL_DEGREES + n) / 2) for n in range(dimensions.max() + 1)]
    log_ratio: Real = np.take(log_gamma, dimensions) - log_gamma[0]
    return log_ratio - dimensions / 2 * math.log(_TAIL_DEGREES * math.pi)


def _largest(scores: Real, count: int) -> Ints:
    return np.argpartition(scores, -count, axis=1)[:, -count:]
