"""Open-loop alignment: one fixed sweep, then a decision."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hil.alignment.estimators import decisions
from hil.alignment.observation import Observation, require_line
from hil.alignment.planning.sweeps import beam_counts
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import Search, Strategy
from hil.beams import sweep_beams, tiling_beams
from hil.beams.codebooks import cover_counts
from hil.errors import InputError
from hil.ndarrays import Complex

Estimator = Callable[[Observation, float], Estimate]
"""Takes the soundings and the phase shifters' bits."""

ESTIMATORS: dict[str, Estimator] = {
    "soft": decisions.soft,
    "two-round": decisions.two_round,
    "hard": decisions.hard,
    "single-pair": decisions.single_pair,
}


class Sweep(Strategy):
    def __init__(self, estimator: Estimator, search: Search) -> None:
        super().__init__(search)
        if estimator is decisions.two_round:
            require_line("two-round", search.array)
        self._estimator = estimator
        count, soundings = search.sweep()
        if not search.array.patterns_known and soundings < (every := beam_counts(search.array)[0]):
            raise InputError(
                f"Without its patterns, a codebook takes {every} soundings, not {soundings}; "
                "give that many, or a pattern table."
            )
        if estimator is decisions.hard:
            beams = _beams_to_keep(search, count, soundings)
            soundings = max(soundings, len(beams))
        else:
            beams = sweep_beams(search.array, count, search.phase_bits)
        if len(beams) < soundings:
            beams = beams[np.arange(soundings) * len(beams) // soundings]
        self._beams = beams

    def _next_beams(self) -> Complex | None:
        return None if self.history else self._beams

    def _decide(self) -> Estimate:
        return self._estimator(self.observed(), self.search.phase_bits)


def _beams_to_keep(search: Search, count: int, soundings: int) -> Complex:
    """`hard` keeps a sounded beam, so each must have one main lobe, and more of them are better."""
    array = search.array
    if array.space.axes > 1:
        cover = math.prod(cover_counts(array))
        most = search.soundings or max(soundings, cover)
        return tiling_beams(array, min(most, max(count, 3 * cover)), search.phase_bits)
    finest = array.elements * (1 if array.is_codebook else 2)
    return sweep_beams(array, max(count, min(soundings, finest)), search.phase_bits)


METHODS = {name: partial(Sweep, estimator) for name, estimator in ESTIMATORS.items()}
