"""Logged power sweeps, and the patterns or full sweeps that explain them, matched beam by beam."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.beams import (
    MAX_BEAMS,
    MAX_READING_DB,
    Layout,
    beam_columns,
    check_not_a_reading_a_row,
    family,
    ignored_note,
    in_db,
    matching,
)
from hil.files.patterns import read_pattern_table
from hil.files.source import note, some
from hil.files.sweeps import read_sweep_table
from hil.files.tables import Table, column_key, without_unit
from hil.ndarrays import Flags, Ints, Real
from hil.power_logs.choice import BeamChoice, choose_beams
from hil.power_logs.readings import Readings, without_floors
from hil.power_logs.templates import learned_templates, pattern_templates

__all__ = [
    "MAX_BEAMS",
    "BeamTable",
    "Layout",
    "Sweeps",
    "Templates",
    "learn_templates",
    "read_patterns",
    "read_sweeps",
]


@dataclass(frozen=True, eq=False)
class BeamTable:
    """The columns of a file that are beams."""

    path: Path
    names: tuple[str, ...]
    lines: Ints
    readings: Readings
    ignored: tuple[str, ...]

    def notes(self) -> list[str]:
        """Return what was assumed about the file, for the user to check."""
        notes = [ignored_note(self.path, self.ignored)] if self.ignored else []
        if self.readings.floors_db:
            floors = " and ".join(f"{floor:g}" for floor in self.readings.floors_db)
            notes.append(f"{self.path}: {floors} is taken as a missed reading.")
        return notes

    def __str__(self) -> str:
        shown = some(self.names, 12 if len("".join(self.names)) < 100 else 4)
        return f"{self.path}: took {len(self.names):,} beams: {shown}."


@dataclass(frozen=True, eq=False)
class Templates:
    """Every beam that may be sounded, and how a sweep of them looks from each place."""

    source: BeamTable
    power: Real
    """(places, beams), linear."""
    probes: Flags | None = None
    """(beams,): those that are never chosen."""

    def with_probes(self, patterns: str) -> "Templates":
        """Mark the beams whose names match, as in `pn*,test`."""
        probes = ~useful_beams(self.source.path, self.source.names, patterns)
        return Templates(self.source, self.power, probes)


@dataclass(frozen=True, eq=False)
class Sweeps:
    table: BeamTable
    sounded: Ints
    """For each of the table's beams, its column in the templates."""

    def choose(
        self, templates: Templates, advance: Callable[[int], None] = lambda _sweeps: None
    ) -> BeamChoice:
        readings = self.table.readings
        return choose_beams(readings, self.sounded, templates.power, advance, templates.probes)


def useful_beams(path: Path, names: Sequence[str], probes: str | None) -> Flags:
    """Return the beams that may be chosen: those whose names do not match `probes`."""
    is_probe = np.isin(names, matching(names, probes or ""))
    if probes and (is_probe.all() or not is_probe.any()):
        raise InputError(
            f"--probes {probes!r} matches {'every' if is_probe.any() else 'no'} beam of "
            f"{path}: {some(names, 12)}. Name some of them, as in 'pn*'."
        )
    return ~is_probe


def read_templates(
    learn: str | Path | None, patterns: str | Path | None, floor_db: float | None, layout: Layout
) -> Templates:
    if bool(patterns) == bool(learn):
        raise InputError(
            "give either --patterns FILE (each beam's gain against angle) "
            "or --learn FILE (sweeps of every beam)."
        )
    if (
        layout.power_column
        and not layout.beam_column
        and not (patterns and Path(patterns).is_dir())
    ):
        raise InputError(
            "--power-column goes with --beam-column, for one reading a row, or with "
            "--patterns FOLDER, for a file a beam."
        )
    if learn:
        return learn_templates(learn, floor_db, layout)
    return read_patterns(str(patterns), layout)


def read_patterns(path: str | Path, layout: Layout | None = None) -> Templates:
    """Read each beam's gain against angle, from a table or a folder of them."""
    table = read_pattern_table(path, layout)
    readings = _readings(table.path, table.gain_db, None)
    # A simulated null is as deep as the arithmetic allows.
    readings = Readings(readings.power_db.clip(-MAX_READING_DB), readings.floors_db)
    rows = np.arange(len(table.angles_deg)) + 1
    beams = BeamTable(table.path, table.names, rows, readings, table.ignored)
    return Templates(beams, pattern_templates(table.angles_deg, readings))


def learn_templates(
    path: str | Path, floor_db: float | None = None, layout: Layout | None = None
) -> Templates:
    """Read sweeps of every beam, taken where the receiver will be."""
    beams = read_full_sweeps(path, floor_db, layout or Layout())
    return Templates(beams, learned_templates(beams.readings))


def read_full_sweeps(path: str | Path, floor_db: float | None, layout: Layout) -> BeamTable:
    table, gathered = read_sweep_table(path, layout)
    names = list(table.names) if gathered and not layout.beams else beam_columns(table, layout)
    return _beam_table(table, names, floor_db, layout)


def read_sweeps(
    path: str | Path,
    templates: Templates,
    floor_db: float | None = None,
    layout: Layout | None = None,
    sounded: Sequence[str] | None = None,
) -> Sweeps:
    """Read sweeps of some of the templates' beams, matched by name.

    `sounded` names the columns of a file that has no header.
    """
    layout = layout or Layout()
    table, gathered = read_sweep_table(path, layout)
    known = templates.source
    if table.has_header:
        if sounded:
            raise InputError(f"{table.path} names its own columns; leave out --sounded.")
        columns = _by_name(table, known, layout, all_are_beams=gathered)
    else:
        columns = _by_position(table, known, layout, sounded)
    beams = _beam_table(table, list(columns), floor_db, layout)
    return Sweeps(beams, np.array(list(columns.values())))


def _by_name(
    table: Table, known: BeamTable, layout: Layout, *, all_are_beams: bool
) -> dict[str, int]:
    """Return the templates' column for each column of the table that is a beam."""
    columns = _matched(table.names, known.names)
    families = set(map(family, known.names)) | set(map(family, columns))
    others = [name for name in table.names if name not in columns]
    if layout.beams:
        others = matching(others, layout.beams)
    strangers = [name for name in others if all_are_beams or family(name) in families]
    if strangers or not columns:
        if not columns:
            check_not_a_reading_a_row(table)
        raise InputError(
            f"{table.path} has columns that are not beams of {known.path}: "
            f"{some(strangers or table.names)}. Give each beam the same name in both files; "
            f"that one has {some(known.names)}."
        )
    return columns


def _by_position(
    table: Table, known: BeamTable, layout: Layout, sounded: Sequence[str] | None
) -> dict[str, int]:
    names = beam_columns(table, layout)
    if sounded:
        columns = _matched(sounded, known.names)
        if not len(names) == len(sounded) == len(set(columns.values())):
            raise InputError(
                f"--sounded should name a beam of {known.path} for each of the {len(names)} "
                f"columns of {table.path}, once. The beams are {some(known.names)}."
            )
        return dict(zip(names, columns.values(), strict=True))
    if len(names) != len(known.names):
        raise InputError(
            f"{table.path} has {len(names)} columns with no names, and {known.path} has "
            f"{len(known.names)} beams. Say which they are, as in --sounded "
            f"{','.join(known.names[:2])}, or add a header. A row must be a sweep."
        )
    if set(names) == set(known.names):
        return _matched(names, known.names)
    note(f"{table.path} has no header, so its columns are taken in the order of {known.path}.")
    return {name: column for column, name in enumerate(names)}


def _matched(names: Sequence[str], known: Sequence[str]) -> dict[str, int]:
    """Match by name. Failing that, `7` is the one beam whose name ends in that number."""

    def by(key: Callable[[str], str | None]) -> dict[str, int]:
        counts = Counter(map(key, known))
        places = {
            key(name): k for k, name in enumerate(known) if key(name) and counts[key(name)] == 1
        }
        return {name: places[key(name)] for name in names if key(name) in places}

    def number(name: str) -> str | None:
        digits = re.search(r"(?<![\d.-])0*(\d+)$", without_unit(name))
        return digits and digits[1]

    if columns := by(lambda name: column_key(without_unit(name))):
        return columns
    numbered = by(number)
    return numbered if all(map(str.isdigit, known)) or all(map(str.isdigit, numbered)) else {}


def _beam_table(
    table: Table, names: list[str], floor_db: float | None, layout: Layout
) -> BeamTable:
    readings = _readings(table.path, in_db(table, names, linear=layout.linear), floor_db)
    for row, column in np.argwhere(np.abs(readings.power_db) > MAX_READING_DB)[:1]:
        raise table.error(
            row,
            f"{names[column]} is {readings.power_db[row, column]:g}; give power in dB, within "
            f"{MAX_READING_DB:g} of 0, or leave the cell empty. For linear power, give --linear.",
        )
    ignored = tuple(name for name in table.names if name not in names)
    return BeamTable(table.path, tuple(map(without_unit, names)), table.lines, readings, ignored)


def _readings(path: Path, power_db: Real, floor_db: float | None) -> Readings:
    if floor_db is not None and not np.isfinite(floor_db):
        raise InputError(f"the floor is {floor_db}; give a level in dB, such as -100.")
    readings = without_floors(power_db, floor_db)
    if np.isnan(readings.power_db).all():
        raise InputError(f"{path} has no reading: every cell is empty or at the floor.")
    return readings
