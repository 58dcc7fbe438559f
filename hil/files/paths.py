"""Tables of paths, with angles from each array's broadside or in a ray tracer's scene.

A column's name states its unit and its zero, and its values are checked against both.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.files.angles import degrees_of, in_radians, looks_like_radians, warn_of_radians
from hil.files.formats import read_any
from hil.files.source import note, some
from hil.files.tables import Table
from hil.ndarrays import Complex, Flags, Real

_PAIRS = ("vv", "vh", "hv", "hh")  # receive polarization, then transmit
_DELAY_UNITS_S = {"ns": 1e-9, "us": 1e-6, "s": 1.0}
_LONGEST_DELAY_S = 1.0
_SHORTEST_SPAN_S = 1e-13  # 0.03 mm of air; 0.1 ms, if seconds were taken for nanoseconds
_STEEP_DEG = 45  # nearer to the zenith than to the horizon
_TOO_STEEP_DEG = 75  # where an array that faces the horizon radiates next to nothing


@dataclass(frozen=True, eq=False)
class PathTable:
    """A row for each path. Azimuths count from the file's own zero, elevations up."""

    table: Table
    snapshot: Real
    delay_s: Real
    gains: Complex
    """(paths, 2, 2)."""
    angles: dict[str, Real]
    """Those that the file gives, by their names in `Paths`."""
    in_scene: bool
    """Whether both ends' azimuths count from the scene's +x, and not from each broadside."""
    snapshots: list[float]
    """In the order of the file, with those that hold only padding."""


def read_path_table(path: str | Path) -> PathTable:
    table = read_any(path, "paths")
    in_scene = bool(_angle_column(table, "aod")) and not _angle_column(table, "angle")
    given = [pair for pair in _PAIRS if f"{pair}_re" in table or f"{pair}_im" in table] or ["vv"]
    table.place(_angle_column(table, "aod" if in_scene else "angle") or "angle_deg")
    numbers = table.values[:, table.place("snapshot")]
    snapshots = list(dict.fromkeys(numbers[~np.isnan(numbers)].tolist()))
    table = _without_padding(table, [f"{pair}_{part}" for pair in given for part in ("re", "im")])
    angles = _angles(table, in_scene)
    delay_s = _delays_s(table)

    gains = np.zeros((len(delay_s), len(_PAIRS)), complex)
    for pair in given:
        gains[:, _PAIRS.index(pair)] = table.columns([f"{pair}_re", f"{pair}_im"]) @ [1, 1j]
    if len(given) < len(_PAIRS) and not in_scene:
        missing = (pair for pair in _PAIRS if pair not in given)
        note(f"{table.path}: no columns, so taken as zero: {some(missing)}.")
    snapshot = table.column("snapshot")
    return PathTable(table, snapshot, delay_s, gains.reshape(-1, 2, 2), angles, in_scene, snapshots)


def _without_padding(table: Table, gain_columns: list[str]) -> Table:
    """Drop the rows that only fill a snapshot up to the others' length: they have no gain."""
    delay, snapshot = (table.values[:, table.place(n)] for n in (_delay_column(table), "snapshot"))
    gains = table.values[:, [table.place(name) for name in gain_columns]]
    silent = ~np.nan_to_num(gains).any(axis=1)
    # With a delay, a row of no gain may be a path that was rounded away, or left unfilled.
    beside_a_path = np.isin(snapshot, snapshot[~silent]) & ~np.isnan(gains).any(axis=1)
    padding: Flags = silent & (beside_a_path | ~(delay > 0))
    if padding.all():
        raise table.error(0, "no power is in this path or any other. Save the gains with it.")
    if padding.any():
        note(f"{table.path}: rows with no gain are taken as padding: {padding.sum():,} of them.")
    if len(empty := np.setdiff1d(snapshot[padding & ~np.isnan(snapshot)], snapshot[~padding])):
        listed = some((f"{number:g}" for number in empty), 6)
        note(f"{table.path}: no paths, so left out: snapshot {listed}. To a track it is an outage.")
    return table.rows(~padding)


def _delay_column(table: Table) -> str:
    return next((f"delay_{u}" for u in _DELAY_UNITS_S if f"delay_{u}" in table), "delay_ns")


def _delays_s(table: Table) -> Real:
    name = _delay_column(table)
    unit_s = _DELAY_UNITS_S[name.removeprefix("delay_")]
    delay_s = table.check_range(name, 0, _LONGEST_DELAY_S / unit_s) * unit_s
    if 0 < delay_s.max() < _SHORTEST_SPAN_S:
        raise table.error(
            delay_s.argmax(),
            f"the longest {name} is {delay_s.max() / unit_s:g}, so the delays look like seconds. "
            "If they are, name the column delay_s.",
        )
    return delay_s


def _angle_column(table: Table, stem: str) -> str | None:
    return next((name for name in (f"{stem}_deg", f"{stem}_rad") if name in table), None)


def _angles(table: Table, in_scene: bool) -> dict[str, Real]:
    angles: dict[str, Real] = {}
    azimuths: list[str] = []
    upward: dict[str, Real] = {}
    for end, scene_azimuth, scene_zenith in (("", "aod", "zod"), ("rx_", "aoa", "zoa")):
        azimuth = _angle_column(table, scene_azimuth if in_scene else f"{end}angle")
        zenith = _angle_column(table, scene_zenith if in_scene else f"{end}zenith")
        elevation = _angle_column(table, f"{end}elevation")
        over = np.zeros(len(table.lines), bool)
        if zenith:
            # Rays that are scattered about one near the zenith may pass over it.
            up_deg = (270 - degrees_of(table, zenith)) % 360 - 180
            over = np.abs(up_deg) > 90
            upward[zenith] = np.where(over, np.copysign(180, up_deg) - up_deg, up_deg)
        elif elevation:
            upward[elevation] = _elevations_deg(table, elevation)
        if azimuth:
            azimuths.append(azimuth)
            angles[f"{end}angle_deg"] = degrees_of(table, azimuth, 1 + in_scene) + 180 * over
        if name := zenith or elevation:
            angles[f"{end}elevation_deg"] = upward[name]
    _check_not_overhead(table, upward, azimuths)
    for name in azimuths:
        warn_of_radians(table, name)
    return angles


def _elevations_deg(table: Table, name: str) -> Real:
    elevation_deg = degrees_of(table, name)
    for row in np.flatnonzero(np.abs(elevation_deg) > 90.02)[:1]:
        raise table.error(
            row,
            f"{name} is {table.column(name)[row]:g}; give -90 to 90 degrees, up from the horizon. "
            f"If it counts from the zenith, name it {_other_zero(name)}.",
        )
    return elevation_deg


def _check_not_overhead(table: Table, upward: dict[str, Real], azimuths: list[str]) -> None:
    """Paths near the horizon seem to go straight up, at both ends, if a convention is mistaken."""
    steepness_deg = min((np.median(up_deg) for up_deg in upward.values()), default=0)
    if steepness_deg <= _STEEP_DEG:
        return
    name = next(iter(upward))
    if all(looks_like_radians(table, each) for each in upward) and table.column(name).min() >= 0:
        renamed = (n.replace("_deg", "_rad") for n in (*azimuths, *upward))
        cause = f"If the angles are in radians, name the columns {some(renamed)}."
    else:
        cause = (
            f"If {name} counts from the {'zenith' if 'elevation' in name else 'horizon'}"
            f"{', in radians' * in_radians(table, name)}, name it {_other_zero(name)}."
        )
    doubt = f"by {name}, most paths are within {90 - steepness_deg:.2g} degrees of straight up."
    if steepness_deg > _TOO_STEEP_DEG:
        raise table.error(
            0, f"{doubt} {cause} For an array that faces up, count from its own broadside."
        )
    note(f"{table.path}: {doubt} {cause}")


def _other_zero(name: str) -> str:
    """Return the column that counts from the zenith where this counts from the horizon, or back."""
    stem, _, unit = name.rpartition("_")
    end = "rx_" if stem.startswith("rx_") or stem == "zoa" else ""
    return f"{end}{'zenith' if 'elevation' in stem else 'elevation'}_{unit}"
