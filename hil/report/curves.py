"""A campaign's pictures: means with their 95% intervals, distributions, and beam patterns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hil.campaign.definition import Campaign, named
from hil.campaign.distributions import EDGES
from hil.files.figures import as_label
from hil.ndarrays import Real
from hil.report.layout import (
    Curve,
    Layout,
    Row,
    groups,
    horizontal_option,
    is_numeric,
    label,
    varying_options,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHARES = "shares"
"""The key under which a row holds its distribution, for `draw_distributions`."""

BASELINES = {
    "strongest_": ("strongest sounded beam", "--"),
    "hierarchical_": ("hierarchical search", ":"),
}
"""The figures that are drawn beside another, by how their names begin."""

_SLANTED: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
_ROTATOR = "rotator_deg"
_MAX_DISTRIBUTION_PANELS = 6
_POLAR_DEPTH_DB = 40.0
_POLAR_PANEL_IN = 4.6, 5.0
_UNITS = {
    "_bps_hz": "bit/s/Hz",
    "_bps": "bit/s",
    "_db": "dB",
    "_deg": "deg",
    "_hz": "Hz",
    "_s": "s",
}
_TITLES = {
    "gain": "beamforming gain",
    "rotator": "rotator angle",
    "snr": "SNR",
    "evm": "EVM",
    "ber": "BER",
    "inband": "in-band",
}
_TITLES |= {"top1": "top-1 accuracy", "1db": "1 dB"}


def draw_curves(campaign: Campaign, rows: list[Row], column: str, title: str = "") -> "Figure":
    """Draw one column of the summary against a swept option."""
    x = horizontal_option(campaign, rows)
    layout = Layout(campaign, rows, x, campaign.plot.panels)
    categories = None if is_numeric(rows, x) else groups(rows, [x])
    by_direction = is_pattern(campaign, rows)
    figure = layout.new_figure()
    for axes, curves in layout.panels(figure):
        if not categories:
            _draw_baselines(axes, curves, x or "", column)
        for curve in curves:
            if categories:
                places = np.array([list(categories).index(named(row, [x])) for row in curve.rows])
            else:
                places = _directions_deg(curve) if by_direction else _values(curve, x or "")
            _draw_curve(axes, curve, places, column, joined=not categories)
        axes.set_xlabel("direction from the array (deg)" if by_direction else axis_title(x or ""))
        if categories:
            ticks = [label(its[0], [x], 24, without=f"{x} = ") for its in categories.values()]
            axes.set_xticks(range(len(ticks)), ticks, **(_SLANTED if len(ticks) > 4 else {}))
            axes.margins(x=0.15)
        _title_left_edge(axes, title or axis_title(column))
    layout.add_legend(figure)
    return figure


def draw_differences(campaign: Campaign, rows: list[Row], column: str, against: str) -> "Figure":
    """Draw paired differences; `rows` has NaN for the points that are compared against."""
    title = f"{axis_title(column)}\nminus that of {label({'name': against}, ['name'])}"
    figure = draw_curves(campaign, rows, column, title)
    for axes in figure.axes:
        axes.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    return figure


def draw_distributions(campaign: Campaign, rows: list[Row], name: str) -> "Figure":
    """Draw a figure's CDF at each point, with a panel for some values of the horizontal option."""
    panel = horizontal_option(campaign, rows) if len(varying_options(campaign, rows)) > 1 else None
    values = list(groups(rows, [panel]).values())
    spread = np.unique(np.linspace(0, len(values) - 1, _MAX_DISTRIBUTION_PANELS).round())
    layout = Layout(campaign, [row for k in spread for row in values[int(k)]], None, panel)
    figure = layout.new_figure(sharex=True)
    for axes, curves in layout.panels(figure):
        for curve in curves:
            if (shares := curve.rows[0][SHARES]) is not None:
                axes.plot(EDGES[name], shares, **curve.style(len(shares)))
        axes.set_xscale("linear" if name == "gain" else "log")
        axes.set(xlabel=axis_title(name), xlim=EDGES[name][[0, -1]], ylim=(0, 1.01))
        axes.tick_params(labelbottom=True)
        _title_left_edge(axes, "CDF")
    layout.add_legend(figure)
    return figure


def draw_polar(campaign: Campaign, rows: list[Row], column: str) -> "Figure":
    """Draw patterns as seen from above, with broadside up and positive directions to the right."""
    layout = Layout(campaign, rows, _ROTATOR, campaign.plot.panels)
    figure = layout.new_figure(_POLAR_PANEL_IN, subplot_kw={"projection": "polar"})
    powers_db = np.array([row[column] for row in rows])
    top_db = 5 * np.ceil(np.nanmax(powers_db) / 5 + 0.01)
    floor_db = max(top_db - _POLAR_DEPTH_DB, 5 * np.floor(np.nanmin(powers_db) / 5))
    reach_deg = 90 if all(abs(row[_ROTATOR]) <= 90 for row in rows) else 180
    for axes, curves in layout.panels(figure):
        for curve in curves:
            turns = np.radians((_directions_deg(curve) + 180) % 360 - 180)
            order = np.argsort(turns)
            power_db = np.maximum(_values(curve, column), floor_db)
            axes.plot(turns[order], power_db[order], **curve.style(len(turns)))
        axes.set(theta_zero_location="N", theta_direction=-1, ylim=(floor_db, top_db))
        axes.set_xticks(
            np.radians(np.arange(-reach_deg + 30 * (reach_deg > 90), reach_deg + 1, 30))
        )
        axes.set_xlim(-np.radians(reach_deg), np.radians(reach_deg))
        axes.set_yticks(np.arange(top_db, floor_db, -10 if top_db - floor_db > 20 else -5))
        axes.tick_params(labelsize="small")
    figure.supxlabel(f"{axis_title(column)} against direction from the array", fontsize="medium")
    layout.add_legend(figure)
    return figure


def is_pattern(campaign: Campaign, rows: list[Row]) -> bool:
    """Whether the rows trace patterns as the rotator turns."""
    turns = horizontal_option(campaign, rows) == _ROTATOR and is_numeric(rows, _ROTATOR)
    return campaign.measure == "pattern" and turns


def axis_title(name: str) -> str:
    """Turn `link_snr_db` into `link SNR (dB)`."""
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    stem = name.removesuffix(ending)
    words = [_TITLES.get(word, word) for word in stem.split("_")]
    title = stem if "." in stem else " ".join(words)
    return as_label(f"{title} ({_UNITS[ending]})" if ending else title)


def _draw_curve(axes: "Axes", curve: Curve, places: Real, column: str, *, joined: bool) -> None:
    order = np.argsort(places)
    places = places[order].astype(float)
    mean, low, high = (_values(curve, column + end)[order] for end in ("", "_low", "_high"))
    if np.isnan(mean).all():
        return
    joined = joined and len(places) > 1
    if joined:
        axes.fill_between(places, low, high, color=curve.colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(places, low, high, color=curve.colour)
    apart: dict[str, Any] = {} if joined else {"ls": "none", "markevery": 1}
    axes.plot(places, mean, **curve.style(len(places)) | apart)


def _draw_baselines(axes: "Axes", curves: list[Curve], x: str, column: str) -> None:
    """On a measured log, every trial also runs the baselines, on the same number of beams."""
    for prefix, (name, dashes) in BASELINES.items():
        shown = [curve for curve in curves if prefix + column in curve.rows[0]]
        lines = {
            tuple(sorted(zip(_values(c, x), _values(c, prefix + column), strict=True)))
            for c in shown
        }
        for number, line in enumerate(line for line in lines if not np.isnan(line).any()):
            axes.plot(
                *np.transpose(line), dashes, color="0.45", lw=1, label=f"{'_' * number}{name}"
            )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")


def _directions_deg(curve: Curve) -> Real:
    """A run of format 1 has no `direction_deg`; its receiver is taken to be ahead at 0."""
    measured = np.array([row.get("direction_deg", np.nan) for row in curve.rows])
    return np.where(np.isnan(measured), -_values(curve, _ROTATOR), measured)


def _values(curve: Curve, column: str) -> Real:
    return np.array([row[column] for row in curve.rows], dtype=float)


def _title_left_edge(axes: "Axes", title: str) -> None:
    if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        axes.set_ylabel(title)
