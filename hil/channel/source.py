"""Where each alignment's channel comes from: a random model, or a path file played in a loop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.beams import Angles, ArrayModel
from hil.channel.models import MODELS, draw_paths
from hil.channel.path_file import read_path_file
from hil.channel.paths import ANGLES, Paths
from hil.errors import InputError
from hil.files.source import Source
from hil.ndarrays import Complex, Real


class Channels(NamedTuple):
    """The channels of some alignments, as one array model sees them."""

    matrices: Complex
    """The narrowband H, (alignments, 2, 2, columns)."""
    strongest: dict[str, Real]
    """The angles of each one's strongest path, by name."""


class ChannelSource(ABC):
    @abstractmethod
    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        """Return the channel of alignment number `index`."""

    @abstractmethod
    def draw_many(self, rng: np.random.Generator, numbers: range, kept: slice) -> Channels:
        """Draw the channels of these alignments, and return those that are `kept`."""

    def draw_matrices(self, rng: np.random.Generator, first: int, count: int) -> Complex:
        return self.draw_many(rng, range(first, first + count), slice(None)).matrices


def sectors_deg(array: ArrayModel) -> dict[str, tuple[float, float]]:
    """Return the least and the most of each angle that `array` steers in, by name."""
    sectors = {}
    for names, end in zip((ANGLES[:2], ANGLES[2:]), array.end_models, strict=False):
        for name, axis in zip(names, end.factors, strict=False):
            low, high = np.degrees(np.arcsin(axis.sine_range))
            sectors[name] = low, high
    return sectors


def open_channel(
    name_or_path: str | Path,
    array: ArrayModel,
    *,
    polarization_deg: float | None = None,
    boresight_deg: float = 0.0,
    rx_boresight_deg: float | None = None,
    as_drive: bool = False,
) -> ChannelSource:
    """Open a model by name, or a path file. A model's receivers keep to the array's sector.

    `boresight_deg` is the azimuth that the array faces in a ray tracer's scene. The receiver's
    faces `rx_boresight_deg`, or else the opposite way. With `as_drive`, a file's snapshots share
    one scale.
    """
    if isinstance(name_or_path, str) and name_or_path in MODELS:
        return _Model(name_or_path, array, polarization_deg)
    if not Source.of(name_or_path).path.exists():
        raise InputError(
            f"the channel {str(name_or_path)!r} is neither a model nor a file. "
            f"Give {', '.join(MODELS)} or the path of a path file."
        )
    if polarization_deg is not None:
        raise InputError(
            f"{name_or_path} fixes the polarization of every path; leave out polarization_deg."
        )
    facing_deg = boresight_deg, rx_boresight_deg
    return _Snapshots(read_path_file(name_or_path, array, *facing_deg, as_drive=as_drive), array)


@dataclass(frozen=True)
class _Model(ChannelSource):
    name: str
    array: ArrayModel
    polarization_deg: float | None

    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        return self._draw(rng, None)

    def draw_many(self, rng: np.random.Generator, numbers: range, kept: slice) -> Channels:
        paths = self._draw(rng, len(numbers)).part(kept)
        return Channels(paths.matrix(self.array), _given(paths.strongest_seen_by(self.array)))

    def _draw(self, rng: np.random.Generator, trials: int | None) -> Paths:
        sectors = sectors_deg(self.array)
        reach_deg = {name: (high - low) / 2 for name, (low, high) in sectors.items()}
        paths = draw_paths(
            self.name,
            rng,
            trials,
            sector_deg=reach_deg.pop("angle_deg"),
            polarization_deg=self.polarization_deg,
            other_sectors_deg=reach_deg,
        )
        # A measured array's sector need not be centred on broadside.
        drawn = paths.angles()
        shifted: dict[str, Any] = {name: drawn[name] + sum(sectors[name]) / 2 for name in sectors}
        return replace(paths, **shifted)


@dataclass(frozen=True)
class _Snapshots(ChannelSource):
    snapshots: list[Paths]
    array: ArrayModel

    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        return self.snapshots[index % len(self.snapshots)]

    def draw_many(self, rng: np.random.Generator, numbers: range, kept: slice) -> Channels:
        distinct = [self.draw(rng, number) for number in numbers[kept][: len(self.snapshots)]]
        looped = np.arange(len(numbers[kept])) % len(distinct)
        matrices = np.stack([paths.matrix(self.array) for paths in distinct])
        angles = [_given(paths.strongest_seen_by(self.array)) for paths in distinct]
        strongest = {name: np.array([each[name] for each in angles])[looped] for name in angles[0]}
        return Channels(matrices[looped], strongest)


def _given(angles: Angles) -> dict[str, Real]:
    return {name: angle for name, angle in angles._asdict().items() if angle is not None}
