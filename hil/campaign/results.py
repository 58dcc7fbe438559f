"""What a run has measured so far, point by point, and its summary table."""

import csv
import io
import logging
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import ValidationError

from hil.campaign.definition import Campaign, Point, as_written
from hil.campaign.distributions import EDGES, binned
from hil.campaign.old_rates import NOTE, OldRates
from hil.campaign.records import BY_STEP, STRANDS, Record
from hil.files.tables import as_text
from hil.ndarrays import Ints, Real
from hil.simulation.tally import SCALE, Sums, add_sums, with_intervals

COMMONEST_WARNING = "commonest_warning"
SCORED_NOTE = (
    "Each beam was scored against a channel that was measured just after it. On a bench that knows "
    "no true channel, gain and miss_rate are those scores: measured_gain and measured_miss_rate."
)
_RATE = "rate_bps_hz"
_LEADING_FIGURES = (
    "throughput_bps",
    "loss_db",
    "top1",
    "gain",
    "rate_bps_hz",
    "miss_rate",
    "soundings",
    "rounds",
    "power_db",
)


@dataclass
class PointResults:
    tally: dict[str, Sums] = field(default_factory=dict)
    done: list[range] = field(default_factory=list)
    """Sorted, with neighbours merged, so it stays short however many trials there are."""
    counts: dict[str, Ints] = field(default_factory=dict)
    counted: int = 0
    """The trials behind `counts`. A simulated run of format 1 kept none."""
    strands: dict[str, Ints] = field(default_factory=dict)
    warnings: Counter[str] = field(default_factory=Counter)
    """The trials that carried each warning code."""
    by_step: dict[str, dict[int, Sums]] = field(default_factory=dict)
    """Of tracks: each figure at each step."""

    @property
    def trials(self) -> int:
        return sum(map(len, self.done))

    def claim(self, record: Record) -> bool:
        """Mark a record's trials as done, unless some of them are already."""
        start, stop = record.trial, record.trial + record.trials
        first = last = bisect_left(self.done, start, key=lambda done: done.stop)
        while last < len(self.done) and self.done[last].start <= stop:
            last += 1
        touching = self.done[first:last]
        if any(done.start < stop and start < done.stop for done in touching):
            return False
        if touching:
            start, stop = min(start, touching[0].start), max(stop, touching[-1].stop)
        self.done[first:last] = [range(start, stop)]
        return True

    def add(self, record: Record) -> None:
        if not self.claim(record):
            return
        add_sums(self.tally, record.sums)
        self._add_counts(record)
        for name, sums in (record.strands or {}).items():
            strands = self.strands.setdefault(name, np.zeros(STRANDS, dtype=object))  # of any size
            strands[(record.trial + np.arange(len(sums))) % STRANDS] += np.array(sums, object)
        self._add_steps((record.result or {}).get(BY_STEP) or {})
        codes = (record.result or {}).get("warning_codes")
        self.warnings.update(set(map(str, codes)) if isinstance(codes, list) else ())

    def distribution(self, name: str) -> Real | None:
        """Return the share of trials at or below each of `EDGES[name]`.

        A trial without the figure, as an outage has no angle, lies above them all.
        """
        return self.counts[name].cumsum() / self.counted if name in self.counts else None

    def commonest_warning(self) -> str:
        return min(self.warnings, key=lambda code: (-self.warnings[code], code), default="")

    def missing(self, trials: int) -> Iterator[range]:
        starts = [0, *(done.stop for done in self.done)]
        stops = [*(min(done.start, trials) for done in self.done), trials]
        return filter(None, map(range, starts, stops))

    def _add_steps(self, curves: Mapping[str, list[Any]]) -> None:
        for name in curves.keys() - {"step"}:
            for step, value in zip(curves["step"], curves[name], strict=False):
                if value is not None:
                    sums = self.by_step.setdefault(name, {})
                    sums[step] = sums.get(step, Sums()).plus(Sums.of(value))

    def _add_counts(self, record: Record) -> None:
        if record.trials == 1:
            known = EDGES.keys() & record.sums.keys()
            counts = {name: binned(name, record.sums[name].total / SCALE) for name in known}
        elif record.counts:
            counts = {name: np.array(bins) for name, bins in record.counts.items()}
        else:
            return
        self.counted += record.trials
        for name, bins in counts.items():
            self.counts[name] = self.counts.get(name, 0) + bins


class Results:
    def __init__(
        self, lines: Iterable[Mapping[str, Any]] = (), old_rates: OldRates | None = None
    ) -> None:
        self._points: defaultdict[str, PointResults] = defaultdict(PointResults)
        self.has_corrected_rates = False
        for line in lines:
            try:
                stored = Record.model_validate(line)
            except ValidationError:
                continue  # a damaged record's trials are simply run again
            self.add(record := old_rates.corrected(stored) if old_rates else stored)
            self.has_corrected_rates |= record.sums.get(_RATE) != stored.sums.get(_RATE)
        if self.has_corrected_rates:
            logging.getLogger("hil.files").warning(NOTE)

    def add(self, record: Record) -> None:
        self._points[record.point].add(record)

    def of(self, point: Point) -> PointResults:
        return self._points[point.key]

    def figure_columns(self, campaign: Campaign) -> dict[str, str]:
        """Return each figure's column, which is its own name unless a swept option has that."""
        names = {name for point in self._points.values() for name in point.tally}
        ordered = [name for name in _LEADING_FIGURES if name in names]
        ordered += sorted(names.difference(ordered))
        return {name: f"measured_{name}" if name in campaign.columns else name for name in ordered}

    def summary(self, campaign: Campaign, points: Iterable[Point]) -> list[dict[str, Any]]:
        """Return a row a point: the swept columns, `trials`, and each figure with its interval.

        Where results carry warning codes, the commonest comes last.
        """
        warned = any("warned_rate" in point.tally for point in self._points.values())
        swept, figure_columns = campaign.columns, self.figure_columns(campaign)
        rows = []
        for point in points:
            row = {name: point.options.get(name) for name in swept}
            row["trials"] = self.of(point).trials
            figures = with_intervals(self.of(point).tally)
            for name, column in figure_columns.items():
                for end in ("", "_low", "_high"):
                    row[column + end] = figures.get(name + end, math.nan)
            if warned:
                row[COMMONEST_WARNING] = self.of(point).commonest_warning()
            rows.append(row)
        return rows


def summary_csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, rows[0]))
    writer.writerows(map(as_text, cells) for cells in summary_cells(rows, digits=7))
    return text.getvalue()


def summary_cells(rows: list[dict[str, Any]], digits: int) -> Iterator[list[str]]:
    """Yield each row as text: options as they were written, figures rounded."""

    def rounded(value: float | str) -> str:
        if isinstance(value, str):
            return value
        return "" if math.isnan(value) else f"{value:.{digits}g}"

    for row in rows:
        values, first_figure = list(row.values()), list(row).index("trials") + 1
        options = ["" if value is None else as_written(value) for value in values[:first_figure]]
        yield options + list(map(rounded, values[first_figure:]))


def leading_columns(row: Mapping[str, Any], figures: int = 4) -> dict[str, Any]:
    """Return as much of a summary's row as fits a screen: the options, and the first means."""
    names = list(row)[: list(row).index("trials") + 1] + figures_in(row)[:figures]
    return {name: row[name] for name in names}


def figures_in(row: Mapping[str, Any]) -> list[str]:
    """Return the columns of a summary's row that have an interval."""
    return [name for name in list(row)[list(row).index("trials") :] if f"{name}_low" in row]
