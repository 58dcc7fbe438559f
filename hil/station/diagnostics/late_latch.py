"""An array that applies each beam one command late."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception

LATE_LATCH = Alert(
    "late-latch",
    "A beam's level depends on the beam before it, so the array applies each one a command late "
    "and the soundings belong to other beams. Mend its latch, or set array.steer_twice = true "
    "(receive_array.steer_twice for a second array).",
    spoils=True,
)


def diagnose(reception: Reception) -> Iterator[Alert]:
    if reception.latches_late:
        yield LATE_LATCH
