"""Beam patterns: a table with a column for each beam, a reading a row, or a file for each beam."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.files.angles import angle_columns, one_cut, rising_angles
from hil.files.beams import (
    MAX_BEAMS,
    MAX_READING_DB,
    Layout,
    beam_columns,
    ignored_note,
    in_db,
    long_layout,
    value_columns,
)
from hil.files.formats import read_any
from hil.files.source import note, some
from hil.files.tables import Table, as_text, without_unit
from hil.files.text import write_atomically
from hil.ndarrays import Real

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab")

_Cut = tuple[Real, Real]
"""Rising angles in degrees, and the gains at them in dB, (angles, beams)."""


@dataclass(frozen=True, eq=False)
class PatternTable:
    path: Path
    names: tuple[str, ...]
    """In the order of the columns, or of the files' names."""
    angles_deg: Real
    """(angles,), rising."""
    gain_db: Real
    """(angles, beams), NaN in a gap."""
    ignored: tuple[str, ...] = ()
    """The columns or files that are not beams."""

    def amplitudes(self) -> tuple[Real, Real]:
        """Return the angles in front of the array, and (angles, beams) amplitudes that peak at 1.

        A gap between two readings is bridged. Beyond a beam's readings, it is as weak as any.
        """
        front = np.abs(self.angles_deg) <= 90.01
        angles_deg, gain_db = self.angles_deg[front], self.gain_db[front]
        if len(angles_deg) < 2:
            raise InputError(
                f"{self.path} has fewer than two angles within 90 degrees; count from broadside."
            )
        weakest_db = np.nanmin(gain_db)
        filled_db = np.full(gain_db.shape, weakest_db)
        for beam, known in enumerate(~np.isnan(gain_db.T)):
            if known.any():
                filled_db[:, beam] = np.interp(
                    angles_deg, angles_deg[known], gain_db[known, beam], weakest_db, weakest_db
                )
        return angles_deg.clip(-90, 90), 10 ** ((filled_db - filled_db.max()) / 20)


def read_pattern_table(path: str | Path, layout: Layout | None = None) -> PatternTable:
    """Read `angle_deg` and each beam's gain in dB, from a file or from a folder of them."""
    try:
        return _read(Path(path), layout or Layout())
    except InputError as error:
        if layout or not re.search(r"\s--[a-z]", str(error)):
            raise
        raise InputError(
            f"{error} Only `hil estimate` has such options: for a codebook, keep just the angle "
            "and a named column of dB for each beam, or the columns angle_deg, beam and gain."
        ) from None


def _read(path: Path, layout: Layout) -> PatternTable:
    if path.is_dir():
        cuts, ignored = _cuts_of_folder(path, layout)
        names, (angles_deg, gain_db) = list(cuts), _on_one_grid(path, list(cuts.values()))
    else:
        table, angle = one_cut(read_any(path, "patterns", header=layout.header))
        is_told = layout.beams or layout.has_a_reading_a_row(table)
        if not is_told and (found := long_layout(table, angle)):
            layout = replace(found, linear=layout.linear)
        if layout.has_a_reading_a_row(table):
            cuts, ignored = _cuts_of_rows(table, angle, layout), []
            names, (angles_deg, gain_db) = list(cuts), _on_one_grid(path, list(cuts.values()))
        else:
            columns = beam_columns(table, layout)
            angles_deg, gain_db = _cut(table, angle, columns, layout)
            names = [without_unit(name) for name in columns]
            ignored = [name for name in table.names if name != angle and name not in columns]
    if ignored:
        note(ignored_note(path, ignored))
    measured = ~np.isnan(gain_db).all(axis=1)
    if measured.sum() < 2:
        raise InputError(f"{path} has gains at fewer than two angles; fill in its cells.")
    return PatternTable(path, tuple(names), angles_deg[measured], gain_db[measured], tuple(ignored))


def write_pattern_table(
    path: str | Path, names: Sequence[str], angles_deg: ArrayLike, gain_db: ArrayLike
) -> None:
    """Write (angles, beams) gains as `read_pattern_table` reads them."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["angle_deg", *map(as_text, names)])
    for angle_deg, row in zip(np.asarray(angles_deg), np.asarray(gain_db), strict=True):
        gains = (f"{max(gain, -MAX_READING_DB):.2f}".replace("nan", "") for gain in row)
        writer.writerow([f"{angle_deg:.6g}", *gains])
    write_atomically(path, text.getvalue())


def _cut(table: Table, angle: str, columns: list[str], layout: Layout) -> _Cut:
    angles_deg, order = rising_angles(table, angle)
    # Beside sweeps of linear power, patterns are often in dB, and then some gains are negative.
    linear = layout.linear and not np.any(table.columns(columns, allow_empty=True) < 0)
    gain_db = in_db(table, columns, linear=linear)
    for row, column in np.argwhere(gain_db > MAX_READING_DB)[:1]:
        raise table.error(
            row, f"{columns[column]} is {gain_db[row, column]:g}; give gains in dB, or --linear."
        )
    return angles_deg, gain_db[order]


def _cuts_of_rows(table: Table, angle: str, layout: Layout) -> dict[str, _Cut]:
    labels = np.array(table.labels(str(layout.beam_column)))
    return {
        name: _cut(table.rows(labels == name), angle, [layout.power_in(table)], layout)
        for name in dict.fromkeys(filter(None, labels.tolist()))
    }


def _cuts_of_folder(folder: Path, layout: Layout) -> tuple[dict[str, _Cut], list[str]]:
    cuts, ignored = {}, []
    files = [file for file in folder.iterdir() if file.is_file() and file.name[0] not in ".~"]
    for file in sorted(files, key=_natural_order):
        if file.suffix.casefold() not in _TABLE_SUFFIXES or file.stem.casefold() == "readme":
            ignored.append(file)
            continue
        table = read_any(file, "patterns", header=layout.header)
        power = layout.power_in(table)
        if not angle_columns(table) or (power and power not in table):
            ignored.append(file)
            continue
        if file.stem in cuts:
            raise InputError(f"{folder} has two tables named {file.stem}; keep one of them.")
        columns = [power] if power else value_columns(table)
        if len(columns) != 1:
            raise InputError(
                f"{file} should hold one beam, and has the columns {some(table.names, 8)}. "
                "Name the one with its gain by --power-column."
            )
        cuts[file.stem] = _cut(*one_cut(table), columns, layout)
    if len(cuts) < 2:
        for file in ignored:  # its own message names the format, or the column that it lacks
            if file.suffix.casefold() not in (".md", "") and file.stem.casefold() != "readme":
                table, _ = one_cut(read_any(file, "patterns"))
                table.place(layout.power_in(table) or table.names[0])
    return cuts, [file.name for file in ignored]


def _on_one_grid(path: Path, cuts: list[_Cut]) -> _Cut:
    if not 2 <= len(cuts) <= MAX_BEAMS:
        raise InputError(f"{path} has patterns of {len(cuts)} beams; give 2 to {MAX_BEAMS:,}.")
    finest = max((angles_deg for angles_deg, _ in cuts), key=len)
    if all(np.array_equal(angles_deg, finest) for angles_deg, _ in cuts):
        return finest, np.hstack([gain_db for _, gain_db in cuts])
    note(f"{path}: the beams were measured at different angles, and are interpolated.")
    every = np.unique(np.concatenate([angles_deg for angles_deg, _ in cuts]))
    # A turntable stops a little off each time, which makes no new angle.
    grid = every[np.diff(every, prepend=-np.inf) > np.median(np.diff(finest)) / 4]
    grid = grid if len(grid) >= len(finest) else finest
    gains = [np.interp(grid, angles, gain_db[:, 0], np.nan, np.nan) for angles, gain_db in cuts]
    return grid, np.column_stack(gains)


def _natural_order(file: Path) -> list[str]:
    """beam_2 comes before beam_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]
