"""Channels from a file of paths, as a ray tracer or a channel sounder gives them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.beams import ArrayModel
from hil.channel.paths import Paths
from hil.files.paths import PathTable, read_path_table
from hil.files.source import note, some
from hil.ndarrays import Flags, Ints, Real

_OUTAGE_AMPLITUDE = 1e-10


def read_path_file(
    path: str | Path,
    array: ArrayModel,
    boresight_deg: float = 0.0,
    rx_boresight_deg: float | None = None,
    *,
    as_drive: bool = False,
) -> list[Paths]:
    """Read a table `snapshot, angle_deg, delay_ns, vv_re, vv_im, ...`, or a ray tracer's file.

    The array faces the file's azimuth `boresight_deg`. In a ray tracer's scene, a receive array
    faces the opposite way unless `rx_boresight_deg` says otherwise. Paths behind either
    array are dropped.

    Returns the snapshots in file order, each scaled so that the mean of |H|^2 over pairs and
    the elements of `array` is 1/2, with delays counted from its first arrival. A drive has one
    scale instead, that of its median snapshot, and one with no path or no power is an outage.
    """
    file = read_path_table(path)
    rows_of: dict[float, list[int]] = {}
    for row, snapshot in enumerate(file.snapshot.tolist()):
        rows_of.setdefault(snapshot, []).append(row)
    magnitude = np.hypot.reduce(np.abs(file.gains).reshape(-1, 4), axis=1)
    strongest = np.array([rows[magnitude[rows].argmax()] for rows in rows_of.values()])

    if rx_boresight_deg is None:
        rx_boresight_deg = boresight_deg + 180 if file.in_scene else 0.0
    angles, in_front = dict(file.angles), np.ones(len(magnitude), bool)
    for end, (prefix, faces_deg) in enumerate((("", boresight_deg), ("rx_", rx_boresight_deg))):
        if (name := f"{prefix}angle_deg") in angles:
            angles[name] = _wrapped(angles[name] - faces_deg)
            if end < len(array.end_models):  # a lone antenna has no back
                in_front = _drop_behind(file, prefix, faces_deg, in_front, strongest)

    kept = {snapshot: [row for row in rows if in_front[row]] for snapshot, rows in rows_of.items()}
    if as_drive:
        return _drive(file, angles, [kept.get(number, []) for number in file.snapshots], array)
    if empty := [f"{snapshot:g}" for snapshot, rows in kept.items() if not rows]:
        note(f"{file.table.path}: no path in front, so left out: snapshot {some(empty, 6)}.")
    return [_snapshot(file, angles, rows, array) for rows in kept.values() if rows]


def _drop_behind(
    file: PathTable, prefix: str, faces_deg: float, kept: Flags, strongest: Ints
) -> Flags:
    """Return the paths that are still kept, and say which way the array should face, if another."""
    azimuth_deg = file.angles[f"{prefix}angle_deg"]
    behind = np.abs(_wrapped(azimuth_deg - faces_deg)) > 90
    left: Flags = kept & ~behind
    lost = strongest[behind[strongest]]
    array = f"the {'receive ' if prefix else ''}array, which faces {_wrapped(faces_deg):g} degrees"
    better_deg = _best_boresight_deg(azimuth_deg[strongest])
    if 0 < len(lost) <= np.sum(np.abs(_wrapped(azimuth_deg[strongest] - better_deg)) > 90):
        better_deg = _best_boresight_deg(azimuth_deg[lost])  # no one way serves them all
    advice = f"Set emulator.{prefix}boresight_deg={better_deg}"
    if not left.any():
        row = lost[0] if len(lost) else strongest[0]
        raise file.table.error(
            row,
            f"the strongest path's {prefix}angle_deg is {azimuth_deg[row]:g}, and every path is "
            f"behind {array}. {advice} to face it.",
        )
    if len(lost):
        note(
            f"{file.table.path}: in {len(lost)} of {len(strongest)} snapshots the strongest path "
            f"is behind {array}, and is dropped. {advice} to face it."
        )
    elif behind.any():
        note(f"{file.table.path}: dropped {behind.sum()} of {len(behind)} paths, behind {array}.")
    return left


def _best_boresight_deg(azimuth_deg: Real) -> int:
    """Return the whole degree that has the most of these azimuths well in front."""
    degrees = np.arange(-179, 181)
    seen, counts = np.unique(azimuth_deg.round(), return_counts=True)
    return int(degrees[(np.cos(np.radians(degrees[:, None] - seen)).clip(0) @ counts).argmax()])


def _wrapped(angle_deg: Real | float) -> Real:
    return np.where(np.abs(angle_deg) > 180, (angle_deg + 180) % 360 - 180, angle_deg)


def _snapshot(
    file: PathTable, angles: dict[str, Real], rows: list[int], array: ArrayModel
) -> Paths:
    paths = _paths(file, angles, rows, np.abs(file.gains[rows]).max())
    if not (power := _power(paths, array)) > 0:
        raise _no_power(file, rows[0])
    return replace(paths, gains=paths.gains / np.sqrt(2 * power))


def _drive(
    file: PathTable, angles: dict[str, Real], snapshots: list[list[int]], array: ArrayModel
) -> list[Paths]:
    peak = np.abs(file.gains).max()
    scenes = [_paths(file, angles, rows, peak) if rows else None for rows in snapshots]
    powers = np.array([_power(scene, array) if scene else 0.0 for scene in scenes])
    if not powers.any():
        raise _no_power(file, 0)
    scale = np.sqrt(2 * np.median(powers[powers > 0]))
    # An outage keeps the last paths, far below any noise, so that it can still be scored.
    last, drive = scenes[np.flatnonzero(powers)[0]], []
    for scene, power in zip(scenes, powers, strict=True):
        last = scene if power else last
        assert last is not None
        drive.append(replace(last, gains=last.gains / scale * (1 if power else _OUTAGE_AMPLITUDE)))
    return drive


def _paths(file: PathTable, angles: dict[str, Real], rows: list[int], peak: float) -> Paths:
    """Scaling by the `peak` first keeps the squares of gains in any unit within range."""
    return Paths(
        delay_s=file.delay_s[rows] - file.delay_s[rows].min(),
        gains=file.gains[rows] / (peak or 1.0),
        **{name: angle_deg[rows] for name, angle_deg in angles.items()},
    )


def _power(paths: Paths, array: ArrayModel) -> float:
    return float(np.mean(np.abs(paths.matrix(array)) ** 2))


def _no_power(file: PathTable, row: int) -> Exception:
    return file.table.error(
        row,
        f"snapshot {file.snapshot[row]:g} carries no power. Delete it, or save the gains "
        "with more digits if they were rounded to zero.",
    )
