"""A netCDF file that grows by a snapshot at a time, and is whole whenever the writer is killed.

HDF5 has no journal, so a file that is being changed may not survive. There are therefore two: the
hidden one is brought up to date and closed, and then they swap names.
"""

import os
import shutil
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from hil.errors import InputError, RunError
from hil.files.text import check_writable
from hil.measuring.dataset import Variables, as_dataset, snapshot_variables
from hil.measuring.snapshot import Snapshot
from hil.settings.bench import BenchSettings


def check_out_path(path: str | Path, overwrite: bool) -> Path:
    target = check_writable(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a plain file; give the name of one to write.")
    if target.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    return target.resolve()


class SeriesFile:
    """For a `with` block. An old file of that name stays until the first snapshot is in."""

    def __init__(self, path: str | Path, settings: BenchSettings, overwrite: bool = False) -> None:
        self._path = check_out_path(path, overwrite)
        self._settings = settings
        self._twin, self._spare = (
            self._path.with_name(f".{self._path.name}.{role}") for role in ("next", "last")
        )
        self._last: Variables = {}
        self._count = 0
        self.close()  # of what a killed run left

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        for draft in (self._twin, self._spare):
            draft.unlink(missing_ok=True)

    def append(self, snapshot: Snapshot) -> None:
        row = snapshot_variables(snapshot)
        try:
            if not self._count:
                self._begin(row, snapshot)
            elif self._is_twin_free():
                self._extend(self._last, row)
            else:
                self._twin.unlink(missing_ok=True)
                shutil.copyfile(self._path, self._twin)
                self._extend(row)
            self._swap()
        except (OSError, RuntimeError) as error:  # h5py raises the second on closing a full disk
            raise RunError(
                f"cannot write {self._path}: {getattr(error, 'strerror', None) or error}. It keeps "
                f"{self._count} snapshots. Free some space or choose another place."
            ) from error
        self._last, self._count = row, self._count + 1

    def _begin(self, row: Variables, snapshot: Snapshot) -> None:
        first = as_dataset([row], snapshot.layout, self._settings)
        for variable in first.variables.values():
            if variable.dims[:1] == ("snapshot",):  # or an append would rewrite a shared chunk
                variable.encoding["chunksizes"] = (
                    max(512 // variable.size, 1),
                    *variable.shape[1:],
                )
        first.to_netcdf(self._twin, engine="h5netcdf", unlimited_dims=["snapshot"])

    def _is_twin_free(self) -> bool:
        """A reader that opened the file a snapshot ago still holds it, and may keep it."""
        try:
            h5py.File(self._twin, "r+").close()
        except OSError:
            return False
        return True

    def _extend(self, *rows: Variables) -> None:
        with h5py.File(self._twin, "r+") as file:
            count = self._count + 1
            columns = {
                name: [row[name][1] for row in rows] for name in rows[0] if name != "angle_deg"
            }
            for name, values in (columns | {"snapshot": range(count - len(rows), count)}).items():
                stored = file[name]
                stored.resize(count, axis=0)
                stored[-len(rows) :] = np.array(values, stored.dtype)

    def _swap(self) -> None:
        with self._twin.open("r+b") as file:
            os.fsync(file.fileno())
        try:
            if self._count:
                self._spare.hardlink_to(self._path)
        except OSError:
            pass  # on a disk without hard links, the twin is copied afresh each time
        self._twin.replace(self._path)
        if self._spare.exists():
            self._spare.replace(self._twin)
