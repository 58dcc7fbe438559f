"""trials.csv: one flat row for each trial, for pandas or a spreadsheet."""

import csv
import io
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import ValidationError

from hil.campaign.definition import Campaign, Point, as_written
from hil.campaign.journal import placed_records, record_at
from hil.campaign.old_rates import OldRates
from hil.campaign.records import BY_STEP, Record
from hil.campaign.results import PointResults
from hil.files.tables import as_text
from hil.files.text import write_atomically


def write_trial_table(table: Path, journal: Path, campaign: Campaign, old: OldRates) -> None:
    """Write the trials in order, so that the file does not depend on who ran them when."""
    points = campaign.points()
    places, figures = _index(journal, {point.key for point in points}, old)
    leading = ["point", *campaign.columns, "trial"]
    header = [*leading, *(f"measured_{name}" if name in leading else name for name in figures)]

    def pieces() -> Iterator[bytes]:
        # Without this mark, Excel takes the file to be in the system's code page.
        is_ascii = all(as_written(point.options).isascii() for point in points)
        yield _lines([map(as_text, header)]).encode("utf-8" if is_ascii else "utf-8-sig")
        if places:
            with journal.open("rb") as file:
                for number, point in enumerate(points):
                    for _, offset in sorted(places.get(point.key, ())):
                        record = old.corrected(_read(file, offset))
                        rows = _rows(campaign, number, point, record, figures)
                        yield _lines(rows).encode(errors="backslashreplace")

    write_atomically(table, pieces())


def _index(
    journal: Path, keys: set[str], old: OldRates
) -> tuple[dict[str, list[tuple[int, int]]], list[str]]:
    """Return each point's records as (first trial, place in the file), and the figures' names."""
    places: dict[str, list[tuple[int, int]]] = {}
    names: dict[tuple[str, ...], None] = {}
    counted = {key: PointResults() for key in keys}
    summed_only = 0
    for offset, line in placed_records(journal):
        try:
            record = Record.model_validate(line)
        except ValidationError:
            continue
        if record.point in keys and counted[record.point].claim(record):
            if columns := _columns(old.corrected(record)):
                places.setdefault(record.point, []).append((record.trial, offset))
                names[tuple(columns)] = None
            else:
                summed_only += record.trials
    if summed_only:
        logging.getLogger("hil.files").warning(
            "trials.csv lacks %s simulated trials, of which the run kept only the sums.",
            f"{summed_only:,}",
        )
    fullest_first = sorted(names, key=lambda columns: (-len(columns), columns))
    return places, list(dict.fromkeys(name for columns in fullest_first for name in columns))


def _read(file: BinaryIO, offset: int) -> Record:
    return Record.model_validate(record_at(file, offset))


def _columns(record: Record) -> dict[str, Iterable[str]]:
    """Return the cells under each name. One trial's `miss_rate` is whether it was a `miss`."""
    if record.result is not None:
        return {name: [as_text(cell)] for name, cell in _flat(record.result)}
    return {
        name.removesuffix("_rate"): map(_truth if name.endswith("_rate") else _number, values)
        for name, values in record.each_trial().items()
    }


def _rows(
    campaign: Campaign, number: int, point: Point, record: Record, figures: list[str]
) -> Iterator[list[Any]]:
    options = [as_text(_cell(point.options.get(name))) for name in campaign.columns]
    columns = _columns(record)
    cells = zip(*(columns.get(name, [""] * record.trials) for name in figures), strict=False)
    for trial, row in enumerate(cells, record.trial):
        yield [number, *options, trial, *row]


def _flat(result: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in result.items():
        if name == BY_STEP:
            continue
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif name.endswith(("interval_deg", "_interval")):
            low, high = value or (None, None)
            yield from {
                f"{prefix}{name}_low": _cell(low),
                f"{prefix}{name}_high": _cell(high),
            }.items()
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            yield prefix + name, "; ".join(value)
        else:
            yield prefix + name, _cell(value)


def _cell(value: Any) -> str:
    return "" if value is None else as_written(value)


def _truth(value: float) -> str:
    return "true" if value else "false"


def _number(value: float) -> str:
    return f"{value:.7g}"


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
