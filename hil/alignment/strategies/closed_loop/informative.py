"""The beams, of any width, that best tell apart the directions that are still possible.

Pairs of directions are drawn from the posterior, each weighted by the gain that mistaking one for
the other would lose. A beam shrinks that weight by the Bhattacharyya coefficient of its outputs,
and each beam is the one that leaves the least. This is the edge cutting of Golovin, Krause and Ray
(2010). It picks wide beams while much is open and the SNR allows, then narrow ones, then flanks.
"""

import math
import operator
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from hil.alignment.confidence.posterior import relative_power
from hil.alignment.observation import Observation
from hil.alignment.scalars import TINY
from hil.beams import ArrayModel, CodebookArray, fine_beams, tiling_beams
from hil.beams.codebooks import cover_counts, factor_bits
from hil.beams.directions import unit_rows
from hil.beams.shaping import level_beams
from hil.beams.subsets import scouting_count
from hil.ndarrays import Complex, Flags, Real

_FEWEST_TILES = 7
"""In wider beams, paths that are far apart add up or cancel and pass for one."""
_WORTH_VERIFYING = 0.4
"""The likeliest beam is sounded once it is right with this probability."""
_VERIFIED_SHARE = 0.8
"""A direction is verified by a beam with this share of the best gain."""
_MOST_LOSS = 0.05
"""The share of the gain that a search may still expect to lose when it stops."""
_PAIRS = 128
_FIRST_TRIES = 24
_MULTIPATH_SHARE = 0.05
"""Of the path's power, taken to reach every beam by other paths."""
_UNKNOWN_LEVEL = 0.6
"""How much of a difference in level between two directions the unknown A can explain away."""
_NON_COHERENT_KNEE = 3.0
"""Below this signal energy, a capture of unknown phase tells much less than a coherent one."""


class InformativeBeams:
    """Few beams of any width: for two angles, stored beams, and beams that are dear to change.

    Each is held for `dwell` slots. A sweep has `fewest` beams or more, to give each enough gain.
    """

    def __init__(self, array: ArrayModel, phase_bits: float, dwell: int, fewest: int) -> None:
        self._array, self._phase_bits, self._dwell = array, phase_bits, dwell
        self.cover = math.prod(cover_counts(array))
        stored = [
            scouting_count(factor) for factor in array.factors if isinstance(factor, CodebookArray)
        ]
        self._fewest = max(fewest, max(math.prod(stored), 4) if stored else _FEWEST_TILES)

    def sweep(self, most: int) -> Complex:
        return tiling_beams(self._array, min(self._fewest, self.cover, most), self._phase_bits)

    def choose(self, past: Observation, mass: Real, likeliest: Real, count: int) -> Complex:
        favourite, shares, is_verified = self._favourite(past, likeliest)
        is_owed = ~is_verified & (np.vecdot(mass, shares > 0.5) > _WORTH_VERIFYING)
        rounds = []
        for trial, own in enumerate(mass):
            first, one = favourite[trial : trial + is_owed[trial]], past.of(trial)
            rounds.append(_informative(one, own, self._dwell, count, self._phase_bits, first))
        return np.array(rounds)

    def are_done(self, past: Observation, mass: Real, likeliest: Real) -> Flags:
        """Wide beams lean on the model, so no search ends before it has sounded a narrow one."""
        _, shares, is_verified = self._favourite(past, likeliest)
        mass = mass * (shares > 0.1)  # another lobe is a matter of the miss probability
        reachable = np.max(shares * (mass > mass.max(axis=-1, keepdims=True) / 100), axis=-1)
        loss = np.vecdot(mass, reachable[:, None] - shares)
        return np.asarray(is_verified & (loss <= _MOST_LOSS))

    def _favourite(self, past: Observation, likeliest: Real) -> tuple[Complex, Real, Flags]:
        """Return the likeliest beam, its share of the gain on the grid, and if it was sounded."""
        array, bits = self._array, self._phase_bits
        beam, gains = array.beams_toward(likeliest, bits), past.patterns(likeliest[:, None])[:, 0]
        sent = np.max(np.abs(gains) ** 2 / (1 if past.dwells is None else past.dwells), axis=-1)
        is_verified = sent >= _VERIFIED_SHARE * array.best_power(likeliest, bits)
        return beam, relative_power(array, beam, None, bits), is_verified


def _informative(
    past: Observation, mass: Real, dwell: int, count: int, phase_bits: float, first: Complex
) -> Complex:
    """Return (count, width) beams for one trial, which begin with the rows of `first`."""
    array, pair_power = past.array, past.pair_power
    if len(first) == count:
        return first
    # The same numbers every time, so that a recording can be replayed without a seed.
    rng = np.random.default_rng(len(past.beams))
    directions, weights = _draw_pairs(array, mass, rng)
    choices = _repertoire(array, phase_bits)
    responses = [f.response(directions[:, axis]) for axis, f in enumerate(array.factors)]
    weights *= _loss(array, responses)
    tables = [
        (beams.astype(np.complex64) @ response.T.astype(np.complex64)).reshape(len(beams), 2, -1)
        for beams, response in zip(choices, responses, strict=True)
    ]
    scale = past.pairs.shape[-2] * pair_power / (1 + _MULTIPATH_SHARE * pair_power * dwell)
    open_pairs = _Ambiguities(past, past.patterns(directions), weights, scale)
    if not past.coherent:
        tables = [np.abs(table) for table in tables]
    tables[0] *= np.float32(np.sqrt(scale * dwell))
    for beam in first:
        gains = np.sqrt(scale * dwell) * array.beam_gains(beam[None], directions).reshape(2, -1)
        open_pairs.sound((gains if past.coherent else np.abs(gains)).astype(tables[0].dtype))
    picks = np.array([_best_beam(open_pairs, tables, rng) for _ in range(count - len(first))])
    chosen = [beams[pick] for beams, pick in zip(choices, picks.T, strict=True)]
    return np.vstack([first, array.nearest_beam(array.from_factors(chosen), phase_bits)])


@lru_cache(maxsize=8)
def _repertoire(array: ArrayModel, phase_bits: float) -> tuple[Complex, ...]:
    """Return the beams to choose from on each axis: those stored, or some of every width."""
    sets = []
    axes = zip(array.factors, factor_bits(array, phase_bits), array.space.sines, strict=True)
    for factor, bits, sines in axes:
        if factor.is_codebook:
            sets.append(fine_beams(factor))
            continue
        (cover,) = cover_counts(factor)
        cells = sorted({round(cover * 0.7**step) for step in range(1, 20)} - {0})
        wider = [level_beams(factor, count, bits) for count in cells]
        sets.append(np.vstack([factor.beams_toward(sines[:, None], bits), *wider]))
    return tuple(sets)


class _Ambiguities:
    """Pairs of directions, with the energy that the beams so far give each, and their overlap."""

    def __init__(self, past: Observation, patterns: Complex, weights: Real, scale: float) -> None:
        self._coherent = past.coherent
        gains = np.sqrt(scale) * patterns.T.reshape(len(past.beams), 2, -1)
        energy, overlap = self._terms(gains if self._coherent else np.abs(gains))
        self._energy = energy.sum(axis=0).astype(np.float32)
        self._overlap = overlap.sum(axis=0).astype(np.complex64 if self._coherent else np.float32)
        self._start = _distance(self._energy, self._overlap)
        self._weights = (weights / (weights.sum() + TINY)).astype(np.float32)

    def left_after(self, gains: Complex) -> Real:
        """Return the weight that each beam, with (beams, 2, pairs) `gains`, would leave."""
        energy, overlap = self._terms(gains)
        gained = _distance(self._energy + energy, self._overlap + overlap) - self._start
        left: Real = np.exp(np.maximum(-np.maximum(gained, 0), -60)) @ self._weights
        return left

    def sound(self, gains: Complex) -> None:
        energy, overlap = self._terms(gains)
        self._energy, self._overlap = self._energy + energy, self._overlap + overlap

    def _terms(self, gains: Complex) -> tuple[Real, Complex]:
        if self._coherent:
            return gains.real**2 + gains.imag**2, gains[..., 0, :] * gains[..., 1, :].conj()
        power = gains * gains
        gains = power / np.sqrt(power + _NON_COHERENT_KNEE)
        return (gains * gains).real, gains[..., 0, :] * gains[..., 1, :]


def _distance(energy: Real, overlap: Complex) -> Real:
    """Return the Bhattacharyya distance of two paths with an unknown phase and a vague level."""
    one, other = energy[..., 0, :], energy[..., 1, :]
    apart = (1 - _UNKNOWN_LEVEL) / 2 * (one + other) + _UNKNOWN_LEVEL * np.sqrt(one * other)
    distance: Real = (apart - np.abs(overlap)) / 2
    return distance


def _best_beam(
    open_pairs: _Ambiguities, tables: Sequence[Complex], rng: np.random.Generator
) -> list[int]:
    """Take the best of some random beams, then improve it one axis at a time."""
    pick, least, stride = [0], np.inf, 1
    if len(tables) > 1:
        tries = [rng.integers(len(table), size=_FIRST_TRIES) for table in tables]
        left = open_pairs.left_after(_gains(tables, tries))
        # Neighbouring beams are much alike, so to save time each choice tries every other one.
        pick, least, stride = [int(indices[left.argmin()]) for indices in tries], left.min(), 2
    for axis in rng.permutation(len(tables)):
        first = int(rng.integers(stride))
        along = [*pick[:axis], slice(first, None, stride), *pick[axis + 1 :]]
        left = open_pairs.left_after(_gains(tables, along))
        if left.min() < least:
            pick[axis], least = first + stride * int(left.argmin()), left.min()
    open_pairs.sound(_gains(tables, pick))
    return pick


def _gains(tables: Sequence[Complex], picks: Sequence[Any]) -> Complex:
    gains: Complex = reduce(np.multiply, map(operator.getitem, tables, picks))
    return gains


def _draw_pairs(array: ArrayModel, mass: Real, rng: np.random.Generator) -> tuple[Real, Real]:
    """Return (2 * pairs, axes) directions, and weights. The second half leans to the unlikely."""
    space, steps = array.space, (np.arange(_PAIRS) + 0.5) / _PAIRS
    flatter = np.sqrt(mass)
    first, second = (np.searchsorted(m.cumsum(), steps * m.sum()) for m in (mass, flatter))
    second = rng.permutation(second)
    within = rng.uniform(-0.5, 0.5, (2 * _PAIRS, space.axes)) * space.step
    return space.clip(space.grid[np.r_[first, second]] + within), mass[second] / flatter[second]


def _loss(array: ArrayModel, responses: Sequence[Complex]) -> Real:
    """Return the share of the gain toward the second of a pair that a beam on the first loses."""
    kept = np.ones(_PAIRS)
    for factor, response in zip(array.factors, responses, strict=True):
        first, second = response[:_PAIRS], response[_PAIRS:]
        if factor.is_codebook:
            power = np.abs(second) ** 2
            kept *= power[range(_PAIRS), np.abs(first).argmax(-1)] / (power.max(axis=-1) + TINY)
        else:
            kept *= np.abs(np.vecdot(unit_rows(first), unit_rows(second))) ** 2
    return 1.001 - kept
