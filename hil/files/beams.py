"""Which columns of a table are beams, and in what unit. In doubt, it asks and does not guess."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.angles import angle_columns
from hil.files.source import note, some
from hil.files.tables import Table, column_key, without_unit
from hil.ndarrays import Real

MAX_BEAMS = 4096
MAX_READING_DB = 300.0

_NOT_A_BEAM = re.compile(
    r"(angle|azimuth|elevation|time|date|index|idx|sweep|snapshot|sample|row|id|best|unnamed:"
    r"|freq|frequency|cut|seq|frame|lat|latitude|lon|longitude|distance|range|speed|temperature)"
    r"(deg|stamp|time|s|ms|us|ns|id|index|beam|0|m|[kmg]?hz)?"
)
_OTHER_UNIT = re.compile(r"deg.*|°|rad.*|[mun]?s|[kmg]?hz")
_LINEAR_UNIT = re.compile(r"[mµμun]?w|lin.*")
_BEAM_LABEL = re.compile(r"(tx|rx)?(beam|sector|codeword|ssb|awv)(id|idx|index|no|number|name)?")
_POWERS = {"snr", "sinr", "rssi", "rss", "rsrp", "power", "pwr", "prx", "gain", "level"}
_STATISTICS = {"mean", "avg", "median", "std", "var", "min", "max", "low", "high", "total", "peak"}
_OTHER_QUANTITIES = {
    *("loss", "noise", "eirp", "mcs", "evm", "ber", "phase", "delay", "count", "rate", "error"),
    *("temp", "time", "gps", "pos", "position", "loc", "az", "lat", "lon", "freq", "throughput"),
}
_APART_DB = 40


@dataclass(frozen=True)
class Layout:
    """What the user says of a file's shape. Each field is an option of `hil estimate`."""

    beam_column: str | None = None
    power_column: str | None = None
    """Where the files of one command differ in it: each one's name, with commas between them."""
    beams: str | None = None
    """The names of the beams' columns, with commas between them and `*` for any text."""
    linear: bool = False
    header: bool | None = None

    def __post_init__(self) -> None:
        if self.beam_column and not self.power_column:
            raise InputError("--beam-column needs --power-column, the column of the readings.")

    def has_a_reading_a_row(self, table: Table) -> bool:
        """One command may be given a log of that shape, and patterns with a column a beam."""
        if not self.beam_column:
            return False
        return self.beam_column in table or self.power_in(table) in table

    def power_in(self, table: Table) -> str:
        given = self.power_column or ""
        return next((name for name in (given, *given.split(",")) if name in table), given)


def matching(names: Sequence[str], patterns: str) -> list[str]:
    """Return the names that any of some comma-separated patterns, such as `pn*`, matches."""
    wanted = [pattern.strip().casefold() for pattern in patterns.split(",")]
    return [
        name
        for name in names
        if name.casefold() in wanted
        or any(fnmatchcase(without_unit(name).casefold(), pattern) for pattern in wanted)
    ]


def beam_columns(table: Table, layout: Layout) -> list[str]:
    """Tell the beams from a table's other columns, such as time, frequency or position."""
    if layout.beams:
        names = [n for n in matching(table.names, layout.beams) if n not in angle_columns(table)]
    else:
        names = _beams_by_name(table, value_columns(table))
    if not 2 <= len(names) <= MAX_BEAMS:
        raise InputError(
            f"{table.path} has {len(names)} beams among its columns {some(table.names, 8)}; give a "
            f"column for each of 2 to {MAX_BEAMS:,}, or a folder with a pattern file for each."
        )
    return names


def value_columns(table: Table) -> list[str]:
    """Return the columns that neither their name, their unit nor their text rules out."""
    angles = angle_columns(table)
    return [
        name
        for place, name in enumerate(table.names)
        if name not in angles
        and not _NOT_A_BEAM.fullmatch(column_key(name))
        and not _OTHER_UNIT.fullmatch(table.unit(name))
        and len(table.text.get(place, ())) < len(table.lines)
    ]


def long_layout(table: Table, angle: str) -> Layout | None:
    """Recognise patterns with a reading a row, if there is no doubt which column is which."""
    labels = [name for name in table.names if _BEAM_LABEL.fullmatch(column_key(name))]
    values = [name for name in value_columns(table) if name not in (*labels, angle)]
    if len(labels) == len(values) == 1 and len(set(table.labels(angle))) < len(table.lines):
        return Layout(beam_column=labels[0], power_column=values[0])
    return None


def check_not_a_reading_a_row(table: Table, *, counting_only: bool = False) -> None:
    for name in table.names:
        if _BEAM_LABEL.fullmatch(column_key(name)) and len(set(table.labels(name))) > 1:
            if counting_only and not _counts(table.values[:, table.place(name)]):
                continue
            powers = [each for each in table.names if _words(each) & _POWERS] or table.names
            raise InputError(
                f"{table.path}: a row looks like one reading, of the beam in column {name}. Give "
                f"--beam-column {shlex.quote(name)} and --power-column with one of "
                f"{some(map(shlex.quote, powers), 8)}. "
                "If a row is a whole sweep, name the beams' columns with --beams."
            )


def ignored_note(path: Path, names: Sequence[str]) -> str:
    return f"{path}: not beams, so ignored: {some(names, 24)}."


def family(name: str) -> str:
    """`beam_3` and `beam_12` are of the family `beam#`."""
    return re.sub(r"[-+]?\d+([.,]\d+)?", "#", column_key(without_unit(name)))


def in_db(table: Table, names: list[str], *, linear: bool) -> Real:
    """Return the columns in dB, with NaN for an empty cell and for a power of zero."""
    values = table.columns(names, allow_empty=True)
    units = [table.unit(name) for name in names]
    is_linear = np.array([bool(_LINEAR_UNIT.fullmatch(u)) or (linear and not u) for u in units])
    powers = values[:, is_linear]
    if np.sum(powers < 0) > np.sum(powers > 0):
        raise InputError(
            f"{table.path} is mostly negative, so not linear power; leave out --linear."
        )
    values[:, is_linear] = 10 * np.log10(np.where(powers > 0, powers, np.nan))
    heard = values[~np.isnan(values)]
    if not is_linear.any() and len(heard) and 0 <= heard.min() < heard.max() <= 1:
        note(
            f"{table.path}: every reading lies from 0 to 1. They must be in dB; "
            "if they are powers, give --linear."
        )
    return values


def _beams_by_name(table: Table, names: list[str]) -> list[str]:
    sizes = Counter(map(family, names))
    numbered = [name for name in names if sizes[family(name)] > 1]
    by_number = len(numbered) > len(names) / 2
    check_not_a_reading_a_row(table, counting_only=by_number)
    if by_number:
        names = [name for name in numbered if not _words(name) & _OTHER_QUANTITIES] or numbered
    if doubt := _doubt(table, names, by_number):
        raise InputError(
            f"{table.path}: it is not clear which columns are beams, since {doubt}. Name them with "
            "--beams, as in --beams 'b*'. For one reading a row, give --beam-column and "
            "--power-column; for a pattern file a beam, their folder and --power-column."
        )
    return names


def _doubt(table: Table, names: list[str], by_number: bool) -> str | None:
    """Return a reason to think that some of these columns are not beams."""
    one_of_each = {family(name): name for name in reversed(names)}.values()
    if len({frozenset(_words(name) & _POWERS) for name in one_of_each}) > 1:
        return f"{some(reversed(one_of_each), 6)} are not all the same quantity"
    if len(one_of_each) > 1 or not by_number:
        other = [name for name in one_of_each if _words(name) & _OTHER_QUANTITIES]
        statistics = [name for name in one_of_each if _words(name) & _STATISTICS]
        if other or len({frozenset(_words(name) & _STATISTICS) for name in statistics}) > 1:
            return f"{some(other or statistics[::-1])} may measure something else"
    if by_number and table.has_header and len(one_of_each) == 1:
        return None
    values = table.values[:, [table.place(name) for name in names]]
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    for place, name in enumerate(names[:MAX_BEAMS]):
        if _counts(values[:, place]):
            return f"column {name} counts up in even steps"
        if len(values) > 3 and 0 < lowest[place] == highest[place] and not by_number:
            return f"column {name} never changes"
        others = np.fmax.reduce(np.delete(highest, place), initial=-np.inf)
        if lowest[place] - _APART_DB > others > -np.inf and np.nanmin(lowest) < 0:
            return f"column {name} lies far above all the others"
    return None


def _counts(column: Real) -> bool:
    """Whether a column is a counter or a clock, which may start again."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(column).round(6)
    if len(steps) < 4 or not np.isfinite(steps).all() or column.min() < 0:
        return False
    rising = steps[steps > 0]
    return len(rising) >= max(4, 0.6 * len(steps)) and bool(np.all(rising == rising[0]))


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", without_unit(name).casefold()))
