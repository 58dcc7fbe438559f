"""A tracking campaign's pictures: figures over time, and gain against cost."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hil.campaign.definition import Campaign
from hil.campaign.results import Results, leading_columns
from hil.report.curves import axis_title
from hil.report.layout import Layout, Row, varying_options
from hil.simulation.tally import with_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALONE: dict[str, Any] = {"ls": "none", "ms": 7}
_STEPS = "steps of the walk"
"""The key under which a row holds its own rows, one for each step."""


def rows_by_step(campaign: Campaign, results: Results, rows: list[Row], name: str) -> list[Row]:
    """Return the summary's rows, each with the mean of a figure at each step."""
    return [
        row | {_STEPS: [{"step": at, **with_intervals({name: sums})} for at, sums in steps]}
        for row, point in zip(rows, campaign.points(), strict=True)
        for steps in [sorted(results.of(point).by_step.get(name, {}).items())]
    ]


def numbers_by_step(rows: list[Row]) -> list[Row]:
    return [leading_columns(row, 0) | step for row in rows for step in row[_STEPS]]


def draw_by_step(campaign: Campaign, rows: list[Row], name: str) -> "Figure":
    layout = _layout(campaign, rows)
    figure = layout.new_figure((5.6, 3.2))
    for axes, curves in layout.panels(figure):
        for curve in curves:
            steps, mean, low, high = (
                np.array([step[key] for step in curve.rows[0][_STEPS]], dtype=float)
                for key in ("step", name, f"{name}_low", f"{name}_high")
            )
            axes.fill_between(steps, low, high, color=curve.colour, alpha=0.15, linewidth=0)
            axes.plot(steps, mean, **curve.style(len(steps)))
        axes.set(xlabel="step", ylabel=axis_title(name))
    layout.add_legend(figure)
    return figure


def draw_gain_against_cost(campaign: Campaign, rows: list[Row]) -> "Figure":
    layout = _layout(campaign, rows)
    figure = layout.new_figure()
    for axes, curves in layout.panels(figure):
        for curve in curves:
            row = curve.rows[0]
            cost, gain = row["beam_changes"], row["gain"]
            axes.hlines(gain, row["beam_changes_low"], row["beam_changes_high"], curve.colour)
            axes.vlines(cost, row["gain_low"], row["gain_high"], curve.colour)
            axes.plot(cost, gain, **curve.style(1) | _ALONE)
        axes.set(xlabel="beam changes a step", ylabel=axis_title("gain"), xlim=(0, None))
    layout.add_legend(figure)
    return figure


def _layout(campaign: Campaign, rows: list[Row]) -> Layout:
    """The trackers share a panel, so another swept option chooses it."""
    swept = [name for name in varying_options(campaign, rows) if name in campaign.sweep]
    scenes = (name for name in swept if not name.startswith("method"))
    return Layout(campaign, rows, None, campaign.plot.panels or next(scenes, None))
