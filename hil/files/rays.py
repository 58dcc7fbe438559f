"""What ray tracers' files share: angles in the scene's own frame, and no polarization."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.files.source import Source, note, some
from hil.files.tables import Table
from hil.files.tables.cells import plain
from hil.ndarrays import Real

MAX_RAY_FILE_BYTES = 2**29
NOMINAL_CARRIER_HZ = 60e9
"""Turns a delay into a phase, for files that give neither that phase nor their carrier."""

_MAX_GAIN_DB = 1000


class Ray(NamedTuple):
    """Azimuths (aod, aoa) run from +x toward +y, and zenith angles (zod, zoa) down from +z."""

    line: int
    snapshot: int
    delay_s: float
    gain_db: float
    phase_rad: float
    aod_deg: float
    zod_deg: float
    aoa_deg: float
    zoa_deg: float


def path_table(path: Path, rays: Sequence[Ray] | Real, carrier_hz: float = 0.0) -> Table:
    """Return our table of paths, with the same gain on VV and HH.

    Given `carrier_hz`, the phase that it gains on the way is added to each ray's own.
    """
    if not len(rays):
        raise InputError(f"{path} holds no path. Trace a scene in which the receiver is reached.")
    values = np.array(rays, dtype=float)
    given = Table.of(path, dict(zip(Ray._fields, values.T, strict=True)), values[:, 0])
    for row, field in np.argwhere(~np.isfinite(values))[:1]:
        raise given.error(row, f"a path's {Ray._fields[field]} is not finite; delete the path.")
    delay_s = given.check_range("delay_s", 0, 1)
    # Without it, a floor's echo would always meet the direct path in antiphase.
    phase_rad = given.column("phase_rad") - 2 * np.pi * carrier_hz * delay_s
    gain_db = given.check_range("gain_db", -_MAX_GAIN_DB, _MAX_GAIN_DB)
    gain = 10 ** (gain_db / 20) * np.exp(1j * phase_rad)
    kept = ("snapshot", "aod_deg", "zod_deg", "aoa_deg", "zoa_deg")
    columns = {name: given.column(name) for name in kept} | {"delay_ns": delay_s * 1e9}
    for pair in ("vv", "hh"):
        columns |= {f"{pair}_re": gain.real, f"{pair}_im": gain.imag}
    return Table.of(path, columns, given.lines)


def assumed_carrier_hz(path: Path) -> float:
    note(
        f"{path} gives neither the phase of propagation nor the carrier, so that phase is added "
        f"for {NOMINAL_CARRIER_HZ / 1e9:g} GHz."
    )
    return NOMINAL_CARRIER_HZ


def note_unreached(path: Path, what: str, numbers: Sequence[int]) -> None:
    if numbers:
        note(f"{path}: no paths, so left out: {what} {some(numbers, 6)}.")


class Lines:
    """Hands out the lines of a ray tracer's text, past blank ones and `#` comments."""

    def __init__(self, source: Source, text: str) -> None:
        self._path = source.path
        self._rows = self._split(text)
        self._next = next(self._rows, None)
        self.line = 0
        """Of the last one that was taken."""

    def __bool__(self) -> bool:
        return self._next is not None

    def take(self, what: str) -> list[str]:
        if self._next is None:
            raise InputError(f"{self._path} ends before {what}. It was cut short; copy it again.")
        (self.line, cells), self._next = self._next, next(self._rows, None)
        return cells

    def numbers(self, what: str, *lengths: int) -> list[float]:
        cells = self.take(what)
        try:
            if len(cells) in lengths:
                return list(map(float, cells))
        except ValueError:
            pass
        raise self.error(f"{what}, as {' or '.join(map(str, lengths))} number(s)")

    def count(self, what: str, number: float) -> int:
        if not (0 <= number < 2**31 and number.is_integer()):
            raise self.error(f"{what}, as a whole number")
        return int(number)

    def error(self, expected: str) -> InputError:
        return InputError(
            f"{self._path}, line {self.line} should hold {expected}. "
            "Give the file as the ray tracer wrote it, with decimal points."
        )

    @staticmethod
    def _split(text: str) -> Iterator[tuple[int, list[str]]]:
        for line, match in enumerate(re.finditer(r".*\n|.+", plain(text)), start=1):
            cells = re.findall(r'[^\s,;"]+', match[0])
            if cells and not cells[0].startswith("#"):
                yield line, cells
