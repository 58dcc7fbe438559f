"""Which of a campaign's points share a panel and a curve, and how each curve looks."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from hil.campaign.definition import LABEL, Campaign, named
from hil.files.figures import COLOURS, as_label, new_figure
from hil.files.fonts import drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]

_MARKERS = "os^Dv<*"
"""One for each colour, so that curves stay apart in grey print."""
_STYLES = (("-", "full"), ("--", "none"), (":", "left"), ("-.", "bottom"))
"""The dashes, and how markers are filled."""
_MOST_MARKERS = 20
_MAX_PANELS = 12
_MAX_CURVES = len(COLOURS) * len(_STYLES)


class Curve(NamedTuple):
    name: str
    rows: list[Row]
    colour: str
    marker: str
    dashes: str
    fill: str

    def style(self, points: int) -> dict[str, Any]:
        """Return the keywords that draw this curve through so many points."""
        every = 1 if points <= _MOST_MARKERS else 2 * points // _MOST_MARKERS
        marks = {"marker": self.marker, "fillstyle": self.fill, "markevery": every, "ms": 4}
        return {"color": self.colour, "ls": self.dashes, "gid": self.name, **marks}


class Layout:
    """Options other than `x` choose the panel, the colour and the dashes."""

    def __init__(
        self, campaign: Campaign, rows: list[Row], x: str | None, panel: str | None = None
    ) -> None:
        rest = [name for name in varying_options(campaign, rows) if name != x]
        panel = panel or _panel_option(rows, [name for name in rest if name in campaign.sweep])
        self._panels = groups(rows, [panel])
        self._panel = panel
        self._size_in = campaign.plot.size_in
        rest = [name for name in rest if len(groups(rows, [panel, name])) > len(self._panels)]
        if LABEL in rest and LABEL not in campaign.sweep and all(row[LABEL] for row in rows):
            # Labels stand for their cases' options, provided that they tell the cases apart.
            labelled = [LABEL, *(name for name in rest if name in campaign.sweep)]
            if len(groups(rows, [*labelled, x, panel])) == len(rows):
                rest = labelled
        self._rest = rest
        self._by_colour = [name for name in rest if name not in campaign.sweep] or rest[:1]
        self._by_style = [name for name in rest if name not in self._by_colour]
        self._curves = list(groups(rows, rest))
        self._colours = list(groups(rows, self._by_colour))
        self._styles = list(groups(rows, self._by_style))

    def new_figure(self, panel_in: tuple[float, float] = (3.8, 3.2), **subplots: Any) -> "Figure":
        panels, curves = min(len(self._panels), _MAX_PANELS), min(len(self._curves), _MAX_CURVES)
        across = 2 if panels == 4 else min(panels, 3)
        down = math.ceil(panels / across)
        width_in, height_in = (
            1.6 + panel_in[0] * across + 2.0 * (curves > 1),
            0.6 + panel_in[1] * down,
        )
        size_in = self._size_in or (width_in, max(height_in, 0.2 * curves + 0.5))
        figure = new_figure(down, across, size_in=size_in, sharey=True, **subplots)
        for spare in figure.axes[panels:]:
            spare.remove()
        return figure

    def panels(self, figure: "Figure") -> Iterator[tuple["Axes", list[Curve]]]:
        """Yield each panel, titled, with the curves to draw in it."""
        shown = self._curves[:_MAX_CURVES]
        for axes, rows in zip(figure.axes, self._panels.values(), strict=False):
            axes.set_title(label(rows[0], [self._panel]))
            curves = groups(rows, self._rest).items()
            yield axes, [self._curve(name, its) for name, its in curves if name in shown]

    def add_legend(self, figure: "Figure") -> None:
        """Name the lines, each of which has its curve's name as `gid`."""
        lines = {line.get_gid(): line for axes in figure.axes for line in axes.lines}
        if len(self._curves) > 1 and (drawn := [name for name in self._curves if name in lines]):
            rows = groups((row for rows in self._panels.values() for row in rows), self._rest)
            names = [label(rows[name][0], self._rest) for name in drawn]
            handles = [lines[name] for name in drawn]
            place: dict[str, Any] = {"loc": "outside right upper"}
            if self._size_in:  # a page's column has no width to spare
                place = {"loc": "outside upper center", "ncols": _columns(names, self._size_in[0])}
            figure.legend(handles, names, frameon=False, fontsize="small", **place)
        if self._size_in and len(figure.axes) > 1 and (first := figure.axes[0]).get_ylabel():
            figure.supxlabel(first.get_xlabel(), fontsize="medium")  # small panels share titles
            figure.supylabel(first.get_ylabel(), fontsize="medium")
            for axes in figure.axes:
                axes.set(xlabel="", ylabel="")
        if len(self._panels) > _MAX_PANELS or len(self._curves) > _MAX_CURVES:
            figure.suptitle("Too many to draw: the summary has the other curves.", fontsize="small")

    def _curve(self, name: str, rows: list[Row]) -> Curve:
        style, colour = divmod(self._curves.index(name), len(COLOURS))
        if len(self._colours) <= len(COLOURS) and len(self._styles) <= len(_STYLES):
            colour = self._colours.index(named(rows[0], self._by_colour))
            style = self._styles.index(named(rows[0], self._by_style))
        return Curve(name, rows, COLOURS[colour], _MARKERS[colour], *_STYLES[style])


def varying_options(campaign: Campaign, rows: list[Row]) -> list[str]:
    return [name for name in campaign.columns if len(groups(rows, [name])) > 1]


def horizontal_option(campaign: Campaign, rows: list[Row]) -> str | None:
    """Prefer the campaign's choice, then the rotator, then the number with the most values."""

    def merit(name: str) -> tuple[bool, bool, int]:
        return name == "rotator_deg", is_numeric(rows, name), len(groups(rows, [name]))

    return campaign.plot.x or max(varying_options(campaign, rows), key=merit, default=None)


def is_numeric(rows: Iterable[Row], name: str | None) -> bool:
    return name is not None and all(type(row[name]) in (int, float) for row in rows)


def groups(rows: Iterable[Row], names: Sequence[str | None]) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(named(row, names), []).append(row)
    return grouped


def label(row: Row, names: Sequence[str | None], width: int = 36, without: str = "") -> str:
    """Return some options of a point as a short label, less the prefix `without`."""
    shown = {name: drawable(v) if isinstance(v, str) else v for name, v in row.items()}
    text = named(shown, names).removeprefix(without)
    return as_label(textwrap.fill(text, width, max_lines=3, placeholder="..."))


def _columns(names: list[str], width_in: float) -> int:
    """Return how many entries of a legend fit side by side."""
    from matplotlib import rcParams

    letters = max(len(line) for name in names for line in name.splitlines() or [""])
    entry_pt = (4.8 + 0.55 * letters) * 0.833 * rcParams["font.size"]  # handle, gaps, small text
    return max(1, int(72 * width_in / entry_pt))


def _panel_option(rows: list[Row], swept: list[str]) -> str | None:
    """Colour and dashes tell two options apart; a third needs panels."""
    if len(swept) < 2 or len(groups(rows, swept)) <= len(COLOURS):
        return None
    return min(swept, key=lambda name: len(groups(rows, [name])))
