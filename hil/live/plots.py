"""The page's plots, empty. The browser finds each source and range by its name, and fills it."""

from collections.abc import Sequence
from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, LinearColorMapper, Range1d
from bokeh.palettes import Inferno256, interp_palette
from bokeh.plotting import figure

from hil.beams.cuts import Axis

FLOOR_DB = -40
HISTORY_S = 30

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_BLUE, _ORANGE, _PINK, _RED = "#56B4E9", "#E69F00", "#CC79A7", "#D55E00"
_WHITE, _TEXT, _GRID, _SCREEN, _PANEL = "#F2F5F8", "#AEB9C6", "#242D38", "#070A0E", "#11161D"
_TITLES = {
    "angle_deg": "Angle (°)",
    "elevation_deg": "Elevation (°)",
    "rx_angle_deg": "Receiver's angle (°)",
    "rx_elevation_deg": "Receiver's elevation (°)",
}
_STREAMS = (_BLUE, "circle"), (_ORANGE, "cross")


def axis_title(axis: Axis, axes: Sequence[Axis]) -> str:
    if not axis.is_angle:
        return "Receiver's stored beam" if axis.name.startswith("rx_") else "Stored beam"
    is_azimuth = any(other.name == axis.name.replace("angle", "elevation") for other in axes)
    title = _TITLES[axis.name]
    return title.replace("Angle", "Azimuth").replace("angle", "azimuth") if is_azimuth else title


def plot_items(axes: Sequence[Axis], sample_rate_hz: float) -> dict[str, Any]:
    """Return what `Bokeh.embed.embed_item` takes, by the id of the element that it fills."""
    plots = {
        "spectrum": _spectrum(sample_rate_hz),
        "level": _level(),
        # The map of a panel shows the angle from the plane through broadside and the zenith.
        "map": _map(axes[0], axis_title(axes[0], axes).replace("Azimuth", "Cone angle")),
        "constellation": _constellation(),
    }
    for at, axis in enumerate(axes):
        plots[f"direction-{at}"] = _direction(at, axis, axis_title(axis, axes))
        plots[f"waterfall-{at}"] = _waterfall(at, axis, axis_title(axis, axes))
    if len(axes) == 1:
        for name in ("direction-0", "waterfall-0"):
            plots[name].xaxis.ticker.desired_num_ticks = 6
    return {name: json_item(plot) for name, plot in plots.items()}


def _direction(at: int, axis: Axis, title: str) -> figure:
    plot = _plot(title, _span(axis), "" if at else "From the peak (dB)", Range1d(FLOOR_DB, 2))
    plot.multi_line("x", "y", source=_source(f"stored-{at}"), color=_TEXT, alpha=0.4)
    posterior = _source(f"posterior-{at}")
    plot.varea("x", FLOOR_DB, "y", source=posterior, color=_BLUE, alpha=0.35)
    plot.line("x", "y", source=posterior, color=_BLUE, width=2)
    plot.line("x", "y", source=_source(f"fallback-{at}"), color=_PINK, width=2, dash="dotted")
    plot.line("x", "y", source=_source(f"pattern-{at}"), color=_ORANGE, width=2.5)
    plot.vspan("x", source=_source(f"truth-{at}"), line_color=_WHITE, line_dash="dashed")
    return plot


def _waterfall(at: int, axis: Axis, title: str) -> figure:
    plot = _plot(title, _span(axis), "" if at else "Time (s)", Range1d(-HISTORY_S, 0))
    _image(plot, f"waterfall-{at}", interp_palette((_SCREEN, "#14405F", "#3E9BD4"), 64))
    plot.line("x", "y", source=_source(f"aim-trail-{at}"), color=_ORANGE, width=2)
    plot.scatter("x", "y", source=_source(f"aim-alone-{at}"), color=_ORANGE, size=7)
    plot.line("x", "y", source=_source(f"truth-trail-{at}"), color=_WHITE, dash="dashed")
    return plot


def _spectrum(sample_rate_hz: float) -> figure:
    band = Range1d(-sample_rate_hz / 2e6, sample_rate_hz / 2e6)
    plot = _plot("From the carrier (MHz)", band, "dBFS a bin", Range1d(-85, -5))
    plot.vstrip("x", "y", source=_source("interference"), color=_RED, alpha=0.4)
    for chain, (colour, _) in enumerate(_STREAMS):
        plot.line("x", "y", source=_source(f"spectrum-{chain}"), color=colour, width=1.3)
    return plot


def _level() -> figure:
    levels = Range1d(-30, 30, name="level-range")
    plot = _plot("Time (s)", Range1d(-HISTORY_S, 0), "In-band SNR (dB)", levels)
    plot.line("x", "y", source=_source("level"), color=_BLUE, width=2)
    plot.scatter("x", "y", source=_source("level-alone"), color=_BLUE, size=7)
    plot.scatter("x", "y", source=_source("level-lost"), color=_RED, marker="x", size=7)
    return plot


def _map(axis: Axis, title: str) -> figure:
    plot = _plot(title, _span(axis), "Delay (ns)", Range1d(-100, 500, name="delay-range"))
    _image(plot, "map", Inferno256[:205])
    plot.scatter("x", "y", source=_source("paths"), color=_WHITE, fill_alpha=0, size=14)
    plot.scatter("x", "y", source=_source("true-paths"), color=_WHITE, marker="x", size=8)
    return plot


def _constellation() -> figure:
    plot = _plot("I", Range1d(-1.6, 1.6, name="i-range"), "Q", Range1d(-1.6, 1.6, name="q-range"))
    plot.name = "constellation"
    for stream, (colour, marker) in enumerate(_STREAMS):
        source = _source(f"symbols-{stream}")
        plot.scatter("x", "y", source=source, color=colour, marker=marker, size=3, alpha=0.6)
    return plot


def _plot(x_title: str, x_range: Range1d, y_title: str, y_range: Range1d) -> figure:
    plot = figure(
        x_range=x_range,
        y_range=y_range,
        x_axis_label=x_title,
        y_axis_label=y_title,
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        background_fill_color=_SCREEN,
        border_fill_color=_PANEL,
        outline_line_color=_GRID,
        min_border_left=48 if y_title else 30,
        min_border_right=10,
    )
    for grid in plot.grid:
        grid.grid_line_color = _GRID
    for axis in plot.axis:
        # Labels take half of a frame's time to paint, and few are easier to read from afar.
        axis.ticker.update(desired_num_ticks=4, num_minor_ticks=0)
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=0,
            major_label_text_color=_TEXT,
            major_label_text_font_size="12px",
            axis_label_text_color=_TEXT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
            axis_label_standoff=2,
        )
    return plot


def _image(plot: figure, name: str, palette: Sequence[str]) -> None:
    colours = LinearColorMapper(palette=palette, low=FLOOR_DB, high=0, nan_color=_SCREEN)
    source = _source(name, ("image", "x", "y", "dw", "dh"))
    plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=colours)


def _source(name: str, columns: Sequence[str] = ("x", "y")) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _span(axis: Axis) -> Range1d:
    margin = 0.0 if axis.is_angle else 0.5
    return Range1d(float(axis.places[0]) - margin, float(axis.places[-1]) + margin)
