"""The energy that no path explains, taken as scatter: the same from every direction.

A capture whose beam has `exposure` times the energy of a unit beam then leaves each polarization
pair complex normal with variance 1 + exposure * scatter. Faint multipath scatters little. An array
that is unlike its model scatters most of the path.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.alignment.observation import Observation
from hil.alignment.scalars import TINY
from hil.ndarrays import Real

_LEVELS = np.r_[0, np.geomspace(1e-5, 1e2, 43)]
"""The scatter that is tried, as a share of the paths' power."""
_CAPTURE_ERROR = 0.05
"""Phase noise and drift may spoil this share of a capture's own power."""


@dataclass(frozen=True, eq=False)
class Captures:
    """One trial's soundings, in a form in which scatter is nearly independent between rows."""

    seen: Observation
    crowding: Real
    """For each row, how many rows see the same scatter, itself included."""
    noise: Real
    """Each row's variance without scatter: 1, and what a strong capture adds of its own."""

    @classmethod
    def of(cls, seen: Observation) -> "Captures":
        noise = 1 + _CAPTURE_ERROR * np.maximum(np.mean(np.abs(seen.pairs) ** 2, axis=0) - 1, 0)
        mixing, sizes, modes = np.linalg.svd(seen.array.expanded(seen.beams), full_matrices=False)
        shares = np.abs(mixing) ** 2
        if not seen.coherent or len(seen.array.end_models) > 1:
            return cls(seen, (shares @ sizes**4 + TINY) / ((shares @ sizes**2) ** 2 + TINY), noise)
        # Any sum of coherent captures is a capture too, so orthogonal ones can stand for them all.
        kept = sizes > 1e-3 * sizes[0]
        y, beams = seen.y @ mixing[:, kept].conj(), sizes[kept, None] * modes[kept]
        modal = replace(seen, y=y, beams=beams, dwells=None)
        return cls(modal, np.ones(len(beams)), noise @ shares[:, kept])

    @cached_property
    def exposure(self) -> Real:
        rows = self.seen.array.expanded(self.seen.beams)
        exposure: Real = np.vecdot(rows, rows).real
        return exposure


@dataclass(frozen=True, eq=False)
class Leftover:
    """What a fit of some paths leaves in each capture."""

    captures: Captures
    energy: Real
    """Summed over the pairs."""
    freedom: Real
    """The complex values that the fit left free."""
    path_power: float
    """What the paths give one pair through a beam of gain 1."""

    def log_likelihood(self, shares: Real, part: float = 1.0) -> Real:
        """Return it for scatter of each of these shares of `path_power`.

        With a `part` below 1 the scatter is all in that part of the pairs. The result is then
        right only if the others have left as much, as they do when there is just noise.
        """
        variance = self.captures.noise + np.outer(
            shares * self.path_power / part, self.captures.exposure
        )
        likelihood: Real = -(
            part * self._cost(variance) + (1 - part) * self._cost(self.captures.noise)
        )
        return likelihood

    @cached_property
    def share(self) -> float:
        """The likeliest scatter, as a share of `path_power`."""
        return float(_LEVELS[self.log_likelihood(_LEVELS).argmax()])

    @cached_property
    def weights(self) -> Real:
        """Captures that see the same scatter count as one, as far as it tops their noise."""
        ratio = self.path_power * self.captures.exposure
        return 1 / (1 + (self.captures.crowding - 1) * ratio / (1 + ratio))

    @property
    def variance(self) -> Real:
        """Of each row, with the likeliest scatter."""
        return self.captures.noise + self.share * self.path_power * self.captures.exposure

    def gain_over(self, other_energy: Real) -> float:
        """Return how much more another fit leaves, in units of this one's noise and scatter."""
        return float((other_energy - self.energy) / self.variance @ self.weights)

    def _cost(self, variance: Real) -> Real:
        cost: Real = (self.freedom * np.log(variance) + self.energy / variance) @ self.weights
        return cost
