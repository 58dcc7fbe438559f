"""The posterior of one moving path: a particle filter over its direction.

Each particle carries Kalman filters for its course, which is a place and an angular speed, and for
its amplitude. It also has habits: its own guess at how the user sways, how the path glints and
fades, and how well one path explains the probes. So those are learned from the link. Distances are
in beamwidths, and times in steps.

A probe's amplitude, the root of its signal energy, is modelled as

    sqrt(slots * share(direction)) * amplitude + Gaussian error,

where `share` is the beam's power gain as a share of the array's peak.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hil.alignment.tracking.step import Probe
from hil.beams import ArrayModel
from hil.beams.codebooks import cover_counts
from hil.ndarrays import Complex, Flags, Ints, Real

_PARTICLES = 1000  # for each axis

# The prior. Each range is log-uniform.
_SWAY = 0.004, 0.5  # the change of speed in a step
_SPEED = 0.05, 1.0  # the spread of a new speed
_GLINT = 0.01, 1.0  # how far unresolved multipath moves the best direction off the course
_FADING = 0.02, 0.5  # the amplitude's change in a step, as a share of it
_MISFIT = 0.02, 0.25  # what multipath and the array's errors add, as a share of the amplitude
_NEW_COURSE = 0.06  # the chance in a step of a turn, a start or a stop
_NEW_HABITS = 0.03
_BLOCKING = 0.02
_BLOCKED_AMPLITUDE = 0.15
_CLEARING_STEPS = 10  # a blockage ends in the next step with a chance of 1 in its age plus this
_CLEARED_SPREAD = 0.25
_STRAY = 0.01  # the chance that a probe holds a path that nobody follows
_DRAWN = 0.2  # rare events are drawn this often, and weighted down


def beamwidths(array: ArrayModel) -> Real:
    """Return the width of a narrow beam along each axis, in sine."""
    return np.asarray((array.space.high - array.space.low) / cover_counts(array))


@dataclass(frozen=True, eq=False)
class Particles:
    """Each field has the particles on its first axis."""

    weight: Real
    direction: Real
    response: Complex
    course: Real
    """(particles, 2, axes): the mean place and speed."""
    covariance: Real
    """(particles, 2, 2): of those two, on any axis."""
    glint: Real
    amplitude: Real
    amplitude_variance: Real
    sway: Real
    fading: Real
    misfit: Real

    def picked(self, indices: Ints) -> Self:
        values: dict[str, Any] = {it.name: getattr(self, it.name)[indices] for it in fields(self)}
        return replace(self, **values | {"weight": np.full(len(indices), 1 / len(indices))})


@dataclass(frozen=True, eq=False)
class Path:
    """Levels are the energy of one slot through a beam with the array's peak gain."""

    array: ArrayModel
    particles: Particles
    usual: float = 0.0
    """Its level when it is clear."""
    unprobed_steps: int = 0
    hidden_steps: int = 0

    @classmethod
    def lit_by(cls, array: ArrayModel, probe: Probe, rng: np.random.Generator) -> Self:
        """Return the prior of a path that has shown in `probe`. It is yet to be weighed."""
        space, count = array.space, _PARTICLES * array.space.axes
        shares = np.abs(array.beam_gains(probe.beam[None])[:, 0]) ** 2 / array.peak_power()
        mass = space.prior * shares
        cells = space.grid[_resampled(mass, count, rng)]
        direction = space.clip(cells + space.step * rng.uniform(-0.5, 0.5, cells.shape))
        amplitude = np.full(count, math.sqrt(probe.level / np.average(shares, weights=mass)))
        spreads = np.stack([_drawn(span, count, rng) for span in (_GLINT, _SPEED)], axis=1)
        particles = Particles(
            weight=np.full(count, 1 / count),
            direction=direction,
            response=array.response_toward(direction),
            course=np.stack([direction / beamwidths(array), 0 * direction], axis=1),
            covariance=np.eye(2) * spreads[:, None] ** 2,
            glint=spreads[:, 0],
            amplitude=amplitude,
            amplitude_variance=amplitude**2 / 4,
            sway=_drawn(_SWAY, count, rng),
            fading=_drawn(_FADING, count, rng),
            misfit=_drawn(_MISFIT, count, rng),
        )
        return cls(array, particles)

    @cached_property
    def levels(self) -> Real:
        return np.asarray(self.particles.amplitude**2 + self.particles.amplitude_variance)

    @cached_property
    def level(self) -> float:
        return float(self.particles.weight @ self.levels)

    @cached_property
    def mass(self) -> Real:
        """Each particle's share of the expected level: where the path is, if it is clear."""
        return np.asarray(self.particles.weight * self.levels / self.level)

    @property
    def direction(self) -> Real:
        return np.asarray(self.mass @ self.particles.direction)

    @property
    def velocity(self) -> Real:
        """The change of `direction` in a step."""
        return np.asarray(self.mass @ self.particles.course[:, 1] * beamwidths(self.array))

    def chance_above(self, level: float) -> float:
        return float(self.particles.weight @ (self.levels > level))

    def by_cell(self) -> Real:
        """Return `mass` on the grid of directions."""
        space = self.array.space
        places = np.rint((self.particles.direction - space.low) / space.step).astype(int)
        cells = np.ravel_multi_index(tuple(places.T), space.shape)
        return np.bincount(cells, self.mass, space.size).astype(float)

    def shares(self, beams: Complex) -> Real:
        """Return (particles, beams) power gains, as shares of the array's peak."""
        array, response = self.array, self.particles.response
        gains = array.gains_on(response, beams)
        return np.asarray((gains.real**2 + gains.imag**2) / array.peak_power())

    def energy_in(self, probe: Probe) -> float:
        return float(probe.slots * self.level * self.mass @ self.shares(probe.beam[None])[:, 0])

    def predicted(self, rng: np.random.Generator) -> Self:
        """Return the prior of the next step."""
        space, count = self.array.space, len(self.particles.weight)
        was = self.particles.picked(_resampled(self.particles.weight, count, rng))
        weight, widths = np.ones(count), beamwidths(self.array)

        def happens(chance: float | Real) -> Any:
            flags = rng.random(count) < _DRAWN
            weight[:] *= np.where(flags, chance / _DRAWN, (1 - chance) / (1 - _DRAWN))
            return flags

        def habit(values: Real, span: tuple[float, float]) -> Real:
            return np.where(rng.random(count) < _NEW_HABITS, _drawn(span, count, rng), values)

        sway, fading = habit(was.sway, _SWAY), habit(was.fading, _FADING)
        glint = habit(was.glint, _GLINT)
        course, covariance = _stepped(was, sway, happens(_NEW_COURSE), rng)
        # The direction is drawn around the course, and then corrects it as a measurement would.
        variance = covariance[:, 0, 0] + glint**2
        surprise = np.sqrt(variance)[:, None] * rng.standard_normal(was.direction.shape)
        direction = space.clip((course[:, 0] + surprise) * widths)
        gain = covariance[:, :, :1] / variance[:, None, None]
        course = course + gain * surprise[:, None]
        course[:, 0] = space.clip(course[:, 0] * widths) / widths

        amplitude, clear = was.amplitude, math.sqrt(self.usual)
        doubt = was.amplitude_variance + (fading * amplitude) ** 2
        is_shaded = amplitude < clear / 2
        jumps = happens(np.where(is_shaded, 1 / (_CLEARING_STEPS + self.hidden_steps), _BLOCKING))
        jumped_spread = np.where(is_shaded, _CLEARED_SPREAD, _BLOCKED_AMPLITUDE) * clear
        particles = Particles(
            weight=weight / weight.sum(),
            direction=direction,
            response=self.array.response_toward(direction),
            course=course,
            covariance=covariance - gain * covariance[:, :1],
            glint=glint,
            amplitude=np.where(jumps, is_shaded * clear, amplitude),
            amplitude_variance=np.where(jumps, jumped_spread**2, doubt),
            sway=sway,
            fading=fading,
            misfit=habit(was.misfit, _MISFIT),
        )
        return replace(self, particles=particles)

    def weighed(self, probe: Probe, interference: float) -> Self:
        """Return the posterior after a probe into which other paths put this energy."""
        was = self.particles
        signal = max(probe.energy - probe.noise - interference, 0)
        slope = np.sqrt(probe.slots * self.shares(probe.beam[None])[:, 0])
        error = self.error_variance(probe.slots, signal, probe.noise, interference)
        variance = error + slope**2 * was.amplitude_variance
        surprise = math.sqrt(signal) - slope * was.amplitude
        # Student's t of 8 degrees of freedom: one odd probe must not wipe out the truth.
        fit = (1 + surprise**2 / (8 * variance)) ** -4.5 / np.sqrt(2 * np.pi * variance)
        stray = _STRAY * (surprise > 0) / (math.sqrt(signal) + 1)
        weight = was.weight * (fit + stray) + np.finfo(float).tiny
        is_own = fit / (fit + stray + np.finfo(float).tiny)
        gain = is_own * slope * was.amplitude_variance / variance
        particles = replace(
            was,
            weight=weight / weight.sum(),
            amplitude=np.abs(was.amplitude + gain * surprise),
            amplitude_variance=was.amplitude_variance * (1 - gain * slope),
        )
        return replace(self, particles=particles)

    def error_variance(
        self, slots: int, signal: float, noise: float, interference: float = 0.0
    ) -> Real:
        """Return each particle's variance of a probe's amplitude, from noise and from misfit."""
        # Another path adds with any phase, and its own level is known to a half.
        energy = noise + 2 * (signal + interference) + signal * interference + interference**2 / 4
        measured = energy / (4 * signal + 2 * math.sqrt(energy))
        misfit = self.particles.misfit * self.particles.amplitude
        return np.asarray(measured + slots * misfit**2)


def _stepped(
    was: Particles, sway: Real, turns: Flags, rng: np.random.Generator
) -> tuple[Real, Real]:
    """Return each course and its covariance a step later. One that `turns` forgets its speed."""
    motion = np.where(turns[:, None, None], [[1.0, 0.0], [0.0, 0.0]], [[1.0, 1.0], [0.0, 1.0]])
    change = np.where(turns, _drawn(_SPEED, len(turns), rng), sway)
    return motion @ was.course, motion @ was.covariance @ motion.mT + change[:, None, None] ** 2


def _drawn(span: tuple[float, float], count: int, rng: np.random.Generator) -> Real:
    low, high = span
    return np.asarray(low * (high / low) ** rng.random(count))


def _resampled(mass: Real, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling."""
    edges = np.cumsum(mass)
    marks = (np.arange(count) + rng.random()) / count * edges[-1]
    return np.asarray(np.searchsorted(edges[:-1], marks))
