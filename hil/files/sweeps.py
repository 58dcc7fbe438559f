"""Logs of received power: a sweep a row, or one reading a row."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.beams import MAX_BEAMS, Layout
from hil.files.formats import formats, read_any
from hil.files.source import Source, note
from hil.files.tables import MAX_CELLS, Table, column_key
from hil.files.unread import unread_format

_PATH_COLUMN = re.compile(r"(?i)\b([vh]{2}[ _(-]*(re|im)\b|snapshot\b.*\b(delay|angle|aod))")


def read_sweep_table(path: str | Path, layout: Layout) -> tuple[Table, bool]:
    """Return a table with a row for each sweep, and whether the log had one reading a row."""
    table = read_any(path, "sweeps", header=layout.header)
    if layout.has_a_reading_a_row(table):
        return _gathered(table, str(layout.beam_column), layout.power_in(table)), True
    return table if table.has_header else _without_labels(table), False


def holds_sweeps(name: str | Path, *, is_likely: bool = False) -> bool:
    """Tell a log from a file of paths. A table with no sign of either counts as a log.

    `is_likely` decides for what cannot be looked into: a pipe, or a file that is not there.
    """
    source = Source.of(name)
    if not source.path.is_file():
        return is_likely and not source.path.is_dir()
    if known := next((each for each in formats() if each.recognises(source)), None):
        return known.HOLDS == "sweeps"
    return is_likely or not (unread_format(source) or _PATH_COLUMN.search(source.head_text))


def _gathered(table: Table, beam_column: str, power_column: str) -> Table:
    """Gather readings into sweeps. A sweep ends where a beam comes round again."""
    labels = table.labels(beam_column)
    readings = table.columns([power_column], allow_empty=True)[:, 0]
    if "" in labels:
        raise table.error(
            labels.index(""), f"{beam_column} is empty; fill it in or delete the row."
        )
    keys = [column_key(label) for label in labels]
    names = dict(zip(reversed(keys), reversed(labels), strict=True))
    order = list(dict.fromkeys(keys))
    if table.place(beam_column) not in table.text:
        order.sort(key=lambda key: float(names[key]))
    if not 2 <= len(order) <= MAX_BEAMS:
        raise InputError(
            f"{table.path} has {len(order):,} different values of {beam_column}; --beam-column "
            f"should name one of 2 to {MAX_BEAMS:,} beams in each row."
        )

    starts = [0]
    seen: set[str] = set()
    for row, key in enumerate(keys):
        if key in seen:
            starts.append(row)
            seen.clear()
        seen.add(key)
    if len(starts) * len(order) > MAX_CELLS:
        raise InputError(f"{table.path} makes more than {MAX_CELLS:,} cells of sweeps; split it.")
    if len(starts) > len(keys) / 2:
        note(
            f"{table.path}: {beam_column} repeats so soon that most sweeps have one reading. "
            "Sort the rows by time, and keep one reading of a beam in each sweep."
        )
    columns = {key: column for column, key in enumerate(order)}
    values = np.full((len(starts), len(order)), np.nan)
    sweep = np.searchsorted(starts, np.arange(len(keys)), side="right") - 1
    values[sweep, [columns[key] for key in keys]] = readings
    beams = tuple(names[key] for key in order)
    units = dict.fromkeys(beams, table.unit(power_column))
    return Table(table.path, beams, table.lines[starts], values, units=units)


def _without_labels(table: Table) -> Table:
    """With no header, a column of text such as the time takes no place among the beams."""
    places = range(len(table.names))
    kept = [place for place in places if len(table.text.get(place, ())) < len(table.lines)]
    if len(kept) == len(places):
        return table
    note(f"{table.path}: columns of text are ignored, and the others are counted from 0.")
    text = {new: table.text[old] for new, old in enumerate(kept) if old in table.text}
    return replace(table, names=table.names[: len(kept)], values=table.values[:, kept], text=text)
