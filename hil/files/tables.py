"""One reader for every table of numbers, as a logger or a spreadsheet saves it."""

import csv
import difflib
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.text import SAVE_AS_UTF8, read_text
from hil.limits import MAX_TABLE_BYTES
from hil.ndarrays import Ints, Real

MAX_COLUMNS = 16_384
MAX_CELLS = 2**24

_Row = tuple[int, list[str]]  # the line's number in the file, and its cells
_HEAD_ROWS = 200
_NO_NUMBERS = "holds no numbers. It needs a header, then rows of plain numbers such as -12.5."
_NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "-inf", "-infinity"}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)|```")  # #DIV/0! is a spreadsheet's error
_UNIT = re.compile(r"[(\[]?(db\w*|deg\w*|°|[mun]?s|-?)[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Named columns. Text in a column is an error only if that column is asked for."""

    path: Path
    names: tuple[str, ...]
    lines: Ints
    """(rows,): each row's line in the file."""
    values: Real
    """(rows, columns): NaN where a cell is empty or is not a number."""
    first_text: dict[int, tuple[int, str]]
    """For each column that holds something other than numbers: the line and the cell."""

    def __contains__(self, name: str) -> bool:
        return column_key(name) in map(column_key, self.names)

    def column(self, name: str) -> Real:
        return self.columns([name])[:, 0]

    def columns(self, names: Sequence[str], *, allow_empty: bool = False) -> Real:
        """Return (rows, len(names)). With `allow_empty`, an empty cell gives NaN."""
        places = {column_key(name): place for place, name in enumerate(self.names)}
        for name in names:
            place = places.get(column_key(name))
            if place is None:
                raise InputError(self._no_column(name))
            if place in self.first_text:
                line, cell = self.first_text[place]
                raise InputError(
                    f"{self.path}, line {line}: {name} is {cell[:40]!r}; "
                    "give a finite number, with no unit or thousands separator."
                )
        values = self.values[:, [places[column_key(name)] for name in names]]
        if not allow_empty and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            raise self.error(row, f"{names[column]} is empty; fill it in or delete the row.")
        return values

    def check_range(self, name: str, least: float, most: float) -> Real:
        """Return a column whose every value must lie from `least` to `most`."""
        values = self.column(name)
        for row in np.flatnonzero((values < least) | (values > most))[:1]:
            raise self.error(row, f"{name} is {values[row]:g}; give {least:g} to {most:g}.")
        return values

    def error(self, row: int | np.integer, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def _no_column(self, name: str) -> str:
        close = difflib.get_close_matches(name, self.names, n=1, cutoff=0.8)
        header = ", ".join(self.names[:8]) + (", ..." if len(self.names) > 8 else "")
        hint = f"The nearest is {close[0]!r}." if close else f"Its header reads: {header}"
        return f"{self.path} has no column {name!r}. {hint}"


def column_key(name: str) -> str:
    """Return what two spellings of a column's name share: `Angle (deg)` is `angle_deg`."""
    return re.sub(r"[\s_()\[\]]+|(?<=[^\W\d])-(?=[^\W\d])", "", name.casefold())


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running users' text as a formula. Numbers stay as they are."""
    risky = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def read_table(path: str | Path, max_bytes: int = MAX_TABLE_BYTES) -> Table:
    """Read a header and rows of numbers. Title rows, blank rows and `#` comments are skipped."""
    path = Path(path)
    text = read_text(path, max_bytes, replace=True).translate(_TYPOGRAPHY)
    delimiter = max("\t;,| ", key=lambda each: _numbers_in_head(text, each))
    try:
        header_line, header = _find_header(path, list(islice(_rows(text, delimiter), _HEAD_ROWS)))
        body = (row for row in _rows(text, delimiter) if row[0] > header_line)
        names = _names(path, header_line, header, spaced=delimiter == " ")
        return _parse(path, names, body, _Decimals(path, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}, {error}. Check for an unclosed quote.") from None


class _Decimals:
    """Reads numbers, and wants proof that the mark in one like 1,234 is a decimal mark."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path = path
        self._usual_marks = ".," if delimiter == ";" else "."
        self._first: dict[str, tuple[int, str]] = {}
        self._proven: set[str] = set()

    def number(self, line: int, cell: str) -> float | None:
        """Return NaN for an empty cell, and None for text."""
        if not _NUMBER.fullmatch(cell):
            return math.nan if cell.casefold() in _NO_VALUE else None
        mark = "," if "," in cell else "."
        if mark not in self._proven and mark in cell:
            self._first.setdefault(mark, (line, cell))
            if not _THOUSANDS.fullmatch(cell):
                self._proven.add(mark)
        value = float(cell.replace(",", "."))
        return value if math.isfinite(value) else None

    def check(self) -> None:
        for mark, (line, cell) in self._first.items():
            if mark not in self._proven and (len(self._first) > 1 or mark not in self._usual_marks):
                raise InputError(
                    f"{self._path}, line {line}: {cell!r} may hold a decimal mark or a thousands "
                    "separator. Save every number with a decimal point and no separator."
                )


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))  # StringIO would copy it 4-fold
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip().removeprefix("'") for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numbers_in_head(text: str, delimiter: str) -> tuple[bool, int]:
    """Rate a delimiter: the right one splits the last rows of the head into numbers."""
    try:
        rows = [cells for _, cells in islice(_rows(text[: 2**20], delimiter), _HEAD_ROWS)]
    except csv.Error:
        return False, 0
    split = [cells for cells in rows if len(cells) > 1 and _count_numbers(cells)]
    # Commas and spaces also occur inside cells, so the other marks win wherever they work.
    unmistakable = delimiter in "\t;|" and len(split) > len(rows) / 4
    return unmistakable, sum(map(_count_numbers, rows))


def _find_header(path: Path, head: list[_Row]) -> _Row:
    def is_data(cells: list[str]) -> bool:
        words = sum(cell.casefold() not in _NO_VALUE for cell in cells) - _count_numbers(cells)
        return _count_numbers(cells) >= max(words, 1) and not _COMMENT.match(cells[0])

    def could_be_header(cells: list[str]) -> bool:
        commented_data = is_data([cells[0].lstrip("# "), *cells[1:]])
        return not commented_data and not all(map(_UNIT.fullmatch, cells))

    data = [row for row in head if is_data(row[1])]
    if not data:
        raise InputError(f"{path} {_NO_NUMBERS}")
    width = max(_count_filled(cells) for _, cells in data)
    # A title may hold a number too, but it is narrower than the table.
    least = max(width / 2, min(width, 2))
    first = next(row for row in data if _count_filled(row[1]) >= least)
    above = [row for row in head if row[0] < first[0] and could_be_header(row[1])]
    wide = [row for row in above if _count_filled(row[1]) >= least]
    if wide:
        return max(wide, key=lambda row: (min(len(set(row[1]) - {""}), width), row[0]))
    labels = [float(cell.replace(",", ".")) for cell in first[1] if _NUMBER.fullmatch(cell)]
    counts = all(label >= 0 and label.is_integer() for label in labels)
    if len(set(labels)) == len(labels) and (counts or labels == sorted(labels)):
        return first  # columns named by number or by angle
    raise InputError(
        f"{path}, line {first[0]}: numbers start with no header above them. "
        "Add a row that names each column."
    )


def _names(path: Path, line: int, header: list[str], *, spaced: bool) -> list[str]:
    # NumPy writes its header as a comment.
    names = header[1:] if spaced and header[0] == "#" else [header[0].lstrip("# "), *header[1:]]
    while names and not names[-1]:
        names.pop()
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{path} has {len(names):,} columns; the limit is {MAX_COLUMNS:,}.")
    seen = set()
    for name in filter(None, names):
        if "\ufffd" in name:
            raise InputError(f"{path}, line {line}: {name!r} is not UTF-8. {SAVE_AS_UTF8}")
        if column_key(name) in seen:
            raise InputError(f"{path}, line {line}: two columns are named {name!r}; rename one.")
        seen.add(column_key(name))
    return names


def _parse(path: Path, names: list[str], body: Iterable[_Row], decimals: _Decimals) -> Table:
    named = [place for place, name in enumerate(names) if name]
    values, lines = array("d"), array("q")
    first_text: dict[int, tuple[int, str]] = {}
    for line, cells in body:
        is_units = not lines and all(map(_UNIT.fullmatch, cells))
        is_header = cells[: len(names)] == names  # joined logs repeat it
        if is_units or is_header or _COMMENT.match(cells[0]):
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {len(names)}. "
                "Look for a cut-off row, a note, or decimal commas in a comma-separated file."
            )
        for column, place in enumerate(named):
            value = decimals.number(line, cells[place])
            if value is None:
                first_text.setdefault(column, (line, cells[place]))
            values.append(math.nan if value is None else value)
        lines.append(line)
        if len(values) > MAX_CELLS:
            raise InputError(f"{path} has more than {MAX_CELLS:,} cells; split it.")
    if not values:
        raise InputError(f"{path} {_NO_NUMBERS}")
    decimals.check()
    return Table(
        path,
        tuple(names[place] for place in named),
        np.array(lines, dtype=np.int64),
        np.frombuffer(values).reshape(len(lines), -1),
        first_text,
    )
