"""A DeepMIMO 4 scenario: a folder with a matrix of users by paths for each quantity and link.

Names and units are those of DeepMIMO's `consts.py`, `utils/scenarios.py` and converters.
"""

import re
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.formats import matlab, numpy_array
from hil.files.rays import note_unreached, path_table
from hil.files.source import Source, note, some
from hil.files.tables import Table
from hil.ndarrays import Flags, Ints, Real

NAME = "a DeepMIMO scenario"
HOLDS = "paths"

# In the order of a `Ray`. Power is in dBW, phase in degrees, and elevation counts from the zenith.
_KEYS = ("delay", "power", "phase", "aod_az", "aod_el", "aoa_az", "aoa_el")
_FILE = re.compile(r"([a-z_]+)_(t\d+_tx\d+_r\d+)\.(npz|npy|mat)")
_USERS = re.compile(r"(?:^|,)(\d{1,9})-(\d{1,9})$")
_MOST_USERS = 10_000


def recognises(source: Source) -> bool:
    """The folder, its params.json, or any one of its matrices."""
    if source.path.is_dir():
        return (source.path / "params.json").is_file() or bool(_links(source.path))
    named = source.path.name == "params.json" or _FILE.fullmatch(source.path.name)
    return bool(named and _links(source.path.parent))


def read(source: Source) -> Table:
    folder = source.path if source.path.is_dir() else source.path.parent
    link = _chosen_link(source, folder)
    matrices = [_matrix(folder, key, link) for key in _KEYS]
    if len({matrix.shape for matrix in matrices}) > 1:
        shapes = (f"{key} {m.shape}" for key, m in zip(_KEYS, matrices, strict=True))
        raise InputError(
            f"{folder}: the matrices of {link} differ in shape: {some(shapes, 7)}. "
            "Unpack the scenario again, into an empty folder."
        )
    is_path: Flags = matrices[_KEYS.index("power")] > -np.inf  # not the padding, which is NaN
    users = _chosen_users(source, np.flatnonzero(is_path.any(axis=1)), len(is_path))
    rows, paths = is_path[users].nonzero()
    delay_s, power_dbw, phase_deg, *angles_deg = (m[users[rows], paths] for m in matrices)
    rays = (users[rows] + 1, users[rows], delay_s, power_dbw, np.radians(phase_deg), *angles_deg)
    return path_table(folder, np.column_stack(rays))


def _links(folder: Path) -> dict[str, int]:
    """Return the bytes of each link's powers, by names such as `t001_tx000_r000`."""
    found = ((file, _FILE.fullmatch(file.name)) for file in sorted(folder.glob("power_t*")))
    return {name[2]: file.stat().st_size for file, name in found if name and file.is_file()}


def _chosen_link(source: Source, folder: Path) -> str:
    links = _links(folder)
    if not links:
        scenes = sorted({file.parent for file in folder.glob("*/power_t*")})
        raise InputError(
            f"{folder} has a folder for each scene. Name one, as in {scenes[0]}"
            if scenes
            else f"{folder} has no file such as power_t001_tx000_r000.npz. Give the folder of a "
            "whole scenario of DeepMIMO 4."
        )
    in_file_name = _FILE.fullmatch(source.path.name)
    if named := _USERS.sub("", source.part) or (in_file_name and in_file_name[2]):
        return Source(folder, named).choose(list(links), "link")
    # Links between base stations have one receiver, and the grid of users has thousands.
    largest = max(links, key=links.__getitem__)
    if others := [link for link in links if link != largest]:
        note(
            f"{folder}: took the largest link, {largest}, and not {some(others)}. "
            f"Name another as in {folder}:{others[0]}"
        )
    return largest


def _chosen_users(source: Source, reached: Ints, count: int) -> Ints:
    named = _USERS.search(source.part)
    first, last = map(int, named.groups()) if named else (0, count - 1)
    if named and not first <= last < count:
        raise InputError(f"{source.path} has users 0-{count - 1}; name a range among them.")
    users: Ints = reached[(first <= reached) & (reached <= last)]
    note_unreached(source.path, "user", np.setdiff1d(np.arange(first, last + 1), users).tolist())
    if named or len(users) <= _MOST_USERS:
        return users
    note(
        f"{source.path}: took {_MOST_USERS:,} of its {len(users):,} users, evenly spread. "
        f"Name a range as in {source.path}:0-999"
    )
    return np.take(users, np.linspace(0, len(users) - 1, _MOST_USERS).astype(np.int64))


def _matrix(folder: Path, key: str, link: str) -> Real:
    files = [folder / f"{key}_{link}.{suffix}" for suffix in ("npz", "npy", "mat")]
    file = next((file for file in files if file.is_file()), None)
    if file is None:
        raise InputError(f"{folder} lacks {files[0].name}. Unpack the whole scenario again.")
    variables = (matlab if file.suffix == ".mat" else numpy_array).variables_of(Source(file))
    matrix = np.asarray(variables.get(key, variables.get("array")))
    if matrix.ndim > 2 or matrix.dtype.kind not in "fiu":
        raise InputError(
            f"{file} should hold {key}, a real matrix of users by paths. Give the scenario as "
            "DeepMIMO wrote it, with one antenna at each end."
        )
    # MATLAB's reader drops an axis of one, and a link of one user is the commoner case.
    return np.atleast_2d(matrix)
