"""A log of full sweeps, cut so that nothing is learned from the sweeps that score a method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.files.patterns import read_pattern_table
from hil.files.source import note
from hil.ndarrays import Ints, Real
from hil.power_logs.files import (
    BeamTable,
    Layout,
    Templates,
    read_full_sweeps,
    read_sweeps,
    read_templates,
    useful_beams,
)
from hil.power_logs.prior import Prior
from hil.power_logs.readings import Readings
from hil.power_logs.sounder import LoggedCodebook


class Fold(NamedTuple):
    power_db: Real
    """(sweeps, beams): a stretch of the log."""
    array: LoggedCodebook


def read_folds(
    log: str,
    learn: str | None,
    patterns: str | None,
    floor_db: float | None,
    layout: Layout,
    probes: str | None,
    sounded: Sequence[str] | None,
) -> list[Fold]:
    """Return the log's sweeps in their order. The arguments are those of `hil estimate`."""
    if learn or patterns or sounded:
        templates = read_templates(learn, patterns, floor_db, layout)
        sweeps = read_sweeps(log, templates, floor_db, layout, sounded)
        table, order = sweeps.table, np.argsort(sweeps.sounded)
        columns = sweeps.sounded[order]
        names = [templates.source.names[column] for column in columns]
        _note_what_was_taken(templates.source, table)
    else:
        table = read_full_sweeps(log, floor_db, layout)
        names, order = list(table.names), np.arange(len(table.names))
        _note_what_was_taken(table)
    heard = ~np.isnan(table.readings.power_db).all(axis=1)
    if not heard.all():
        note(f"{table.path}: sweeps with no reading are left out: {np.sum(~heard):,} of them.")
    power_db = table.readings.power_db[np.ix_(heard, order)]
    common = useful_beams(table.path, names, probes), table.readings.sensitivity_db

    if learn:
        return [
            Fold(part_db, LoggedCodebook(names, Prior.of_sweeps(other), *common, other.power_db))
            for part_db, other in _apart(power_db, templates, columns)
        ]
    if patterns:
        angles_deg, amplitudes = read_pattern_table(patterns, layout).amplitudes()
        prior = Prior.of_patterns(templates.power[:, columns])
        known = angles_deg, amplitudes[:, columns]
        return [Fold(power_db, LoggedCodebook(names, prior, *common, patterns=known))]
    note(f"{table.path}: with nothing learned, neighbouring columns are neighbouring beams.")
    return [Fold(power_db, LoggedCodebook(names, Prior.of_lobes(len(names)), *common))]


def _note_what_was_taken(*tables: BeamTable) -> None:
    for table in tables:
        for assumed in table.notes():
            note(assumed)
    if len(tables[-1].names) < len(tables[0].names):
        note(f"{tables[-1]} They are not all of the beams, so loss is against the best of them.")


def _apart(power_db: Real, templates: Templates, columns: Ints) -> list[tuple[Real, Readings]]:
    """Pair stretches of the log with sweeps to learn from that are not among them."""
    learned = templates.source.readings
    learned_db = learned.power_db[:, columns]

    def without(part_db: Real) -> Real:
        scored = set(map(_identity, part_db))
        return learned_db.compress([_identity(row) not in scored for row in learned_db], axis=0)

    parts = [power_db]
    if shared := len(learned_db) - len(without(power_db)):
        # Sweeps next in time are nearly copies, so the log is cut in two, not dealt out.
        parts = [half for half in np.array_split(power_db, 2) if len(half)]
        note(
            f"{templates.source.path} shares {shared:,} sweeps with the log, so each half of the "
            "log is scored without learning from its own."
        )
    pairs = [(part_db, replace(learned, power_db=without(part_db))) for part_db in parts]
    if not all(len(others.power_db) for _, others in pairs):
        raise InputError(
            f"{templates.source.path} holds only the sweeps that would be scored. Learn from "
            "others, or leave out --learn."
        )
    return pairs


def _identity(sweep_db: Real) -> bytes:
    """A sweep is still itself at another level, or in single precision."""
    below_db = np.fmax.reduce(sweep_db) - sweep_db
    return bytes(np.nan_to_num(below_db.round(3), nan=-1))
