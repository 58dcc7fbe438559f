"""Steered beams on the likeliest directions: for a line, where every slot counts."""

from functools import lru_cache

import numpy as np

from hil.alignment.grid import fine_sines
from hil.alignment.observation import Observation
from hil.alignment.scalars import TINY
from hil.beams import ArrayModel, sector_sines, steering_beams
from hil.beams.codebooks import ragged_beams
from hil.ndarrays import Complex, Flags, Real

_DISCOUNT = 0.5
"""A planned beam lowers the log odds of what it lights by this much, as if it had found nothing."""


class NarrowBeams:
    """One toward each direction of the grid. It chooses for a whole batch at once."""

    def __init__(self, array: ArrayModel, phase_bits: float) -> None:
        self._array, self._phase_bits, sines = array, phase_bits, fine_sines(array)
        self.beams = steering_beams(array, sines, phase_bits)
        response = array.response(sines).astype(np.complex64)
        power = np.abs(self.beams.astype(np.complex64) @ response.T) ** 2
        self.gains = (power / (power.max(axis=0).astype(float) + TINY)).astype(np.float32)
        """(beams, grid), as a share of the most that any beam gives toward that direction."""
        self.cover = max(round(1 / float(self.gains.mean())), 2)

    def sweep(self, most: int) -> Complex:
        """Return beams side by side, or if too few for that, ragged wide ones.

        Those give each direction a signature of its own, even between or without main lobes.
        """
        count = min(most, self.cover)
        if 2 * count >= self.cover:
            return steering_beams(self._array, sector_sines(self._array, count), self._phase_bits)
        return ragged_beams(self._array, count, self._phase_bits)

    def choose(self, past: Observation, mass: Real, likeliest: Real, count: int) -> Complex:
        """Each beam takes in the most probability that the earlier ones have left.

        Once one holds half of it, they aim a step to either side in turn: a beam on the peak cannot
        tell on which side the path lies, and one on the flank still has most of the gain.
        """
        left = mass.astype(np.float32)
        aside = (left @ self.gains.T).max(axis=-1) > 0.5
        chosen = np.empty((*mass.shape[:-1], count), dtype=np.intp)
        for place in range(count):
            best = (left @ self.gains.T).argmax(axis=-1)
            chosen[..., place] = best + aside * (-1) ** place
            left *= np.exp(-_DISCOUNT * self.gains[best])
            # The floor keeps long rounds clear of underflow, and of slow subnormal numbers.
            left = np.maximum(left / left.max(axis=-1, keepdims=True), 1e-20)
        return self.beams.take(chosen, axis=0, mode="clip")

    def are_done(self, past: Observation, mass: Real, likeliest: Real) -> Flags:
        return np.ones(len(likeliest), dtype=bool)


narrow_beams = lru_cache(maxsize=8)(NarrowBeams)
