"""Channels from a table of paths, as a ray tracer or a channel sounder gives them."""

from pathlib import Path

import numpy as np

from hil.beams import ArrayModel
from hil.channel.paths import Paths
from hil.files.tables import read_table
from hil.ndarrays import Complex

_PAIRS = ("vv", "vh", "hv", "hh")  # receive polarization, then transmit
_MAX_DELAY_NS = 1e9


def read_path_file(path: str | Path, array: ArrayModel) -> list[Paths]:
    """Read the columns `snapshot, angle_deg, delay_ns, vv_re, vv_im, vh_re, ..., hh_im`.

    Returns the snapshots in file order, each scaled so that the mean of |H|^2 over pairs and
    the elements of `array` is 1/2, with delays counted from its first arrival.
    """
    table = read_table(path)
    angle_deg = table.check_range("angle_deg", -90, 90)
    delay_s = table.check_range("delay_ns", 0, _MAX_DELAY_NS) * 1e-9
    real, imaginary = (table.columns([f"{p}_{part}" for p in _PAIRS]) for part in ("re", "im"))
    gains: Complex = (real + 1j * imaginary).reshape(-1, 2, 2)

    rows_of: dict[float, list[int]] = {}
    for row, snapshot in enumerate(table.column("snapshot").tolist()):
        rows_of.setdefault(snapshot, []).append(row)

    snapshots = []
    for snapshot, rows in rows_of.items():
        # Scaling by the peak first keeps the squares of gains in any unit within range.
        scaled: Complex = gains[rows] / (np.abs(gains[rows]).max() or 1.0)
        paths = Paths(angle_deg[rows], delay_s[rows] - delay_s[rows].min(), scaled)
        power = np.mean(np.abs(paths.matrix(array)) ** 2)
        if not power > 0:
            raise table.error(
                rows[0],
                f"snapshot {snapshot:g} carries no power. Delete it, or save the gains with "
                "more digits if they were rounded to zero.",
            )
        snapshots.append(Paths(paths.angle_deg, paths.delay_s, scaled / np.sqrt(2 * power)))
    return snapshots
