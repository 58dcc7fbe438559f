"""The sweep that reaches a miss rate at the least cost: how many beams, and how long on each."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from hil.alignment.planning.miss_model import miss_model
from hil.beams import ArrayModel
from hil.beams.codebooks import cover_counts, fewest_tiles
from hil.limits import MAX_SOUNDINGS

_FEWEST_AN_AXIS = 8
_UNKNOWN_BEAM_GAIN = 4
_OVER_THE_FLOOR = 1.25
_CAPTURE_SNRS_DB = [step / 10 for step in range(-300, 401)]


class SweepPlan(NamedTuple):
    beams: int
    soundings: int
    """The slots, which the beams share evenly."""


def beam_counts(array: ArrayModel) -> list[int]:
    """Return the numbers of beams that are worth trying for a sweep, the fewest first."""
    cover = math.prod(cover_counts(array))
    if not array.patterns_known:
        return [cover]
    if array.space.axes > 1:
        tiles = fewest_tiles(array)
        ragged = (_FEWEST_AN_AXIS * array.space.axes * step // 2 for step in (2, 3, 4, 6, 8, 12))
        return [*(count for count in ragged if count < tiles), tiles, 2 * cover, 3 * cover]
    if array.is_codebook:
        return sorted({min(n, array.elements) for n in (cover, 3 * cover // 2, 2 * cover, 2**20)})
    return [array.elements * step // 4 for step in (4, 5, 6, 8)]


def dwelling_beams(array: ArrayModel, blind: bool) -> int:
    """Return how many beams share a budget of soundings, when a change of beam is dear."""
    counts = beam_counts(array)
    if array.space.axes > 1:
        return counts[min(4 if blind else 2, len(counts) - 1)]
    # Without their phases, beams that barely overlap do not tell on which side a path lies.
    return counts[-1 if blind else 0]


def _unknown_beams_db(array: ArrayModel) -> float:
    """The model of a codebook without patterns has beams that do not overlap. Real ones do."""
    counts = [end.elements for end in array.end_models if not end.patterns_known]
    return sum(10 * math.log10(max(count / _UNKNOWN_BEAM_GAIN, 1)) for count in counts)


class Link(NamedTuple):
    array: ArrayModel
    coherent: bool
    pairs: tuple[int, int]
    phase_bits: float

    def miss_rate(self, snr_db: float) -> Callable[[int], float]:
        return miss_model(self.array, snr_db, self.coherent, self.pairs, self.phase_bits)


def with_dwell(link: Link, snr_db: float, epsilon: float, change_slots: float) -> SweepPlan:
    """Return the sweep whose beam changes and slots together cost the least."""
    heard_db = snr_db - _unknown_beams_db(link.array)
    best, least = SweepPlan(1, MAX_SOUNDINGS + 1), math.inf
    for beams in beam_counts(link.array):
        if beams * (change_slots + 1) > least:
            break
        dwell = 10 ** ((_capture_snr_db(link, beams, epsilon) - heard_db) / 10)
        if dwell <= MAX_SOUNDINGS // beams:
            sweep = SweepPlan(beams, beams * math.ceil(dwell))
            if (cost := beams * change_slots + sweep.soundings) < least:
                best, least = sweep, cost
    if least == math.inf and link.pairs[1] == 1:
        # One polarization may fade deeply, but an SNR that was measured has the fade in it.
        steady = link._replace(pairs=(link.pairs[0], 2))
        beams, soundings = with_dwell(steady, snr_db - 3, epsilon, change_slots)
        return SweepPlan(beams, max(soundings, min(4 * soundings, MAX_SOUNDINGS)))
    return best


@lru_cache(maxsize=32)
def reachable(link: Link, epsilon: float) -> float:
    """Return `epsilon`, or more if multipath and beams too much alike miss as often at any SNR."""
    miss = link.miss_rate(_CAPTURE_SNRS_DB[-1])
    for beams in beam_counts(link.array):
        if (least := _OVER_THE_FLOOR * miss(beams)) <= epsilon:
            return epsilon
    return least


def fewest(miss: Callable[[int], float], least: int, epsilon: float) -> int:
    """Return the soundings that miss less often than `epsilon`, or more than are allowed."""
    # Long sweeps are dear to model, so the search starts with the short ones.
    most = least
    while not miss(most) < epsilon:
        if most >= MAX_SOUNDINGS:
            return most + 1
        least, most = most + 1, min(2 * most, MAX_SOUNDINGS)
    return least + bisect_left(range(least, most), True, key=lambda count: miss(count) < epsilon)


@lru_cache(maxsize=128)
def _capture_snr_db(link: Link, beams: int, epsilon: float) -> float:
    """Return the SNR that a capture must reach, by its dwell, for so many beams to be enough."""

    def enough(snr_db: float) -> bool:
        return link.miss_rate(snr_db)(beams) < epsilon

    if not enough(_CAPTURE_SNRS_DB[-1]):
        return math.inf
    return _CAPTURE_SNRS_DB[bisect_left(_CAPTURE_SNRS_DB, True, key=enough)]
