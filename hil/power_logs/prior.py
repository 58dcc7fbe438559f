"""What is known of a codebook's sweeps before a beam is sounded: templates, each with its errors.

The errors are those of `likelihood`, to first order in dB: a template t errs by
`spread_db / t ** exponent`. Nothing here is fitted to the sweeps that a method is scored on.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hil.ndarrays import Real
from hil.power_logs.readings import Readings
from hil.power_logs.templates import learned_templates, sweeps_to_learn

TAIL_DEGREES = 4
"""Of the Student's t by which a reading errs."""

_FLOORS = (0.004, 0.05, 0.25)  # of the peak: a pattern does not show the receiver's noise floor
_LOBE_WIDTHS = 2.0 ** np.arange(-6.5, -3, 1)  # standard deviations, as shares of the codebook
_LOBE_PLACES = 64
_MOST_DIRECTIONS = 512
_LOBE_SHARE = 0.1  # for a direction that was not learned
# The spread in dB and the exponent. They and the lobes are judged in benchmarks/power_sweeps.py.
_PATTERN_ERRORS = 0.5, 0.25
_LOBE_ERRORS = 0.5, 0.3
_LEAST_SPREAD_DB = 0.1
_LEAST_LIKENESS = 0.25  # neighbouring DFT beams have 0.3, and random beams 0


@dataclass(frozen=True, eq=False)
class Prior:
    shapes_db: Real
    """(templates, beams), each with its peak at 0."""
    spreads_db: Real
    """(templates, beams): the scale of a reading's error about each."""
    peaks_db: Real
    """(templates,): the reading at each one's peak, or NaN where that is not known."""
    shares: Real
    """(templates,), which sum to 1."""
    is_ordered: bool
    """Whether neighbouring columns are neighbouring beams."""
    is_learned: bool = True
    """Whether any template is of this codebook."""

    @classmethod
    def of_sweeps(cls, sweeps: Readings) -> Self:
        """Each sweep is a template, which errs as much as it differs from the one most like it."""
        templates, peaks_db = (
            learned_templates(sweeps, blend=0),
            np.nanmax(sweeps_to_learn(sweeps), axis=1),
        )
        return cls._of(templates, _errors_between(templates), peaks_db)._with_lobes()

    @classmethod
    def of_patterns(cls, templates: Real) -> Self:
        return cls._of(
            _over_floors(templates[:: 1 + len(templates) // _MOST_DIRECTIONS]), _PATTERN_ERRORS
        )._with_lobes()

    @classmethod
    def of_lobes(cls, beams: int) -> Self:
        """With nothing learned: one main lobe, of any width, anywhere along the columns."""
        away = (
            np.arange(beams)
            - np.linspace(0, beams - 1, np.clip(beams, _LOBE_PLACES, 4 * _LOBE_PLACES))[:, None]
        )
        lobes = [np.exp(-((away / max(width * beams, 0.5)) ** 2) / 2) for width in _LOBE_WIDTHS]
        prior = cls._of(_over_floors(np.vstack(lobes)), _LOBE_ERRORS)
        return replace(prior, is_ordered=True, is_learned=False)

    @cached_property
    def transitions(self) -> Real:
        """(from, to): in one step, the n-th nearest template comes next with a chance of n^-1.5."""
        amplitudes = 10 ** (self.shapes_db / 20)
        ranks = _distances(amplitudes).argsort(axis=1).argsort(axis=1)
        chances = (ranks + 3.0) ** -1.5 * self.shares
        transitions: Real = (chances / chances.sum(axis=1, keepdims=True)).astype(np.float32)
        return transitions

    @classmethod
    def _of(
        cls, templates: Real, errors: tuple[float, float], peaks_db: Real | None = None
    ) -> Self:
        spread_db, exponent = errors
        count = len(templates)
        amplitude = np.sqrt(templates) - np.sqrt(templates).mean(axis=0)
        amplitude /= np.linalg.norm(amplitude, axis=0) + 1e-12
        likeness = np.median(np.sum(amplitude[:, 1:] * amplitude[:, :-1], axis=0))
        return cls(
            10 * np.log10(templates),
            spread_db / templates**exponent,
            np.full(count, np.nan) if peaks_db is None else peaks_db,
            np.full(count, 1 / count),
            bool(likeness > _LEAST_LIKENESS),
        )

    def _with_lobes(self) -> Self:
        if not self.is_ordered:
            return self
        lobes = self.of_lobes(self.shapes_db.shape[1])
        return type(self)(
            np.vstack([self.shapes_db, lobes.shapes_db]),
            np.vstack([self.spreads_db, lobes.spreads_db]),
            np.append(self.peaks_db, lobes.peaks_db),
            np.append(self.shares * (1 - _LOBE_SHARE), lobes.shares * _LOBE_SHARE),
            is_ordered=True,
        )


def _over_floors(templates: Real) -> Real:
    peaks = templates.max(axis=1, keepdims=True)
    floored = np.vstack([templates + floor * peaks for floor in _FLOORS])
    at_unit_peak: Real = floored / floored.max(axis=1, keepdims=True)
    return at_unit_peak


def _distances(rows: Real) -> Real:
    """Return the squared distance between every two rows."""
    energies = np.vecdot(rows, rows)
    distances: Real = energies[:, None] + energies - 2 * rows @ rows.T
    return distances


def _errors_between(templates: Real) -> tuple[float, float]:
    """Fit the spread in dB and the exponent to each template's difference from its nearest."""
    distances = _distances(np.sqrt(templates))
    distances[distances < 1e-12] = np.inf  # itself, or a copy
    if np.isinf(distances).all():
        return _PATTERN_ERRORS
    ratios = templates / templates[distances.argmin(axis=1)]
    errors_db = 10 * np.log10(ratios)
    errors_db -= np.median(errors_db, axis=1, keepdims=True)
    depth = -np.log(templates / np.sqrt(ratios))

    def spread_db(exponent: float) -> float:
        return max(float(np.sqrt(np.mean(errors_db**2 / np.exp(2 * exponent * depth)))), 1e-9)

    exponent = min(np.linspace(0, 0.5, 6), key=lambda e: np.log(spread_db(e)) + e * depth.mean())
    scale_db = spread_db(exponent) * np.sqrt(1 - 2 / TAIL_DEGREES)
    return max(scale_db, _LEAST_SPREAD_DB), float(exponent)
