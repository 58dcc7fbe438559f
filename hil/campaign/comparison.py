"""Differences between the points of a paired campaign, whose trials met the same channels.

Trial n belongs to strand n mod `STRANDS`, and a run keeps each strand's sum, so its size does not
grow with the trials. Strands are independent, so their differences give Student's interval. Up to
`STRANDS` trials, that is the paired t interval itself.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.campaign.definition import Campaign, Point, as_written
from hil.campaign.records import COMPARED, STRANDS
from hil.campaign.results import PointResults, Results
from hil.ndarrays import Ints
from hil.simulation.tally import SCALE, student_factor

AGAINST = "against"
_MOST_RIVALS_CROSSED = 8
"""More than these are each compared with the first alone."""
_SHARES = ("gain", "measured_gain", "miss_rate")


def rival_options(campaign: Campaign) -> list[str]:
    """Return the options that tell apart the points to compare; the others are held equal."""
    by_case = [name for name in campaign.columns if name not in campaign.sweep]
    swept = [[name] for name, values in campaign.sweep.items() if len(values) > 1]
    if ["method"] in swept:
        return ["method"]
    if len(campaign.cases) > 1:
        return by_case
    return ["soundings"] if ["soundings"] in swept else next(iter(swept), [])


def differences(campaign: Campaign, points: list[Point], results: Results) -> list[dict[str, Any]]:
    """Return a row for each pair of rivals: this point's figures minus those of `against`.

    The rows have the shape of the summary's. A campaign that is not paired has none.
    """
    columns = {n: c for n, c in results.figure_columns(campaign).items() if n in COMPARED}
    rows = []
    for point, other, name in _pairs(campaign, points) if campaign.paired else ():
        mine, theirs = results.of(point), results.of(other)
        trials = _trials_in_common(mine, theirs, campaign.trials)
        row = {option: point.options.get(option) for option in campaign.columns}
        row |= {AGAINST: name, "trials": int(trials.sum())}
        for figure, column in columns.items():
            ends = _difference(figure, mine, theirs, trials)
            row |= zip((column, f"{column}_low", f"{column}_high"), ends, strict=True)
        rows.append(row)
    return rows


def _pairs(campaign: Campaign, points: list[Point]) -> Iterator[tuple[Point, Point, str]]:
    rivalry = rival_options(campaign)
    groups: dict[str, list[Point]] = {}
    for point in points:
        held = [point.options.get(name) for name in campaign.columns if name not in rivalry]
        groups.setdefault(as_written(held), []).append(point)
    for rivals in groups.values():
        crossed = len(rivals) <= _MOST_RIVALS_CROSSED
        for place, other in enumerate(rivals if crossed else rivals[:1]):
            yield from ((point, other, other.name(rivalry)) for point in rivals[place + 1 :])


def _trials_in_common(mine: PointResults, theirs: PointResults, trials: int) -> Ints:
    """Count each strand's trials; 0 for one in which either point has a trial that the other lacks.

    Such trials lie in one point's gaps, and are done at the other.
    """
    unmatched = [
        range(max(gap.start, done.start), min(gap.stop, done.stop))
        for one, other in itertools.permutations((mine, theirs))
        for gap in one.missing(trials)
        for done in other.done
    ]
    return np.where(_in_each_strand(unmatched) > 0, 0, _in_each_strand(mine.done))


def _in_each_strand(stretches: list[range]) -> Ints:
    counts = np.zeros(STRANDS, dtype=np.int64)
    for stretch in filter(None, stretches):
        counts += len(stretch) // STRANDS
        counts[(stretch.start + np.arange(len(stretch) % STRANDS)) % STRANDS] += 1
    return counts


def _difference(
    name: str, mine: PointResults, theirs: PointResults, trials: Ints
) -> tuple[float, float, float]:
    """Return the mean and its interval; NaN for a figure that some trial, as an outage, lacks."""
    used = trials > 0
    if not used.any() or not all(
        name in point.strands and point.tally[name].trials == point.trials
        for point in (mine, theirs)
    ):
        return math.nan, math.nan, math.nan
    sums, counts = (
        (mine.strands[name] - theirs.strands[name])[used].astype(float) / SCALE,
        trials[used],
    )
    mean, strands = float(sums.sum() / counts.sum()), len(sums)
    if strands < 2:
        return mean, math.nan, math.nan
    spread = math.sqrt(np.sum((sums - mean * counts) ** 2) * strands / (strands - 1))
    reach = student_factor(strands) * spread / int(counts.sum())
    most = 1.0 if name in _SHARES else math.inf
    return mean, max(mean - reach, -most), min(mean + reach, most)
