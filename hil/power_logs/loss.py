"""How much is lost by sounding fewer beams, measured on sweeps that sounded them all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.ndarrays import Flags, Ints, Real
from hil.power_logs.choice import NO_BEAM, choose_beams
from hil.power_logs.readings import Readings

_MOST_SWEEPS = 2000


@dataclass(frozen=True, eq=False)
class LossCurve:
    """Mean loss against each sweep's strongest reading, for each number of beams sounded."""

    soundings: Ints
    estimated_db: Real
    strongest_db: Real
    """Of picking the strongest sounded beam."""


def sounding_counts(beams: int) -> Ints:
    """Return 2, 3, 4, 6, 8, 12, ... up to every beam."""
    counts = np.outer(2 ** np.arange(beams.bit_length()), [2, 3]).ravel()
    return np.append(counts[counts < beams], beams)


def evenly_spread(count: int, beams: int) -> Ints:
    return ((np.arange(count) + 0.5) * beams / count).astype(np.int64)


def losses_db(power_db: Real, useful: Flags) -> Real:
    """Return what each pick would lose against the best useful beam of its sweep.

    One that was missed in the log, or may not be picked, is charged as the sweep's weakest.
    """
    weakest_db = np.nanmin(power_db, axis=1, keepdims=True)
    truth_db = np.where(np.isnan(power_db) | ~useful, weakest_db, power_db)
    loss_db: Real = (truth_db.max(axis=1, keepdims=True) - truth_db).round(9)
    return loss_db


def loss_curve(
    full: Readings,
    templates: Real,
    advance: Callable[[int], None] = lambda _counts: None,
    probes: Flags | None = None,
) -> LossCurve:
    """Hide all but some evenly spaced beams of full sweeps, and estimate from those."""
    power_db = full.power_db[~np.isnan(full.power_db).all(axis=1)]
    power_db = power_db[:: 1 + len(power_db) // _MOST_SWEEPS]
    sweeps, beams = np.arange(len(power_db)), power_db.shape[1]
    useful = np.ones(beams, bool) if probes is None else ~probes
    loss_db = losses_db(power_db, useful)

    counts = sounding_counts(beams)
    means_db = []
    for count in counts:
        sounded = evenly_spread(count, beams)
        tried = sounded[useful[sounded]] if useful[sounded].any() else np.flatnonzero(useful)[:1]
        strongest = tried[np.nan_to_num(power_db[:, tried], nan=-np.inf).argmax(axis=1)]
        readings = Readings(power_db[:, sounded], full.floors_db)
        chosen = choose_beams(readings, sounded, templates, probes=probes)
        estimated = np.where(chosen.beam == NO_BEAM, strongest, chosen.beam)
        means_db.append([loss_db[sweeps, picks].mean() for picks in (estimated, strongest)])
        advance(1)
    return LossCurve(counts, *np.transpose(means_db))
