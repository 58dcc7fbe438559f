"""Hard alignment down a multi-level codebook, with fresh soundings in each round.

After Hur et al., "Millimeter wave beamforming for wireless backhaul and access in small cell
networks" (2013). Only energy is compared, so the carrier phase does not matter.
"""

import math
from functools import lru_cache

import numpy as np

from hil.alignment.estimators import keep_slot
from hil.alignment.result import Estimate
from hil.alignment.search import Search, Strategy
from hil.beams import ArrayModel, quantise, sector_sines, steering_beams
from hil.errors import InputError
from hil.ndarrays import Complex, Ints


class Hierarchical(Strategy):
    """Each round splits the winning cell, sounds one beam for each part and keeps the strongest."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._splits = _splits(search.sweep_soundings(), search.array.elements)
        self._cells: Ints = np.zeros(1, dtype=np.int64)

    def _next_beams(self) -> Complex | None:
        if self.rounds == len(self._splits):
            return None
        parent = np.zeros(1, dtype=np.int64)
        if self.rounds:
            winner = self._winner()
            parent = np.take_along_axis(self._cells, winner[..., None], -1)
        split = self._splits[self.rounds]
        cells = parent * split + np.arange(split)
        self._cells = cells
        count = math.prod(self._splits[: self.rounds + 1])
        beams: Complex = level_beams(self.search.array, count, self.search.phase_bits)[cells]
        return beams

    def _winner(self) -> Ints:
        energy = np.sum(np.abs(self.history[-1].pairs) ** 2, axis=-2)
        self._cells = np.broadcast_to(self._cells, energy.shape)
        return np.asarray(energy.argmax(axis=-1))

    def _decide(self) -> Estimate:
        slot = sum(self._splits[:-1]) + self._winner()
        return keep_slot(self.observed(), slot, self.search.phase_bits)


def _splits(budget: int, elements: int) -> list[int]:
    if budget < 4:
        raise InputError(f"hierarchical cannot work with {budget} soundings; give 4 or more.")
    first = min(elements, budget - min(4, budget // 2))
    return [first, min(budget - first, -(-4 * elements // first))]


@lru_cache(maxsize=32)
def level_beams(array: ArrayModel, cells: int, phase_bits: int) -> Complex:
    """Return an equal-gain beam that covers each of `cells` equal parts of the sector."""
    centres = sector_sines(array, cells)
    low, high = array.sine_range
    excess = max((high - low) / cells - 2 / array.elements, 0)
    offset = np.arange(array.elements) - (array.elements - 1) / 2
    chirp = np.exp(0.5j * np.pi * excess * offset**2 / array.elements)
    return quantise(steering_beams(array, centres, 16) * chirp, phase_bits)
