"""Tables of each element's complex response against angle."""

import re
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.angles import in_radians, one_cut, rising_angles, warn_of_radians
from hil.files.formats import read_any
from hil.files.source import note, some
from hil.files.tables import Table, column_key
from hil.ndarrays import Complex, Real

__all__ = ["read_response", "response_of", "rising_angles"]

_PARTS = {
    "re": "re|real",
    "im": "im|imag",
    "db": "(?:mag|gain|amp|amplitude)?dbi?",
    "mag": "mag|amp|amplitude|abs",
    "deg": "phase|(?:phase)?deg",
    "rad": "(?:phase)?rad",
}
_ELEMENT = re.compile(r"(?:element|elem|el|e|ant|ch)?0*(\d{1,5})")
_LEAST_GAIN, _MOST_GAIN = 0.1, 10


def read_response(path: str | Path) -> tuple[Real, Complex]:
    """Read the columns `angle_deg, e0_re, e0_im, e1_re, ...`, or a chamber's names for them.

    Returns the angles in front of the array in rising order, and the response (angles, N).
    """
    return response_of(read_any(path, "a calibration"))


def response_of(table: Table) -> tuple[Real, Complex]:
    table, angle = one_cut(table)
    angles_deg, order = rising_angles(table, angle)
    table = table.rows(order)
    response = _values(table)
    in_front, whole = np.abs(angles_deg) <= 90.01, np.isfinite(response).all(axis=1)
    if not in_front.all():
        note(f"{table.path}: skipped {np.sum(~in_front)} rows at angles past 90 degrees.")
    if not whole.all():
        note(f"{table.path}: skipped for a gap: line {some(np.sort(table.lines[~whole]), 6)}.")
    kept = in_front & whole
    for row in np.flatnonzero(kept & ~response.any(axis=1))[:1]:
        raise table.error(row, "every element's response is zero; delete the row.")
    if kept.sum() < 2:
        raise InputError(
            f"{table.path} has fewer than two whole rows within 90 degrees of broadside. "
            f"Count {angle} from broadside, and fill in the gaps."
        )
    return angles_deg[kept].clip(-90, 90), _as_gains(table.path, response[kept])


def _values(table: Table) -> Complex:
    found = {part: name for name in table.names if (part := _part_of(name))}
    numbers = {number for number, _ in found}
    first = 1 if numbers and 0 not in numbers else 0
    elements = range(first, max(first + 1, *numbers, 0) + 1)
    given = {part for _, part in found}

    def names(part: str) -> list[str]:
        return [found.get((n, part), f"e{n}_{part}") for n in elements]

    def columns(part: str) -> Real:
        return table.columns(names(part), allow_empty=True)

    if given & {"re", "im"} or not given & {"deg", "rad"}:
        return columns("re") + 1j * columns("im")
    phase, level = "rad" if "rad" in given else "deg", "db" if "db" in given else "mag"
    warn_of_radians(table, *names(phase))
    is_rad = [phase == "rad" or in_radians(table, name) for name in names(phase)]
    phase_rad = np.where(is_rad, columns(phase), np.radians(columns(phase)))
    is_db = [level == "db" or table.unit(name).startswith("db") for name in names(level)]
    magnitude = np.where(is_db, 10 ** (columns(level).clip(-600, 600) / 20), columns(level))
    for row, column in np.argwhere(magnitude < 0)[:1]:
        raise table.error(
            row,
            f"{names(level)[column]} is {magnitude[row, column]:g}, and no magnitude is negative. "
            "If the columns are in dB, name them e0_db, e1_db, ...",
        )
    return np.asarray(magnitude * np.exp(1j * phase_rad), complex)


def _part_of(name: str) -> tuple[int, str] | None:
    """`e3_re`, `re03` and `Real (el 3)` are all (3, "re")."""
    key = column_key(name)
    if element := next((e for e in _ELEMENT.finditer(key)), None):
        # The `e` of `re03` and of `phase3` is not the element's.
        for rest in (key.replace(element[0], "", 1), re.sub(r"\d+", "", key, count=1)):
            for part, spellings in _PARTS.items():
                if re.fullmatch(spellings, rest):
                    return int(element[1]), part
    return None


def _as_gains(path: Path, response: Complex) -> Complex:
    """Bring a converter's counts, or a chamber's S21, to a mean power of 1."""
    peak = np.abs(response.view(float)).max()
    level = peak * np.sqrt(np.mean(np.abs(response / peak) ** 2))
    if _LEAST_GAIN <= level <= _MOST_GAIN:
        return response
    note(f"{path}: the response is in raw units, so it is divided by its RMS, {level:.4g}.")
    gains: Complex = response / level
    return gains
