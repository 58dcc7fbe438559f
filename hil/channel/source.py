"""Where each alignment's channel comes from: a random model, or a path file played in a loop."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from hil.beams import ArrayModel
from hil.channel.models import MODELS, draw_paths
from hil.channel.path_file import read_path_file
from hil.channel.paths import Paths
from hil.errors import InputError
from hil.ndarrays import Complex


class ChannelSource(Protocol):
    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        """Return the channel of alignment number `index`."""

    def draw_matrices(self, rng: np.random.Generator, first: int, count: int) -> Complex:
        """Return the narrowband H, (count, 2, 2, elements), of alignments from `first` on."""


def open_channel(
    name_or_path: str | Path, array: ArrayModel, *, polarization_deg: float | None = None
) -> ChannelSource:
    """Open a model by name, or a path file. A model's receivers keep to the array's sector."""
    if isinstance(name_or_path, str) and name_or_path in MODELS:
        return _Model(name_or_path, array, polarization_deg)
    if not Path(name_or_path).exists():
        raise InputError(
            f"the channel {str(name_or_path)!r} is neither a model nor a file. "
            f"Give {', '.join(MODELS)} or the path of a path file."
        )
    if polarization_deg is not None:
        raise InputError(
            f"{name_or_path} fixes the polarization of every path; leave out polarization_deg."
        )
    return _Snapshots(read_path_file(name_or_path, array), array)


@dataclass(frozen=True)
class _Model:
    name: str
    array: ArrayModel
    polarization_deg: float | None

    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        return self._draw(rng, None)

    def draw_matrices(self, rng: np.random.Generator, first: int, count: int) -> Complex:
        return self._draw(rng, count).matrix(self.array)

    def _draw(self, rng: np.random.Generator, trials: int | None) -> Paths:
        low, high = np.degrees(np.arcsin(self.array.sine_range))
        paths = draw_paths(
            self.name,
            rng,
            trials,
            sector_deg=(high - low) / 2,
            polarization_deg=self.polarization_deg,
        )
        # A measured array's sector need not be centred on broadside.
        return replace(paths, angle_deg=paths.angle_deg + (high + low) / 2)


@dataclass(frozen=True)
class _Snapshots:
    snapshots: list[Paths]
    array: ArrayModel

    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        return self.snapshots[index % len(self.snapshots)]

    def draw_matrices(self, rng: np.random.Generator, first: int, count: int) -> Complex:
        distinct = min(count, len(self.snapshots))
        matrices = [self.draw(rng, first + step).matrix(self.array) for step in range(distinct)]
        return np.stack(matrices)[np.arange(count) % distinct]
