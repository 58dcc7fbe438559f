"""A receiver that moves, turns and is sometimes blocked, one channel a step."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from hil.beams import ArrayModel
from hil.channel.models import MODELS
from hil.channel.paths import ANGLES, Paths
from hil.channel.source import open_channel, sectors_deg
from hil.errors import InputError
from hil.limits import check_count
from hil.ndarrays import Flags, Real

_SHADOW_DEG = 3.0
"""An obstacle hides all that leaves this close to the path it blocks, as a ground echo does."""
_LEG_STEPS = 15
"""The mean length of a walk's legs and stops."""
_STOP_SHARE = 1 / 3
_MOST_PATHS = 1000
_BLOCKAGE = r"(\d{1,12})(?:\s*-\s*(\d{1,12}))?(?:\s*:\s*(all|\d{1,9}))?"

PathChoice = int | Literal["all"]
"""A path by its rank in strength, from 1, or every path."""


@dataclass(frozen=True)
class Blockage:
    """Something stands in one path, or in all, during these steps, which count from 0."""

    steps: range
    path: PathChoice = 1

    def __post_init__(self) -> None:
        _check_path(self.path)

    @classmethod
    def parsed(cls, text: str) -> Self:
        """Read `40-49`, `40-49:2` or `40:all`."""
        parts = re.fullmatch(_BLOCKAGE, text.strip())
        if not parts or not (steps := range(int(parts[1]), int(parts[2] or parts[1]) + 1)):
            raise InputError(
                f"blockage is {text!r}; give the first and last step, as in 40-49. Add :2 for the "
                "second path, or :all for every path."
            )
        return cls(steps, "all" if parts[3] == "all" else int(parts[3] or 1))


@dataclass(frozen=True)
class Motion:
    speed_deg: float = 0.5
    """The direct path's change of angle a step. A path file has its own."""
    turn_deg: float = 1.0
    """The receiver's roll about the line of sight a step, which turns its polarization."""
    blocked: tuple[range | Blockage, ...] = ()
    """A bare range of steps blocks the strongest path."""
    blockage_db: float = 25.0
    walk: bool = False
    """Stop and turn back at random, at a half to one and a half times `speed_deg` in between."""

    def __post_init__(self) -> None:
        _check_range("speed_deg", self.speed_deg, -180, 180)
        _check_range("turn_deg", self.turn_deg, -180, 180)
        _check_range("blockage_db", self.blockage_db, 0, 200)
        if not all(isinstance(each, range | Blockage) for each in self.blocked):
            raise InputError(f"blocked is {self.blocked!r}; give ranges, as in (range(40, 50),).")

    def is_blocked(self, step: int) -> bool:
        return bool(self.blocked_paths(step))

    def blocked_paths(self, step: int) -> list[PathChoice]:
        blockages = (Blockage(each) if isinstance(each, range) else each for each in self.blocked)
        return [blockage.path for blockage in blockages if step in blockage.steps]


def drive(
    channel: str | Path,
    array: ArrayModel,
    motion: Motion,
    rng: np.random.Generator,
    start_deg: float | None = None,
    boresight_deg: float = 0.0,
    rx_boresight_deg: float | None = None,
) -> Iterator[Paths]:
    """Return the endless scenes of a drive through a channel model, or along a path file.

    With `start_deg`, every scene is turned so that the first has its strongest path there.
    """
    facing_deg: dict[str, Any] = {
        "boresight_deg": boresight_deg,
        "rx_boresight_deg": rx_boresight_deg,
    }
    source = open_channel(channel, array, **facing_deg, as_drive=True)
    first = source.draw(rng, 0)
    by_deg = 0.0 if start_deg is None else start_deg - float(first.strongest_angle_deg)

    def turned(scene: Paths) -> Paths:
        return replace(scene, angle_deg=np.clip(scene.angle_deg + by_deg, -90, 90))

    places = _walk(rng.spawn(1)[0]) if motion.walk else map(float, itertools.count())
    if channel in MODELS:
        scenes = _moving(turned(first), array, (motion.speed_deg * at for at in places), rng)
    else:
        scenes = (turned(source.draw(rng, round(abs(at)))) for at in places)
    return (_as_received(scene, motion, step) for step, scene in enumerate(scenes))


def moved(scene: Paths, path: int = 1, **angles_deg: float) -> Paths:
    """Return the scene with one path, and those in its shadow, at these angles."""
    if unknown := angles_deg.keys() - ANGLES:
        raise InputError(f"a path has no {', '.join(unknown)}; choose from {', '.join(ANGLES)}.")
    chosen, changes = _shadow(scene, path), dict[str, Any]()
    if not chosen.any():
        raise InputError(f"the scene has no path {path}; count from 1, the strongest.")
    for name, wanted_deg in angles_deg.items():
        _check_range(name, wanted_deg, -90, 90)
        was_deg = scene.angles().get(name, 0 * scene.angle_deg)
        by_deg = wanted_deg - was_deg[np.argmax(chosen * _powers(scene))]
        changes[name] = np.clip(was_deg + chosen * by_deg, -90, 90)
    return replace(scene, **changes)


def blocked(scene: Paths, losses_db: dict[PathChoice, float]) -> Paths:
    """Return the scene with these paths, and those in their shadows, so much weaker."""
    loss_db = np.zeros(len(scene.angle_deg))
    for path, each_db in losses_db.items():
        _check_range("the loss in dB", each_db, 0, 200)
        loss_db = np.maximum(loss_db, each_db * _shadow(scene, path))
    return replace(scene, gains=scene.gains * 10 ** (-loss_db / 20)[:, None, None])


def _shadow(scene: Paths, path: PathChoice) -> Flags:
    """Return the paths that leave together with this one. Those of a shadow count as one."""
    left = np.ones(len(scene.angle_deg), bool)
    if _check_path(path) == "all":
        return left
    for _ in range(int(path)):
        strongest_deg = scene.angle_deg[np.argmax(left * _powers(scene))]
        shadow: Flags = left & (np.abs(scene.angle_deg - strongest_deg) <= _SHADOW_DEG)
        left &= ~shadow
    return shadow


def _powers(scene: Paths) -> Real:
    powers: Real = np.sum(np.abs(scene.gains) ** 2, axis=(-2, -1))
    return powers


def _walk(rng: np.random.Generator) -> Iterator[float]:
    """Yield the way that has been walked, in steps at the full pace. It starts off forward."""
    place, pace = 0.0, 1.0
    while True:
        for _ in range(rng.geometric(1 / _LEG_STEPS)):
            yield place
            place += pace
        pace = (rng.random() > _STOP_SHARE) * rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)


def _moving(
    start: Paths, array: ArrayModel, ways_deg: Iterator[float], rng: np.random.Generator
) -> Iterator[Paths]:
    """Sweep the paths to and fro across the sector, the echoes each at a pace of its own.

    Elevation and arrival wander too, at paces of their own.
    """
    count, angles = len(start.angle_deg), start.angles()
    courses = {}
    for name, (low, high) in sectors_deg(array).items():
        led = [1.0] if name == "angle_deg" else []
        paces = np.append(led, rng.uniform(-1, 1, count - len(led)))
        # The street model has echoes that leave from outside the sector.
        courses[name] = paces, np.minimum(low, angles[name]), np.maximum(high, angles[name])
    for way_deg in ways_deg:
        now: dict[str, Any] = {
            name: _folded(angles[name] + way_deg * paces, low, high)
            for name, (paces, low, high) in courses.items()
        }
        # A step is many wavelengths long, so no path keeps its phase.
        phasors = np.exp(2j * np.pi * rng.random((count, 1, 1)))
        yield replace(start, gains=start.gains * phasors, **now)


def _folded(values: Real, low: Real, high: Real) -> Real:
    folded: Real = high - np.abs((values - low) % (2 * (high - low)) - (high - low))
    return folded


def _as_received(scene: Paths, motion: Motion, step: int) -> Paths:
    roll = math.radians(step * motion.turn_deg)
    cos, sin = math.cos(roll), math.sin(roll)
    rolled = replace(scene, gains=np.array([[cos, sin], [-sin, cos]]) @ scene.gains)
    return blocked(rolled, dict.fromkeys(motion.blocked_paths(step), motion.blockage_db))


def _check_path(path: PathChoice) -> PathChoice:
    return path if path == "all" else check_count("path", path, _MOST_PATHS)


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a number from {least} to {most}.")
