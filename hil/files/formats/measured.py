"""The netCDF file of `hil measure`, as paths: those that it lists, and its diffuse remainder."""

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


def check_measured(path: Path) -> None:
    """Refuse a file that this version cannot read as one of `hil measure`."""
    if not recognises(Source(path)):
        raise InputError(f"{path} is not a file that `hil measure` wrote; give one.")


def read(source: Source) -> Table:
    import xarray as xr

    try:
        with xr.open_dataset(source.path, engine="h5netcdf") as opened:
            return _table(
                source.path, opened if "snapshot" in opened.dims else opened.expand_dims("snapshot")
            )
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{source.path} is damaged or incomplete: {error}. Measure again."
        ) from None


def _is_ours(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path) as file:
            version = file.attrs.get(FORMAT_KEY)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}. Copy it again.") from None
    if version is not None and np.ravel(version).tolist() != [FORMAT_VERSION]:
        raise InputError(
            f"{path} has format {some(np.ravel(version))}, and this beamhil reads "
            f"{FORMAT_VERSION}. Install a newer one."
        )
    return version is not None


def _table(path: Path, measured: "xr.Dataset") -> Table:
    if "path_gain" not in measured:
        raise InputError(f"{path} cannot be a channel. {measured.attrs['left_out']}")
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
