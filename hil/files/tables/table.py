"""Columns with names and units: what a file of any format is read into."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.files.source import some
from hil.ndarrays import Flags, Ints, Real

MAX_COLUMNS = 16_384
MAX_CELLS = 2**24

UNIT = r"db\w*|deg\w*\.?|°|rad(?:ians?)?|[mun]?s|[kmg]?hz|[mµun]?w|lin(?:ear)?"
_BRACKETED_UNIT = re.compile(rf"\s*[(\[]\s*({UNIT}|)\s*[)\]]$", re.IGNORECASE)
_SUFFIXED_UNIT = re.compile(r"[\s_/](db[mi]?|deg|rad|mw|lin|linear)$", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Named columns. Text in a column is an error only if that column is asked for."""

    path: Path
    names: tuple[str, ...]
    lines: Ints
    """(rows,): each row's line in the file, or its number in a matrix."""
    values: Real
    """(rows, columns): NaN where a cell is empty or is not a number."""
    text: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    """The cells that hold something other than a number, by column and line."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By column name, where the file gives them apart from the names."""
    has_header: bool = True
    """Without one, columns are named by position, from 0."""

    @classmethod
    def of(cls, path: Path, columns: Mapping[str, ArrayLike], lines: ArrayLike) -> Self:
        values = np.column_stack([np.asarray(column, float) for column in columns.values()])
        finite = np.where(np.isfinite(values), values, np.nan)
        return cls(path, tuple(columns), np.asarray(lines, dtype=np.int64), finite)

    @classmethod
    def of_matrix(cls, path: Path, matrix: Real) -> Self:
        """Take (rows, columns), or a vector as one row."""
        rows = np.atleast_2d(matrix)
        if rows.size > MAX_CELLS or rows.shape[1] > MAX_COLUMNS:
            raise InputError(
                f"{path} holds a matrix of {rows.shape[0]:,} by {rows.shape[1]:,}; the limit is "
                f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Transpose it or split it."
            )
        with np.errstate(invalid="ignore", over="ignore"):
            columns = {str(place): column.astype(float) for place, column in enumerate(rows.T)}
        return replace(cls.of(path, columns, np.arange(len(rows)) + 1), has_header=False)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._places

    def column(self, name: str) -> Real:
        return self.columns([name])[:, 0]

    def columns(self, names: Sequence[str], *, allow_empty: bool = False) -> Real:
        """Return (rows, len(names)). With `allow_empty`, an empty cell gives NaN."""
        places = [self.place(name) for name in names]
        for name, place in zip(names, places, strict=True):
            for line, cell in self.text.get(place, {}).items():
                raise InputError(
                    f"{self.path}, line {line}: {name} is {cell[:40]!r}; "
                    "give a finite number, with no unit or thousands separator."
                )
        values = self.values[:, places]
        if not allow_empty and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            raise self.error(row, f"{names[column]} is empty; fill it in or delete the row.")
        return values

    def labels(self, name: str) -> list[str]:
        """Return a column as text, such as the names of beams or of files."""
        place = self.place(name)
        text = self.text.get(place, {})
        cells = zip(self.lines.tolist(), self.values[:, place].tolist(), strict=True)
        return [text.get(line, "") if np.isnan(cell) else f"{cell:.15g}" for line, cell in cells]

    def unit(self, name: str) -> str:
        """Return a column's unit in lower case, from its name or from a row of units."""
        name = self.names[self.place(name)]
        in_name = _BRACKETED_UNIT.search(name) or _SUFFIXED_UNIT.search(name)
        return (in_name[1] if in_name else self.units.get(name, "")).casefold()

    def check_range(self, name: str, least: float, most: float) -> Real:
        """Return a column whose every value must lie from `least` to `most`."""
        values = self.column(name)
        for row in np.flatnonzero((values < least) | (values > most))[:1]:
            raise self.error(row, f"{name} is {values[row]:g}; give {least:g} to {most:g}.")
        return values

    def rows(self, kept: Flags | Ints) -> Self:
        lines = set(self.lines[kept].tolist()) if self.text else set()
        text = {
            place: left
            for place, cells in self.text.items()
            if (left := {line: cell for line, cell in cells.items() if line in lines})
        }
        return replace(self, lines=self.lines[kept], values=self.values[kept], text=text)

    def error(self, row: int | np.integer, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def place(self, name: str) -> int:
        if name in self:
            return self._places[column_key(name)]
        close = difflib.get_close_matches(name, self.names, n=1, cutoff=0.8)
        if not self.has_header:
            hint = "It has no header; add a row that names each column."
        elif close:
            hint = f"The nearest is {close[0]!r}."
        else:
            hint = f"Its header reads: {some(self.names, 12)}"
        raise InputError(f"{self.path} has no column {name!r}. {hint}")

    @cached_property
    def _places(self) -> dict[str, int]:
        """`pRx (dBm)` also answers to `pRx`, unless another column has that name."""
        short = {column_key(without_unit(name)): place for place, name in enumerate(self.names)}
        return short | {column_key(name): place for place, name in enumerate(self.names)}


def column_key(name: str) -> str:
    """Return what two spellings of a column's name share: `Angle (deg)` is `angle_deg`."""
    return re.sub(r"[\s_()\[\]]+|(?<=[^\W\d])-(?=[^\W\d])", "", name.casefold())


def without_unit(name: str) -> str:
    """`b0 [dBi]` is `b0`."""
    return _BRACKETED_UNIT.sub("", name) or name
