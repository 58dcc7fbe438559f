"""What is known of one result. Diagnostics read it, and each part is worked out when first read."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from hil.alignment import Estimate
from hil.alignment.confidence.figures import Burst, assess
from hil.alignment.confidence.paths import Scene, one_path, places_in, with_multipath
from hil.alignment.confidence.posterior import Posterior, relative_power, weigh
from hil.alignment.confidence.scatter import Captures
from hil.alignment.estimators.likelihood import fine_search, profile
from hil.alignment.grid import peak
from hil.alignment.observation import Observation
from hil.alignment.result import Confidence
from hil.core.sounder import Conditions
from hil.ndarrays import Complex, Real
from hil.waveform import LinkQuality

FALSE_ALARM = 1e-3
"""How often a test of a diagnostic may fire on a sound bench."""
DECISIVE = -math.log(FALSE_ALARM)
"""A wrong hypothesis leads by so much log-likelihood no more often than that."""
PROBABLY_WRONG = 0.9
DETECTION_ENERGY = 16.0
"""Signal energy, in noise variances, that settles whether a path is in a beam."""

_OWN_LOBE = 0.25
"""A beam serves the directions toward which it has this share of the best beam's gain."""
_STRONG_ENERGY = 60.0
"""In noise variances: with more in all the soundings, their magnitudes alone can be judged."""


class Path(NamedTuple):
    direction: Real
    beam: Complex
    """The best one toward it."""
    energy: float
    """What that beam delivers in one sounding over all pairs, in noise variances."""


@dataclass(frozen=True, eq=False)
class Evidence:
    conditions: Conditions
    estimate: Estimate
    """As the method gave it."""
    soundings: Observation
    """The method's, and then those of verification."""
    is_censored: bool = False
    """Some captures were too faint to be timed, and were read as noise."""
    burst: Burst | None = None
    link: LinkQuality | None = None
    """With `burst`: the data burst on the result's beam, once it has been fed back."""

    @cached_property
    def seen(self) -> Observation:
        """`soundings`, but non-coherent where a free carrier may have wandered between syncs."""
        seen = self.soundings
        if self.conditions.phase_is_tracked:
            return replace(seen, coherent=False) if self.signal_energy > _STRONG_ENERGY else seen
        return seen

    @cached_property
    def signal_energy(self) -> float:
        """What all the soundings hold beyond the noise."""
        return float(np.vdot(self.soundings.y, self.soundings.y).real - self.soundings.y.size)

    @property
    def pair_power(self) -> float:
        """What a gain of 1 gives one pair, as a wide beam found it before the search."""
        return float(10 ** (self.conditions.snr_db / 10) / 4)

    @cached_property
    def beam(self) -> Complex:
        return self.seen.array.joined(self.estimate.weights, self.estimate.rx_weights)

    @cached_property
    def claimed(self) -> Real:
        """The (axes,) direction that the result reports."""
        array = self.seen.array
        if array.patterns_known and math.isfinite(self.estimate.angle_deg):
            return array.direction_of(*self.estimate.angles)
        direction: Real = array.space.grid[np.abs(array.beam_gains(self.beam[None])).argmax()]
        return direction

    @cached_property
    def posterior(self) -> Posterior:
        return weigh(self.seen, fine_search(self.seen))

    @cached_property
    def confidence(self) -> Confidence:
        """That of the result, if the array is like its model."""
        return assess(self.posterior, self.beam, self.conditions.phase_bits, self.burst)

    @cached_property
    def linked(self) -> bool:
        """A weak link may fall short in the soundings, and still carry the data burst."""
        is_carried = (
            self.link and self.link.heard and self.confidence.miss_probability < PROBABLY_WRONG
        )
        return bool(self.estimate.linked or self.confidence.linked or is_carried)

    @cached_property
    def has_signal(self) -> bool:
        """Whether there is more than noise, be it like a path in the sector or not."""
        pairs, space = self._captures.seen.pairs, self._captures.seen.array.space
        total, fitted = np.vdot(pairs, pairs).real, self.direct.explained_energy
        is_loud = total > special.gammainccinv(pairs.size, FALSE_ALARM)
        by_chance = special.gammainccinv(len(pairs), FALSE_ALARM / places_in(space))
        return bool(self.linked or is_loud or fitted > by_chance)

    # A few paths, fitted over every direction in front of the array

    @cached_property
    def in_sector(self) -> Scene:
        """The best path in the sector."""
        bounded = replace(self._captures.seen, array=self.seen.array)
        return one_path(replace(self._captures, seen=bounded), self.posterior.direction)

    @cached_property
    def direct(self) -> Scene:
        """The best path anywhere. Where the soundings cannot tell, it is in the sector."""
        wide, inside = self._captures.seen, replace(self.in_sector, captures=self._captures)
        start = peak(np.maximum(profile(wide, None, 1.0), 0), wide.array.space)
        if not self.is_outside(start):
            return inside
        outside = one_path(self._captures, start)
        return (
            outside if outside.leftover.gain_over(inside.leftover.energy) > DECISIVE / 2 else inside
        )

    @cached_property
    def scene(self) -> Scene:
        return with_multipath(self.direct)

    @cached_property
    def paths(self) -> list[Path]:
        """Those of `scene` that need a beam each, the strongest first."""
        beams = self._captures.seen.array.beams_toward(
            self.scene.directions, self.conditions.phase_bits
        )
        found = map(Path, self.scene.directions, beams, map(self.energy_through, beams))
        apart: list[Path] = []
        for path in sorted(found, key=lambda each: -each.energy):
            if not any(self.serves(other.beam, path.direction) for other in apart):
                apart.append(path)
        return apart

    def energy_through(self, beam: Complex) -> float:
        return float(np.sum(np.abs(self.scene.through(beam[None])) ** 2))

    def serves(self, beam: Complex, direction: Real, share: float = _OWN_LOBE) -> bool:
        array, bits = self._captures.seen.array, self.conditions.phase_bits
        return bool(relative_power(array, beam, direction[None], bits)[0] > share)

    def is_outside(self, direction: Real) -> bool:
        """Whether it lies more than half a cell of the grid outside the sector."""
        space = self.seen.array.space
        return bool(space.distance(direction, space.clip(direction)) > 0.5)

    def around_deg(self, *directions: Real) -> list[float]:
        """Return angles that span the middle of the main lobe at each direction."""
        array = self._captures.seen.array
        sides = np.array(directions)[:, None] + np.outer([-1, 1], array.space.step)
        return list(array.angles_of(array.space.clip(sides)).angle_deg.ravel().tolist())

    @property
    def sector_deg(self) -> list[float]:
        return list(np.degrees(np.arcsin(self.seen.array.sine_range)).tolist())

    @cached_property
    def _captures(self) -> Captures:
        return Captures.of(replace(self.seen, array=self.seen.array.unbounded()))
