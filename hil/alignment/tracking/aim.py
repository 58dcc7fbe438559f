"""What a path's posterior says of beams: the best one, and what another probe would be worth."""

import math
from functools import cached_property

import numpy as np

from hil.alignment.tracking.path import Path, beamwidths
from hil.ndarrays import Complex, Real

_PLACES_A_BEAMWIDTH = 5
"""Beams point at a lattice, so that most are in the array's memory already, where they cost a
sixth of the round trips. That loses 1% of the gain on each axis."""
_NEAR_BEAMS = 17, 49, 125  # for so many axes, out to a beamwidth from the mean
_FAR_BEAMS = 16  # toward particles, for a posterior with several modes
_STICKINESS = 1.005  # a change of beam must gain more than this


class Aim:
    """The beams worth considering for one path. The first is the one on the air, if any is."""

    def __init__(self, path: Path, phase_bits: float, on_air: Complex | None) -> None:
        self.path, self._phase_bits = path, phase_bits
        array, widths = path.array, beamwidths(path.array)
        space, lattice = array.space, widths / _PLACES_A_BEAMWIDTH
        quantiles = (np.arange(_FAR_BEAMS) + 0.5) / _FAR_BEAMS
        far = path.particles.direction[np.searchsorted(np.cumsum(path.mass)[:-1], quantiles)]
        near = path.direction + space.window(_NEAR_BEAMS[space.axes - 1]) * widths
        places = np.unique(np.rint(np.vstack([near, far]) / lattice), axis=0)
        beams = array.beams_toward(space.clip(places * lattice), phase_bits)
        self._beams = beams if on_air is None else np.vstack([on_air, beams])
        self._shares = path.shares(self._beams)
        expected = path.mass @ self._shares
        expected[0] *= 1 if on_air is None else _STICKINESS
        self._best = int(expected.argmax())

    @property
    def beam(self) -> Complex:
        """The beam with the most expected gain."""
        return np.asarray(self._beams[self._best])

    @cached_property
    def level(self) -> float:
        """What `beam` is expected to gather in one slot."""
        return float(self.path.level * self.path.mass @ self._shares[:, self._best])

    @property
    def miss_probability(self) -> float:
        """That `beam` is more than 3 dB below the best beam toward this path."""
        return float(self.path.mass @ (self._shares[:, self._best] < self._reachable / 2))

    def to_sharpen(self, slots: int, noise: int) -> tuple[float, Complex]:
        """Return the share of the gain that a probe of the direction should win, and its beam.

        The best probe is the one whose amplitude depends most on the direction, beside its error.
        It wins that part of what perfect knowledge would.
        """
        path, particles = self.path, self.path.particles
        slopes = np.sqrt(slots * self._shares)
        amplitudes = particles.amplitude[:, None] * slopes
        spread = path.mass @ (amplitudes - path.mass @ amplitudes) ** 2
        error = path.mass @ path.error_variance(slots, slots * path.level / 2, noise)
        told = spread / (spread + error + (path.mass * particles.amplitude_variance) @ slopes**2)
        regret = 1 - self.level / path.level / (path.mass @ self._reachable)
        return float(regret * told.max()), self._beams[told.argmax()]

    def to_overtake(self, level: float) -> tuple[float, Complex]:
        """Return by what share a beam on this path is expected to beat `level`, and that beam."""
        particles = self.path.particles
        excess = np.zeros(len(self._beams))
        for offset, weight in (-math.sqrt(3), 1 / 6), (0, 2 / 3), (math.sqrt(3), 1 / 6):  # Hermite
            levels = (particles.amplitude + offset * np.sqrt(particles.amplitude_variance)) ** 2
            gathered = levels[:, None] * self._shares
            excess += weight * particles.weight @ np.maximum(gathered - level, 0)
        return float(excess.max() / level), self._beams[excess.argmax()]

    @cached_property
    def _reachable(self) -> Real:
        array = self.path.array
        best = array.best_power(self.path.particles.direction, self._phase_bits)
        return best / array.peak_power()
