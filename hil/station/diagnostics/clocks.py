"""Clocks that are said to be locked, and are not."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception


def diagnose(reception: Reception) -> Iterator[Alert]:
    settings, runs_free = reception.settings, bool(reception.link and reception.link.runs_free)
    # Dropped samples look like a jump of the carrier, and have a warning of their own.
    if settings.clock == "free" or reception.slipped_captures:
        return
    if not (runs_free or reception.phase_moved):
        return
    evidence = (
        "the carriers of the two ends differ"
        if runs_free
        else "the carrier phase moved during the sweep"
    )
    remedy = (
        "followed the phase from the syncs"
        if settings.sweep == "burst"
        else "used the non-coherent estimator"
    )
    yield Alert(
        "clocks-not-locked",
        f'The bench says clock = "locked", but {evidence}, so the receiver {remedy}. '
        'Check the shared reference, or set clock = "free".',
    )
