"""A simulation in a picture: each mean with its 95% interval, on a scale of its own."""

from typing import TYPE_CHECKING

from hil.files.figures import COLOURS, as_label, new_figure
from hil.report.curves import axis_title
from hil.simulation.summary import Summary
from hil.simulation.tally import range_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def summary_figure(summary: Summary) -> "Figure":
    intervals = summary.intervals()
    figure = new_figure(len(intervals), size_in=(7.0, 0.6 + 0.55 * len(intervals)))
    figure.suptitle(as_label(summary.title()))
    for axes, (name, (mean, low, high)) in zip(figure.axes, intervals.items(), strict=True):
        axes.barh(0, mean, color=COLOURS[0], alpha=0.4)
        axes.plot([low, high], [0, 0], "k|-")
        axes.set_yticks([0], [f"{axis_title(name)}: {mean:.3g}"])
        if range_of(name) == (0, 1) or name.endswith("_rate"):
            axes.set_xlim(0, 1)
    return figure
