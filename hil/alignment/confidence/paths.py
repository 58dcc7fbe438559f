"""Several paths fitted to one trial's soundings, so that a weaker one is not taken for noise.

Paths are added one at a time, each where it explains most of what is left, and then all are moved
together by Gauss-Newton steps. Non-coherent, each step first turns every capture back by the mean
of its unknown phase, as expectation-maximisation does.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from hil.alignment.confidence.scatter import Captures, Leftover
from hil.alignment.estimators.likelihood import fit_pol_matrix, profile
from hil.alignment.grid import peak
from hil.alignment.observation import Observation
from hil.alignment.scalars import TINY
from hil.beams import DirectionSpace
from hil.ndarrays import Complex, Real

MOST_PATHS = 4

_FALSE_PATH = 0.003
"""The chance that noise or scatter passes for one more path."""
_FAINTEST = 0.003
"""No further path is sought once all that is left is this share of the energy."""
_MOST_STEPS = 12
_SETTLED_STEPS = 0.01
"""Of the grid: a fit ends when no path moves further."""
_NUDGE_STEPS = 0.01


@dataclass(frozen=True, eq=False)
class Scene:
    """Some paths, and what they leave of the soundings."""

    captures: Captures
    directions: Real
    """(paths, axes)."""
    entries: Complex
    """(pairs, paths): sqrt(rho / 2) A of each."""

    def through(self, beams: Complex) -> Complex:
        """Return the (pairs, beams) outputs that these paths give to (beams, width) rows."""
        return self.entries @ self.captures.seen.array.beam_gains(beams, self.directions)

    @cached_property
    def leftover(self) -> Leftover:
        seen = self.captures.seen
        patterns = seen.patterns(self.directions)
        model = self.entries @ patterns
        turned, _ = _turned(seen, model)
        # Non-coherent, `turned` is a mean, which has less energy than the capture itself.
        energy = _power(turned - model) + _power(seen.pairs) - _power(turned)
        taken = _power(np.linalg.qr(patterns.T)[0].T)
        response = seen.array.expanded(seen.array.response_toward(self.directions))
        power = float(np.mean(np.abs(self.entries @ response) ** 2))
        return Leftover(self.captures, energy, len(model) * np.maximum(1 - taken, 0), power)

    @cached_property
    def explained_energy(self) -> float:
        """What the paths account for in all the soundings, in noise variances."""
        pairs = self.captures.seen.pairs
        return max(float(np.vdot(pairs, pairs).real - self.leftover.energy.sum()), 1.0)

    @cached_property
    def residual(self) -> Observation:
        """The soundings without these paths. Non-coherent, each capture keeps its own phase."""
        seen = self.captures.seen
        model = self.entries @ seen.patterns(self.directions)
        if not seen.coherent:
            model = model * np.exp(1j * np.angle(np.vecdot(model.T, seen.pairs.T)))
        return replace(seen, y=(seen.pairs - model).reshape(seen.y.shape))


def one_path(captures: Captures, start: Real) -> Scene:
    """Return the path that fits best near the (axes,) direction `start`."""
    return _settled(Scene(captures, start[None], _entries_toward(captures.seen, start)))


def with_multipath(scene: Scene) -> Scene:
    """Add every further path that stands out of the noise and of the scatter."""
    most = min(MOST_PATHS, scene.captures.seen.y.shape[-1] // 3)
    faintest = _FAINTEST * np.vdot(scene.captures.seen.y, scene.captures.seen.y).real
    while len(scene.directions) < most and scene.leftover.energy.sum() > faintest:
        fuller = _with_one_more(scene)
        if not _stands_out(fuller, scene):
            break
        scene = fuller
    return scene


def _with_one_more(scene: Scene) -> Scene:
    """Add the path that explains most of what `scene` leaves, whether it is real or not."""
    rest = scene.residual
    # A direction that the captures hardly light would take an absurd strength to explain anything.
    ratio = rest.lit() * scene.leftover.path_power
    fit = np.maximum(profile(rest, None, 1.0), 0) * ratio / (ratio + ratio.max() / 100 + TINY)
    found = peak(fit, rest.array.space)
    directions, entries = np.vstack([scene.directions, found]), _entries_toward(rest, found)
    # Magnitudes say little of the phase between two paths, so a fit may settle on a wrong one.
    turns = (1,) if rest.coherent else (1, 1j, -1, -1j)
    starts = (
        Scene(scene.captures, directions, np.hstack([scene.entries, t * entries])) for t in turns
    )
    tried = (_settled(start, _MOST_STEPS if rest.coherent else 3) for start in starts)
    return _settled(min(tried, key=lambda fuller: fuller.leftover.energy.sum()))


def _stands_out(fuller: Scene, scene: Scene) -> bool:
    left, rest, space = fuller.leftover, fuller.residual.pairs, fuller.captures.seen.array.space
    gain, rank = max(left.gain_over(scene.leftover.energy), 0), float(len(rest))
    if np.median(left.variance / fuller.captures.noise) > 1.5:
        # An F test, since the scatter's level is only an estimate. The faults of an array are the
        # same on several pairs, which then count as one.
        spread = (rest / left.variance) @ rest.conj().T
        rank = max(np.trace(spread).real ** 2 / (np.vdot(spread, spread).real + TINY), 1)
        freedom = max(rank / len(rest) * float(left.freedom @ left.weights), 1)
        gain = freedom * math.log1p(rank / len(rest) * gain / freedom)
    return bool(gain > scipy.special.gammainccinv(rank, _FALSE_PATH / places_in(space)))


def places_in(space: DirectionSpace) -> float:
    """Return about how many independent chances noise has to capture like a path."""
    return float(space.size / 2**space.axes)


def _settled(scene: Scene, most_steps: int = _MOST_STEPS) -> Scene:
    seen, directions, entries = scene.captures.seen, scene.directions, scene.entries
    space, (pairs, paths) = seen.array.space, entries.shape
    offsets = np.vstack([np.zeros(space.axes), np.diag(_NUDGE_STEPS * space.step)])
    # A weak prior on the entries keeps two close paths from growing to cancel each other.
    size = math.sqrt(np.abs(entries).max() ** 2 + TINY)
    for _ in range(most_steps):
        around = seen.patterns((directions[:, None] + offsets).reshape(-1, space.axes))
        around = around.reshape(paths, len(offsets), -1)
        patterns, slopes = around[:, 0], (around[:, 1:] - around[:, :1]) / _NUDGE_STEPS
        model = entries @ patterns
        turned, trust = _turned(seen, model)
        scaling = np.einsum("pq,kl->pkql", size * np.eye(pairs), patterns)
        moving = np.einsum("qk,kal->kaql", entries, slopes)
        parts = (part.reshape(-1, *model.shape) for part in (scaling, 1j * scaling, moving))
        changes = np.concatenate(list(parts))
        if not seen.coherent:
            turn = 1j * model / np.sqrt(_power(model) + TINY)
            changes -= trust * np.vecdot(turn.T, changes.mT).real[:, None] * turn
        columns = changes.reshape(len(changes), -1)
        curvature = (columns.conj() @ columns.T).real
        damping = 0.1 + 1e-4 * np.trace(curvature) / len(curvature)
        pull = (columns.conj() @ (turned - model).ravel()).real
        step = np.linalg.solve(curvature + damping * np.eye(len(pull)), pull)
        step /= max(np.abs(step).max(), 1)
        real, imaginary, moves = np.split(step, [entries.size, 2 * entries.size])
        entries = entries + size * (real + 1j * imaginary).reshape(entries.shape)
        directions = space.clip(directions + moves.reshape(directions.shape) * space.step)
        if np.abs(step).max() < _SETTLED_STEPS:
            break
    return Scene(scene.captures, directions, entries)


def _turned(seen: Observation, model: Complex) -> tuple[Complex, Real]:
    """Return each capture's mean without its own phase, and how well that is known, 0 to 1."""
    if seen.coherent:
        return seen.pairs, np.ones(1)
    match = 2 * np.vecdot(model.T, seen.pairs.T)
    trust = scipy.special.i1e(np.abs(match)) / scipy.special.i0e(np.abs(match))
    return seen.pairs * trust * np.exp(-1j * np.angle(match)), trust


def _entries_toward(seen: Observation, direction: Real) -> Complex:
    return fit_pol_matrix(seen, seen.array.response_toward(direction)).reshape(-1, 1)


def _power(values: Complex) -> Real:
    """Sum the squared magnitudes of (pairs, captures) over the pairs."""
    power: Real = np.vecdot(values.T, values.T).real
    return power
