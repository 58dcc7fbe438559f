"""Ray-traced rooms, as a path file. No constant of the product was chosen on them.

Each is an empty box of its own size and material at 28 GHz, traced by images up to two reflections.
The array stands by one wall and faces the room; what leaves behind it is lost.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

WAVELENGTH_M = 0.0107
HEADER = "snapshot,angle_deg,elevation_deg,delay_ns,vv_re,vv_im,vh_re,vh_im,hv_re,hv_im,hh_re,hh_im"


def write_rooms(file: Path, count: int, seed: int = 0) -> Path:
    rng = np.random.default_rng(seed)
    rows = [[room, *path] for room in range(count) for path in _paths(rng)]
    np.savetxt(file, rows, "%.7g", ",", header=HEADER, comments="")
    return file


def _paths(rng: np.random.Generator) -> Iterator[list[float]]:
    size = rng.uniform([5, 4, 2.5], [15, 10, 4])
    permittivity = rng.uniform(2, 7, 3) - 0.3j  # from plasterboard to glass, for each pair of faces
    tx = np.array([0.3, size[1] * rng.uniform(0.1, 0.9), rng.uniform(1, 2.2)])
    rx = tx + np.array([0, 1, 0])
    while abs(np.arctan2(*(rx - tx)[1::-1])) > np.radians(55):
        rx = rng.uniform([2, 0.3, 0.7], [size[0] - 0.3, size[1] - 0.3, 1.8])
    turn = rng.uniform(0, np.pi / 2)
    turned = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    for order in map(np.array, product(range(3), range(-2, 3), range(-2, 3))):
        if (bounces := np.abs(order)).sum() > 2:
            continue
        ray = order * size + np.where(order % 2, size - rx, rx) - tx
        length = np.linalg.norm(ray)
        cos = np.abs(ray) / length
        root = np.sqrt(permittivity - 1 + cos**2)
        te, tm = (
            (cos - root) / (cos + root),
            (permittivity * cos - root) / (permittivity * cos + root),
        )
        # V is parallel to a wall's face, and H to the floor's.
        fields = np.prod(np.array([[*te[:2], tm[2]], [*tm[:2], te[2]]]) ** bounces, axis=1)
        gains = turned * fields * np.exp(-2j * np.pi * length / WAVELENGTH_M) / length
        angles_deg = np.degrees([np.arctan2(ray[1], ray[0]), np.arcsin(ray[2] / length)])
        yield [*angles_deg, length / 0.2998, *gains.ravel().view(float)]
