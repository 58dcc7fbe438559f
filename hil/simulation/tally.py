"""Means and 95% intervals from results that add up exactly.

Sums are integers, in billionths, so they do not depend on how trials were grouped or ordered.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil.ndarrays import Ints

SCALE = 10**9
_HALF_WORD = 1 << 23
_Z95 = 1.959963984540054
_RANGES = {
    ("gain", "cdf", "probability", "ber", "top1", "within_1db"): (0.0, 1.0),
    ("error_deg",): (0.0, 180.0),
    ("angle_deg", "elevation_deg"): (-90.0, 90.0),
    ("_bps_hz", "_bps", "_s", "_percent", "soundings", "rounds", "changes", "steps", "loss_db"): (
        0.0,
        math.inf,
    ),
}
"""What a figure can be, by the end of its name."""


class Sums(NamedTuple):
    trials: int = 0
    total: int = 0
    squares: int = 0

    @classmethod
    def of(cls, values: ArrayLike) -> "Sums":
        """Sum up to 2**16 finite values of up to 2**16 in size, or one value of any size."""
        if np.size(values) == 1:
            unit = round(float(np.ravel(values)[0]) * SCALE)
            return cls(1, unit, unit**2)
        units = in_units(values)
        high, low = units >> 23, units & (_HALF_WORD - 1)  # whole squares would overflow
        squares = (int(high @ high) * _HALF_WORD + 2 * int(high @ low)) * _HALF_WORD
        return cls(
            len(units), int(high.sum()) * _HALF_WORD + int(low.sum()), squares + int(low @ low)
        )

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def in_units(values: ArrayLike) -> Ints:
    units: Ints = np.rint(np.asarray(values, dtype=float) * SCALE).astype(np.int64)
    return units


def add_sums(tally: dict[str, Sums], more: Mapping[str, Sums]) -> None:
    for name, sums in more.items():
        tally[name] = tally.get(name, Sums()).plus(sums)


def with_intervals(tally: Mapping[str, Sums]) -> dict[str, float]:
    """Return `name`, `name_low` and `name_high` for each figure; NaN where one trial cannot tell.

    A name that ends in `_rate` or `_coverage` counts events and gets Wilson's interval, which holds
    when none was seen. The others get Student's, cut to the values that the figure can take.
    """
    figures: dict[str, float] = {}
    for name, sums in tally.items():
        mean = sums.total / (sums.trials * SCALE)
        if name.endswith(("_rate", "_coverage")):
            low, high = _wilson(mean, sums.trials)
        else:
            reach = _student_reach(sums)
            least, most = range_of(name)
            low, high = max(mean - reach, least), min(mean + reach, most)
        figures |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return figures


def student_factor(samples: int) -> float:
    """Return how many standard errors a 95% interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, 0.975))


def range_of(name: str) -> tuple[float, float]:
    known = (ends for endings, ends in _RANGES.items() if name.endswith(endings))
    return next(known, (-math.inf, math.inf))


def _wilson(share: float, trials: int) -> tuple[float, float]:
    weight = _Z95**2 / trials
    centre = (share + weight / 2) / (1 + weight)
    reach = math.sqrt(weight * (share * (1 - share) + weight / 4)) / (1 + weight)
    return 0.0 if share == 0 else centre - reach, 1.0 if share == 1 else centre + reach


def _student_reach(sums: Sums) -> float:
    trials, total, squares = sums
    if trials < 2:
        return math.nan
    variance_of_mean = (trials * squares - total**2) / (trials**2 * (trials - 1) * SCALE**2)
    return student_factor(trials) * math.sqrt(variance_of_mean)
