"""Tables with a row for each element: the phase to add to it, as ADI's scripts keep them."""

import re

import numpy as np

from hil.errors import InputError
from hil.files.angles import in_radians, warn_of_radians
from hil.files.source import note, some
from hil.files.tables import Table, column_key
from hil.ndarrays import Real
from hil_drivers.wiring import POLARIZATIONS

_ELEMENT = re.compile(r"(element|elem|antenna|ant|channel|chan|ch)(id|index|no|number|#)?")
_PHASE = re.compile(r"(phase(cal|correction|corr)?|pcal|correction)(deg\w*|°|rad(ians?)?)?")
_POLARIZATION = re.compile(r"pol(ari[sz]ation)?")


def has_a_row_an_element(table: Table) -> bool:
    return _named(table, _ELEMENT) is not None


def corrections_of(table: Table) -> Real:
    """Read `element, phase_deg` and perhaps `polarization`. Returns (polarizations, N) degrees."""
    element, phase = _named(table, _ELEMENT) or "element", _named(table, _PHASE) or "phase_deg"
    phase_deg = table.check_range(phase, -1e6, 1e6)
    warn_of_radians(table, phase)
    if in_radians(table, phase):
        phase_deg = np.degrees(phase_deg)
    numbers = table.column(element)
    groups = [np.arange(len(numbers))]
    if polarization := _named(table, _POLARIZATION):
        labels = np.array([label.upper() for label in table.labels(polarization)])
        for row in np.flatnonzero(~np.isin(labels, [*POLARIZATIONS]))[:1]:
            raise table.error(row, f"{polarization} is {str(labels[row])!r}; give V or H.")
        groups = [np.flatnonzero(labels == name) for name in POLARIZATIONS if name in labels]

    count, first = max(map(len, groups)), int(numbers.min() == 1)
    for rows in groups:
        if sorted(numbers[rows]) != list(range(first, first + count)):
            listed = some((f"{number:g}" for number in numbers[rows]), 9)
            raise InputError(
                f"{table.path} has rows for {element} {listed}. "
                "Give one for each element, counted from 0 or 1, and for V and H a column "
                "polarization. A response against angle needs angle_deg, e0_re, e0_im, ..."
            )
    if unused := [name for name in table.names if name not in (element, phase, polarization)]:
        note(f"{table.path}: only the phases are corrected, so ignored: {some(unused)}.")
    return np.array([phase_deg[rows[np.argsort(numbers[rows])]] for rows in groups])


def _named(table: Table, pattern: re.Pattern[str]) -> str | None:
    return next((name for name in table.names if pattern.fullmatch(column_key(name))), None)
