"""Which pictures a run's report shows, and what each caption says."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from hil.campaign.comparison import AGAINST, rival_options
from hil.campaign.definition import Campaign, as_written
from hil.campaign.distributions import EDGES
from hil.campaign.results import Results, figures_in, leading_columns
from hil.errors import InputError
from hil.report import curves, tracks
from hil.report.layout import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CDF = "_cdf"
_ONLY_IF_NAMED = (
    *("check_soundings", "covered_rate", "miss_probability", "right_but_warned_rate"),
    *("direction_deg", "sure_and_astray_rate", "warned_rate"),
)


@dataclass(frozen=True)
class Picture:
    stem: str
    """Of its files."""
    title: str
    caption: str
    draw: Callable[[], "Figure"]
    numbers: list[Row]
    """What it draws, in rows like the summary's."""


def pictures(
    campaign: Campaign, results: Results, rows: list[Row], differences: list[Row]
) -> dict[str, list[Picture]]:
    """Return the pictures under the heading of each section."""
    columns = results.figure_columns(campaign)
    distributed = [n for n in EDGES if any(n in results.of(p).counts for p in campaign.points())]
    of_tracks = list(_tracks(campaign, results, rows)) if campaign.measure == "track" else []
    others = [*(name + _CDF for name in distributed), *(each.stem for each in of_tracks)]
    names = _chosen(campaign, rows, columns, others)
    drawn = [columns[name] for name in names if name in columns]
    means = [picture for column in drawn for picture in _means(campaign, results, rows, column)]
    return {
        "Tracks": [picture for picture in of_tracks if picture.stem in names],
        "Beam patterns" if campaign.measure == "pattern" else "Curves": means,
        "Paired differences": list(_differences(campaign, rows, differences, drawn)),
        "Distributions": [
            _distribution(campaign, results, rows, name)
            for name in distributed
            if name + _CDF in names
        ],
    }


def _chosen(
    campaign: Campaign, rows: list[Row], columns: dict[str, str], others: list[str]
) -> list[str]:
    def tells_something(name: str) -> bool:
        values = [row[columns[name]] for row in rows]
        repeats_option = name != columns[name] and values == [row[name] for row in rows]
        varies = len({value for value in values if not math.isnan(value)}) > 1
        is_aside = name in _ONLY_IF_NAMED or name.startswith(tuple(curves.BASELINES))
        return varies and not repeats_option and not is_aside

    if not campaign.plot.figures:
        return (list(filter(tells_something, columns)) or list(columns)[:1]) + others
    known = [*columns, *others]
    if columns and (unknown := [name for name in campaign.plot.figures if name not in known]):
        raise InputError(
            f"plot.figures names {unknown[0]!r}, which the run lacks. Choose from "
            f"{', '.join(known)}, and run the campaign again; no trial is repeated."
        )
    return campaign.plot.figures


def _means(campaign: Campaign, results: Results, rows: list[Row], column: str) -> Iterator[Picture]:
    title = curves.axis_title(column)
    caption = f"Mean {title} with its 95% interval."
    name = column.removeprefix("measured_")
    points = [results.of(point) for point in campaign.points()]
    total = sum(point.trials for point in points)
    if (counted := sum(p.tally[name].trials for p in points if name in p.tally)) < total:
        caption += f" It is taken over the {counted:,} of {total:,} trials that have one."
    if is_pattern := curves.is_pattern(campaign, rows):
        caption += " The direction is the receiver's, and falls as the rotator's angle rises."
    beside = ["direction_deg"] if is_pattern else [start + column for start in curves.BASELINES]
    numbers = _numbers(rows, column, *beside)
    draw = partial(curves.draw_curves, campaign, rows, column)
    yield Picture(column, title, caption, draw, numbers)
    if is_pattern and name == "power_db":
        draw = partial(curves.draw_polar, campaign, rows, column)
        yield Picture(f"{column}_polar", title, "The same, with broadside up.", draw, numbers)


def _tracks(campaign: Campaign, results: Results, rows: list[Row]) -> Iterator[Picture]:
    for name in ("gain", "link_snr_db", "beam_changes"):
        stepped = tracks.rows_by_step(campaign, results, rows, name)
        if numbers := tracks.numbers_by_step(stepped):
            title = f"{curves.axis_title(name)} over time"
            caption = f"Mean {title}, over the walks that have one, with its 95% interval."
            draw = partial(tracks.draw_by_step, campaign, stepped, name)
            yield Picture(f"{name}_by_step", title, caption, draw, numbers)
    if "gain" in rows[0]:
        caption = "Mean gain against its cost, with 95% intervals. An outage has a gain of 0."
        draw = partial(tracks.draw_gain_against_cost, campaign, rows)
        numbers = _numbers(rows, "gain", "beam_changes")
        yield Picture("gain_by_cost", "gain against cost", caption, draw, numbers)


def _differences(
    campaign: Campaign, rows: list[Row], differences: list[Row], drawn: list[str]
) -> Iterator[Picture]:
    """Draw each rival against the first, in the colour that it has among the means."""
    if not differences:
        return
    first, options = differences[0][AGAINST], campaign.columns

    def key(row: Row) -> str:
        return as_written([row[name] for name in options])

    compared = {key(row): row for row in differences if row[AGAINST] == first}
    blank = dict.fromkeys(differences[0], math.nan)
    padded = [compared.get(key(row)) or blank | {n: row[n] for n in options} for row in rows]
    for column in figures_in(differences[0]):
        if column in drawn and column.removeprefix("measured_") not in rival_options(campaign):
            title = f"difference in {curves.axis_title(column)}"
            caption = f"Mean {title} from {first} on the same channels, with its 95% interval."
            draw = partial(curves.draw_differences, campaign, padded, column, first)
            numbers = _numbers(list(compared.values()), column)
            yield Picture(f"{column}_difference", title, caption, draw, numbers)


def _distribution(campaign: Campaign, results: Results, rows: list[Row], name: str) -> Picture:
    points = [results.of(point) for point in campaign.points()]
    with_shares: list[Row] = [
        row | {curves.SHARES: point.distribution(name)}
        for row, point in zip(rows, points, strict=True)
    ]
    title = f"distribution of {curves.axis_title(name)}"
    caption = f"Cumulative {title}. An outage has a gain of 0, and an angle error beyond any."
    counted, total = sum(p.counted for p in points), sum(p.trials for p in points)
    if counted < total:
        caption += f" It shows the {counted:,} of {total:,} trials for which the run kept one."
    draw = partial(curves.draw_distributions, campaign, with_shares, name)
    numbers = [
        leading_columns(row, 0) | {f"{name}_up_to": edge, "share": share}
        for row in with_shares
        if row[curves.SHARES] is not None
        for edge, share in zip(EDGES[name], row[curves.SHARES], strict=True)
    ]
    return Picture(name + _CDF, title, caption, draw, numbers)


def _numbers(rows: list[Row], column: str, *others: str) -> list[Row]:
    names = [
        name for name in (*others, column, f"{column}_low", f"{column}_high") if name in rows[0]
    ]
    return [leading_columns(row, 0) | {name: row[name] for name in names} for row in rows]
