"""How a closed loop spends its soundings: on which beams, how many a round, and for how long."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from hil.alignment.observation import Observation
from hil.alignment.strategies.closed_loop.informative import InformativeBeams
from hil.alignment.strategies.closed_loop.narrow import narrow_beams
from hil.alignment.strategies.search import Search
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex, Flags, Real

MOST_ROUNDS = 8
"""A budget is spent in at most this many rounds."""
BEAMS_AN_AXIS = 7
"""What a search with beams of any width takes, however strong the signal is."""

_DETECTION_ENERGY = 12.0
"""Signal energy, in units of the noise, that about settles whether a path is in a beam."""
_SEARCH_ENERGY = 8.0
"""What a search on one axis collects, if counted as though every beam had a gain of 1."""
_MOST_BEAMS_AN_AXIS = 24
_MOST_COHERENT_BEAMS = 128
_OPENING_SHARE = 0.4
"""Of a budget."""
_AMPLE_ENERGY = 100.0
"""With this much in a capture, multipath limits what it tells, and not noise."""


class Candidates(Protocol):
    """The beams that a closed loop may sound. `past` and the arrays have one axis of trials."""

    cover: int
    """This many narrow beams, side by side, light the whole sector."""

    def sweep(self, most: int) -> Complex:
        """Return at `most` so many beams that light the whole sector."""

    def choose(self, past: Observation, mass: Real, likeliest: Real, count: int) -> Complex:
        """Return (trials, count, width) beams for the (trials, grid) posterior `mass`."""

    def are_done(self, past: Observation, mass: Real, likeliest: Real) -> Flags:
        """Tell which trials may stop, once a miss is unlikely toward (trials, axes) `likeliest`."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Counts are of beams, each of which is held for `dwell` slots."""

    candidates: Candidates
    dwell: int
    opening: Complex
    round_size: Callable[[int, int, int], int]
    """Takes the beams spent, those left, and the rounds so far."""
    patience: int
    """The slots after which a search with no budget gives up."""


def schedule_of(search: Search) -> Schedule:
    """Narrow beams are too slow in two angles, and too many where a change of beam is dear."""
    array = search.array
    # A budget of two soundings an element has no room for dwell.
    is_short = (search.soundings or math.inf) <= 2 * array.elements
    if (
        array.space.axes == 1
        and not array.is_codebook
        and (is_short or not search.beam_change_slots)
    ):
        return _narrow(search)
    return _informative(search)


def beam_snr(search: Search) -> float:
    """Return the signal energy over all pairs of one slot on the path; 1 if the SNR is unknown."""
    if search.snr_db is None:
        return 1.0
    return search.pair_power * math.prod(search.pairs) * search.array.peak_power()


def _narrow(search: Search) -> Schedule:
    beams, to_detect = (
        narrow_beams(search.array, search.phase_bits),
        _DETECTION_ENERGY / beam_snr(search),
    )
    if search.soundings is None:
        epsilon = min(search.epsilon or 1, 0.01)
        patience = 2 * replace(search, rule="joint", epsilon=epsilon).sweep_soundings()
        least = max(beams.cover / 2, to_detect)
        opening = beams.sweep(patience)
        return Schedule(
            beams, 1, opening, lambda spent, *_: math.ceil(max(least, spent / 8)), patience
        )
    budget = count = search.soundings
    if to_detect > 2:  # one sounding settles little, so a short budget is better spent on repeats
        count = max(budget // 2, 1)
    elif budget < beams.cover + 2:
        count = math.ceil(0.75 * budget)
    # Feedback costs air time too. Strong soundings need little, unless it may end the search.
    rounds = MOST_ROUNDS if search.epsilon else min(2 + round(2 * to_detect), MOST_ROUNDS)
    return Schedule(beams, 1, beams.sweep(count), partial(_shared_out, rounds), budget)


def _informative(search: Search) -> Schedule:
    array, axes, dwell = search.array, search.array.space.axes, _dwell(search)
    snr = dwell * _wide_snr(search)
    # Each of n beams that share the sector has a gain of about n.
    beams = InformativeBeams(array, search.phase_bits, dwell, math.ceil(_DETECTION_ENERGY / snr))
    if search.soundings is not None:
        opening = beams.sweep(math.ceil(_OPENING_SHARE * max(search.soundings // dwell, 1)))
        return Schedule(beams, dwell, opening, partial(_shared_out, MOST_ROUNDS), search.soundings)
    # Some four times the usual search, and more for a smaller epsilon.
    most = axes * (BEAMS_AN_AXIS + _SEARCH_ENERGY / snr) * -math.log(min(search.epsilon or 1, 0.01))
    if search.blind:  # where even a narrow beam is weak, captures of unknown phase add up slowly
        most *= 1 + 4 / (snr * array.peak_power())

    # The likeliest beam and one for each axis. Without phases, a line needs one to either side.
    fewest = 1 + max(axes, 2 * search.blind)

    def round_size(spent: int, left: int, rounds: int) -> int:
        """Most searches end early. The others take ever larger rounds, to end by the last."""
        return math.ceil(max(fewest, spent / 5, left / 4 ** (MOST_ROUNDS - 1 - rounds)))

    opening = beams.sweep(math.ceil(_OPENING_SHARE * min(most, MAX_SOUNDINGS / dwell)))
    return Schedule(beams, dwell, opening, round_size, dwell * math.ceil(most))


def _shared_out(most_rounds: int, spent: int, left: int, rounds: int) -> int:
    return math.ceil(left / max(most_rounds - rounds, 1))


def _wide_snr(search: Search) -> float:
    """Return `beam_snr` for a beam with a gain of 1."""
    return 1.0 if search.snr_db is None else beam_snr(search) / search.array.peak_power()


def _dwell(search: Search) -> int:
    """Return the slots on each beam.

    A search takes about K + slots / dwell beams, each at the cost of a beam change and its dwell.
    That product is least at dwell = sqrt(cost * slots / K). A budget is just shared out.
    """
    array, cost, axes = search.array, search.beam_change_slots, search.array.space.axes
    slots = search.soundings or _SEARCH_ENERGY * axes / _wide_snr(search)
    if cost:
        dwell = math.ceil(slots / (_MOST_BEAMS_AN_AXIS * axes))
    else:
        # Repeating a beam loses little here, and the arithmetic grows with the beams squared.
        dwell = math.ceil(slots / _MOST_COHERENT_BEAMS) if search.coherent and axes > 1 else 1
    if cost and not search.soundings:
        dwell = max(dwell, round(math.sqrt(cost * slots / (BEAMS_AN_AXIS * axes))))
        if all(factor.is_codebook for factor in array.factors):
            # Stored beams are narrow, so each capture has the array's gain already.
            dwell = min(dwell, max(int(_AMPLE_ENERGY / beam_snr(search)), 1))
    return min(dwell, MAX_SOUNDINGS // (_MOST_BEAMS_AN_AXIS * axes))
