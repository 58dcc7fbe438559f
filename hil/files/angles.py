"""The angle column of a pattern or a response, under the names and units that tools give it."""

import re

import numpy as np

from hil.errors import InputError
from hil.files.source import note, some
from hil.files.tables import Table, column_key, without_unit
from hil.ndarrays import Ints, Real

_TURN_RAD = 6.3  # as it may have been rounded
_UNIT = r"(in)?/?(deg\w*|°|rad(ians?)?)?"
_AZIMUTH = re.compile(rf"(angle|(pan|az|azi|azim|azimuth)(angle)?){_UNIT}")
_ELEVATION = re.compile(rf"(tilt|el|elev|elevation)(angle)?{_UNIT}")
_SPHERICAL = re.compile(rf"(theta|phi|θ|φ){_UNIT}")


def angle_columns(table: Table) -> list[str]:
    kinds = (_AZIMUTH, _ELEVATION, _SPHERICAL)
    return [name for name in table.names if any(kind.fullmatch(_key(name)) for kind in kinds)]


def one_cut(table: Table) -> tuple[Table, str]:
    """Return the rows of one cut through a pattern, and the column of its angles."""
    names = angle_columns(table)
    if not names:
        table.place("angle_deg")
    varying = [name for name in names if np.ptp(table.column(name))] or names[:1]
    azimuths = [name for name in varying if _AZIMUTH.fullmatch(_key(name))]
    elevations = [name for name in varying if _ELEVATION.fullmatch(_key(name))]
    if "angle_deg" in table:
        ours = table.names[table.place("angle_deg")]
        if len(np.unique(table.column(ours))) == len(table.lines):
            return table, ours
    if len(varying) == 1:
        return table, varying[0]
    if len(varying) == 2 and len(azimuths) == len(elevations) == 1:
        elevation = table.column(elevations[0])
        # Past 90 degrees and never below 0, it can only count from the zenith.
        up_deg = degrees_of(table, elevations[0])
        horizon_deg = 90 if up_deg.min() >= 0 and up_deg.max() > 90.01 else 0
        level = elevation[np.abs(up_deg - horizon_deg).argmin()]
        note(f"{table.path.parent}: of patterns over two angles, took {elevations[0]} {level:g}.")
        return table.rows(elevation == level), azimuths[0]
    raise InputError(
        f"{table.path} has more than one angle that varies: {some(varying)}. Keep the rows of one "
        "cut through the plane in which the array steers, and name its column angle_deg."
    )


def in_radians(table: Table, name: str) -> bool:
    """Whether a column's name or unit says so."""
    return table.unit(name).startswith("rad") or bool(re.search("rad(ians?)?$", column_key(name)))


def degrees_of(table: Table, name: str, turns: int = 1) -> Real:
    """Return a column of angles in degrees. Those past half a turn are counted the other way."""
    if in_radians(table, name):
        limit = turns * _TURN_RAD
        angles_deg = np.degrees(table.check_range(name, -limit, limit)).round(9)
    else:
        angles_deg = table.check_range(name, -turns * 360, turns * 360)
    wrapped: Real = np.where(np.abs(angles_deg) > 180, (angles_deg + 180) % 360 - 180, angles_deg)
    return wrapped


def looks_like_radians(table: Table, *names: str) -> bool:
    """Whether columns that are read as degrees hold fractions, and stay within 2 pi of 0."""
    values = np.nan_to_num(table.columns(names, allow_empty=True))
    stated = any(in_radians(table, name) for name in names)
    return not stated and bool(np.abs(values).max() <= _TURN_RAD and np.any(values % 1))


def warn_of_radians(table: Table, *names: str) -> None:
    if looks_like_radians(table, *names):
        stem = re.sub(r"(?i)[\s_]*(deg\w*|°)$", "", without_unit(names[0]))
        note(
            f"{table.path}: {some(names)} stays within 2 pi of 0, so it looks like radians, but is "
            f"read as degrees. If it is in radians, say so in the name, as in {stem}_rad."
        )


def rising_angles(table: Table, name: str = "angle_deg") -> tuple[Real, Ints]:
    """Return a table's distinct angles in degrees in rising order, and the rows they are in."""
    given, angles_deg = table.column(name), degrees_of(table, name)
    order = np.lexsort((np.abs(given), angles_deg))
    for row in order[1:][np.diff(given[order]) == 0][:1]:
        raise table.error(
            row,
            f"{name} {given[row]:g} comes twice; keep one row for it, of one frequency and cut.",
        )
    order = order[np.diff(angles_deg[order], prepend=-np.inf) > 0.01 * _is_full_turn(angles_deg)]
    if len(order) < 2:
        raise InputError(f"{table.path} has one angle; give a row for each of at least two.")
    warn_of_radians(table, name)
    if angles_deg.min() >= 0 and np.median(angles_deg[order]) > 60 and angles_deg.max() > 90.01:
        note(
            f"{table.path}: {name} runs from {angles_deg.min():g} to {angles_deg.max():g}, and is "
            "read from broadside. If it counts from the zenith or the array's axis, subtract 90."
        )
    return angles_deg[order], order


def _is_full_turn(angles_deg: Real) -> bool:
    """A full turn may end where it began, give or take the rounding of 2 pi."""
    return bool(np.ptp(angles_deg) > 270)


def _key(name: str) -> str:
    return column_key(without_unit(name))
