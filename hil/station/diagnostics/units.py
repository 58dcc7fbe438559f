"""A setting that looks as if it were in another unit."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception


def diagnose(reception: Reception) -> Iterator[Alert]:
    for text in reception.settings.unit_slips():
        yield Alert("unit-slip", text)
