"""The netCDF file of `hil measure`, as paths: those that it lists, and its diffuse remainder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hil.errors import InputError
from hil.files.source import Source, note, some
from hil.files.tables import Table

if TYPE_CHECKING:
    import xarray as xr

NAME = "a measured channel"
HOLDS = "paths"

FORMAT_KEY = "beamhil_format"
FORMAT_VERSION = 1
_ANGLES = ("angle_deg", "elevation_deg", "rx_angle_deg", "rx_elevation_deg")


def recognises(source: Source) -> bool:
    return source.head.startswith(b"\x89HDF") and source.path.is_file() and _is_ours(source.path)


def open_file(path: Path) -> "xr.Dataset":
    """Open one lazily, or say why this version cannot."""
    import xarray as xr

    if not recognises(Source(path)):
        raise InputError(f"{path} is not a file that `hil measure` wrote; give one.")
    with _naming_damage(path):
        return xr.open_dataset(path, engine="h5netcdf")


def read(source: Source) -> Table:
    with open_file(source.path) as opened, _naming_damage(source.path):
        series = opened if "snapshot" in opened.dims else opened.expand_dims("snapshot")
        return _table(source.path, series)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # h5py and xarray pass on whatever they meet
        raise InputError(
            f"{path} is damaged, cut short or edited: {error}. Give it as `hil measure` wrote it."
        ) from None


def _is_ours(path: Path) -> bool:
    import h5py

    with _naming_damage(path), h5py.File(path) as file:
        version = file.attrs.get(FORMAT_KEY)
    if version is not None and np.ravel(version).tolist() != [FORMAT_VERSION]:
        raise InputError(
            f"{path} has format {some(np.ravel(version))}, and this beamhil reads "
            f"{FORMAT_VERSION}. Install a newer one."
        )
    return version is not None


def _table(path: Path, measured: "xr.Dataset") -> Table:
    if "path_gain" not in measured:
        why = measured.attrs.get("left_out") or "Keep all of its variables."
        raise InputError(f"{path} has no path_gain, so it cannot be a channel. {why}")
    measured = measured.transpose("snapshot", ..., "rx_pol", "tx_pol")
    gains = measured["path_gain"].values
    listed = np.zeros(gains.shape[:2])
    columns = {
        name: measured[f"path_{name}"].values for name in _ANGLES if f"path_{name}" in measured
    }
    delay_ns = measured["path_delay_ns"].values if "path_delay_ns" in measured else listed
    if "diffuse_gain" in measured:  # its rays arrive with the strongest path
        gains = np.hstack([gains, measured["diffuse_gain"].values])
        rays = np.zeros((len(gains), measured.sizes["beam"]))
        delay_ns = np.hstack([delay_ns, rays])
        for name, angles in columns.items():
            columns[name] = np.hstack([angles, rays + measured[f"beam_{name}"].values])
    is_there = np.abs(gains).sum(axis=(2, 3)) > 0
    if not is_there.any():
        raise InputError(f"{path} holds no path, since the link was never detected. Measure again.")
    if len(empty := np.flatnonzero(~is_there.any(axis=1))):
        note(f"{path}: no link, so left out: snapshot {some(empty, 6)}.")
    first_ns = np.where(is_there, delay_ns, np.inf).min(axis=1, keepdims=True)
    columns = {
        name: each[is_there] for name, each in (columns | {"delay_ns": delay_ns - first_ns}).items()
    }
    for a, b in np.ndindex(gains.shape[2:]):
        pair = f"{measured['rx_pol'].values[a]}{measured['tx_pol'].values[b]}".lower()
        columns[f"{pair}_re"], columns[f"{pair}_im"] = (
            gains[is_there, a, b].real,
            gains[is_there, a, b].imag,
        )
    snapshots = np.nonzero(is_there)[0]
    return Table.of(path, {"snapshot": snapshots, **columns}, snapshots + 1)
