"""Hard alignment down a multi-level codebook, with fresh soundings in each round.

After Hur et al., "Millimeter wave beamforming for wireless backhaul and access in small cell
networks" (2013). The choice compares energies only, so the carrier phase does not matter to it.
"""

from typing import NamedTuple

import numpy as np

from hil.alignment.estimators.decisions import keep_slot, strongest_capture
from hil.alignment.observation import Observation, require_line
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import Search, Strategy
from hil.beams.shaping import level_beams
from hil.errors import InputError
from hil.ndarrays import Complex, Ints

_ROUGH_DIRECTION = 12
"""The fine codewords in three beamwidths, which is as far as a last round needs to look."""


class Level(NamedTuple):
    cells: int
    """Its codewords split the sector evenly in sine."""
    soundings: int


class Hierarchical(Strategy):
    """Each round sounds the codewords of a finer level that lie nearest the last winner."""

    def __init__(self, search: Search) -> None:
        require_line("hierarchical", search.array)
        super().__init__(search)
        soundings, elements = search.sweep_soundings(), search.array.elements
        # Where a change of beam is dear, it sounds about two beams an element.
        self._dwell = max(soundings // (2 * elements), 1) if search.beam_change_slots else 1
        self._levels = levels(soundings // self._dwell, elements)
        self._first_cell: Ints = np.zeros((), dtype=np.int64)

    def _next_beams(self) -> Complex | None:
        if self.rounds == len(self._levels):
            return None
        cells, soundings = self._levels[self.rounds]
        if self.rounds:
            centre = (self._first_cell + self._winner() + 0.5) / self._levels[self.rounds - 1].cells
            first = np.rint(centre * cells - soundings / 2).astype(np.int64)
            self._first_cell = np.clip(first, 0, cells - soundings)
        codebook = level_beams(self.search.array, cells, self.search.phase_bits)
        beams: Complex = codebook[self._first_cell[..., None] + np.arange(soundings)]
        return np.repeat(beams, self._dwell, axis=-2)

    def _last_round(self) -> Observation:
        return self._captures_by_round()[-1]

    def _winner(self) -> Ints:
        """Return the codeword of the last round, counted from its first."""
        captures = self._last_round()
        strongest = strongest_capture(captures)
        if captures.dwells is None:
            return strongest
        # Coarse phases can make neighbouring codewords equal, and so one capture.
        return np.asarray((captures.dwells.cumsum() - captures.dwells)[strongest] // self._dwell)

    def _decide(self) -> Estimate:
        seen, last = self.observed(), self._last_round()
        slot = seen.y.shape[-1] - last.y.shape[-1] + strongest_capture(last)
        return keep_slot(seen, slot, self.search.phase_bits)


def levels(budget: int, elements: int) -> list[Level]:
    """Spend the budget on the fewest rounds that reach the fine codebook, or come nearest it.

    Few rounds mean narrow first beams, and so the most gain where a wrong choice costs the most.
    """
    if budget < 4:
        raise InputError(f"hierarchical cannot work with {budget} soundings; give 4 or more.")
    finest = 4 * elements
    options = range(2, min(budget // 2, finest.bit_length()) + 1)
    rounds = max(options, key=lambda count: min((budget // count) ** count, finest))
    later = min(budget // rounds, finest)
    if (budget - _ROUGH_DIRECTION) * _ROUGH_DIRECTION >= finest:
        later = min(later, _ROUGH_DIRECTION)
    first = budget - (rounds - 1) * later
    finer = [Level(min(first * later**depth, finest), later) for depth in range(1, rounds)]
    return [Level(first, first), *finer]


METHODS = {"hierarchical": Hierarchical}
