"""How well a sweep sets each of some true directions apart from the wrong ones."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.alignment.confidence.posterior import relative_power
from hil.beams import ArrayModel, sweep_beams
from hil.beams.directions import turns, unit_rows
from hil.ndarrays import Complex, Flags, Ints, Real

RADII = np.arange(0.1, 30, 0.2)
"""The values of sqrt(T) at the true direction for which `Ambiguities.beaten` is given."""

_TRUTHS = 48
_SEPARATIONS_RAD = (np.arange(48) + 0.5) * (np.pi / 2 / 48)
_MOST_AMBIGUITIES = 600
_MOST_GAINS = 2**20
_CUT_STEPS = np.linspace(-4, 4, 21)
_MAIN_LOBE_STEPS = 3.4


class Sweep(NamedTuple):
    array: ArrayModel
    beams: int
    phase_bits: float


class Ambiguities(NamedTuple):
    """The first axis is the true directions, which are even in angle."""

    power: Real
    """(truths, beams): each beam's |gain|^2."""
    beaten: Real
    """(truths, radii): the probability of a higher peak elsewhere, given sqrt(T)."""
    edge_energies: Real
    """(truths, edges, 2): the energy shares that pull the peak in, and push it out."""


Signature = Callable[[Complex], Complex | Real]
"""Turns the beams' gains into what the estimator can see of them."""


def ambiguities_of(sweep: Sweep, pairs: int, signature: Signature) -> Ambiguities:
    along = _along_a_line if sweep.array.space.axes == 1 else _over_a_sample
    return along(sweep, pairs, signature)


def _along_a_line(sweep: Sweep, pairs: int, signature: Signature) -> Ambiguities:
    """In one angle, a fine grid holds the truths, their ambiguities and their beams' edges."""
    sines, truths, missed = _line_layout(sweep.array, sweep.phase_bits)
    gains = _gains(sweep, sines)
    units = unit_rows(signature(gains))
    steps, alike = turns(units), np.minimum(np.abs(units[truths] @ units.conj().T), 1)
    skirts, edges = zip(*map(_main_lobe, alike, missed, [steps] * _TRUTHS, truths), strict=True)
    lengths = np.convolve(steps, [0.5, 0.5]) * missed
    beaten = _beaten(alike, np.array(skirts), lengths, pairs, axes=1)
    return Ambiguities(np.abs(gains[truths]) ** 2, beaten, np.array(edges))


@lru_cache(maxsize=8)
def _line_layout(array: ArrayModel, phase_bits: float) -> tuple[Real, Ints, Flags]:
    """Return that grid, the truths' places in it, and where steering misses each truth."""
    (grid,) = array.space.sines
    sines = np.linspace(grid[0], grid[-1], max(len(grid), min(4 * len(grid), 512)))[:, None]
    spread = _even_in_angle(array, (np.arange(_TRUTHS) + 0.5) / _TRUTHS)
    truths = np.searchsorted(sines[:, 0], spread)
    beams = array.beams_toward(sines, phase_bits)
    return sines, truths, relative_power(array, beams, sines[truths], phase_bits).T < 0.5


def _over_a_sample(sweep: Sweep, pairs: int, signature: Signature) -> Ambiguities:
    """In more, a sample of the grid holds the ambiguities, and a cut on each axis the edges."""
    array, space, rng = sweep.array, sweep.array.space, np.random.default_rng(0)
    shares = [(rng.permutation(_TRUTHS) + 0.5) / _TRUTHS for _ in range(space.axes)]
    truths = _even_in_angle(array, np.transpose(shares))
    own_beams = array.beams_toward(truths, sweep.phase_bits)
    others = space.grid[
        rng.permutation(space.size)[: min(_MOST_AMBIGUITIES, _MOST_GAINS // sweep.beams)]
    ]
    gains = _gains(sweep, truths)
    true_units, units = unit_rows(signature(gains)), unit_rows(signature(_gains(sweep, others)))
    volumes, edges = np.full(len(others), space.size / len(others)), []
    for step in np.diag(space.step):
        inward = np.where(others < space.high, step, -step)
        beside = signature(_gains(sweep, others + inward))
        volumes *= np.arccos(np.minimum(np.abs(np.vecdot(units, unit_rows(beside))), 1))
        cuts = space.clip(truths[:, None] + _CUT_STEPS[:, None] * step)
        edges.append(
            [_edges_of(sweep, signature, *each) for each in zip(cuts, own_beams, strict=True)]
        )
    alike = np.minimum(np.abs(true_units @ units.conj().T), 1)
    skirts = space.distance(truths[:, None], others) < _MAIN_LOBE_STEPS
    missed = relative_power(array, own_beams, others, sweep.phase_bits) < 0.5
    beaten = _beaten(alike, skirts, volumes * missed, pairs, space.axes)
    return Ambiguities(np.abs(gains) ** 2, beaten, np.concatenate(edges, axis=1))


def _edges_of(sweep: Sweep, signature: Signature, cut: Real, beam: Complex) -> Real:
    """Return the edge energies along a cut that has the truth, and `beam`, at its middle."""
    units, middle = unit_rows(signature(_gains(sweep, cut))), len(cut) // 2
    alike = np.minimum(np.abs(units @ units[middle].conj()), 1)
    missed = relative_power(sweep.array, beam, cut, sweep.phase_bits) < 0.5
    return _main_lobe(alike, missed, turns(units), middle)[1]


def _even_in_angle(array: ArrayModel, shares: Real) -> Real:
    """Return the directions that lie these (..., axes) shares of the way across the sector."""
    low, high = np.arcsin(array.space.low), np.arcsin(array.space.high)
    directions: Real = np.sin(low + shares * (high - low))
    return directions


def _gains(sweep: Sweep, directions: Real) -> Complex:
    return sweep.array.beam_gains(sweep_beams(*sweep), directions)


def _main_lobe(alike: Real, missed: Flags, steps: Real, truth: int) -> tuple[Flags, Real]:
    """Return the points of a cut that lie on the main lobe, and the energies at its two edges."""
    on_skirt, edges = np.zeros(len(alike), dtype=bool), np.zeros((2, 2))
    for side, way in enumerate((slice(truth, None), slice(truth, None, -1))):
        near, lost = alike[way], missed[way]
        skirt = np.logical_and.accumulate(np.diff(near, prepend=near[0]) <= 0)
        on_skirt[way] |= skirt
        edge = lost.argmax()
        if lost.any() and edge and skirt[edge]:
            step = steps[truth - edge if side else truth + edge - 1]
            edges[side] = _edge_energies(near[edge - 1], near[edge], step)
    return on_skirt, edges


def _beaten(alike: Real, skirts: Flags, volumes: Real, pairs: int, axes: int) -> Real:
    """Count the peaks above each radius, over (truths, ambiguities) of these volumes in radians."""
    # Given T at its own peak, the main lobe's skirt is no likelier to rise than noise is.
    separations = np.where(skirts, np.pi / 2, np.arccos(alike))
    crossed = [
        np.histogram(separation, len(_SEPARATIONS_RAD), (0, np.pi / 2), weights=volume)[0]
        for separation, volume in zip(separations, volumes, strict=True)
    ]
    # Each further axis has this many independent peaks a radian.
    peaks = _crossings(pairs) * (RADII / math.sqrt(math.pi)) ** (axes - 1)
    beaten: Real = -np.expm1(-np.array(crossed) @ peaks)
    return beaten


def _edge_energies(inside: float, outside: float, step_rad: float) -> tuple[float, float]:
    """Return the shares for a main lobe with these heights on either side of the beam's edge.

    The difference of two statistics is one of two orthogonal energies. To slide out, T must both
    rise across the edge and be higher there than at the truth; the rarer of the two counts.
    """
    level, slope = (inside + outside) / 2, (inside - outside) / (step_rad + 1e-12)
    rising = (level + slope) ** 2 / 2, (level - slope) ** 2 / 2
    apart = math.sqrt(1 - level**2)
    higher = (1 + apart) / 2, (1 - apart) / 2
    return max(rising, higher, key=lambda shares: shares[0] ** 0.5 - shares[1] ** 0.5)


@lru_cache(maxsize=4)
def _crossings(pairs: int) -> Real:
    """Return (separations, radii): crossings a radian of a radius that the true direction has.

    Given the outputs t at the true direction, those at an angle s from it are t cos s plus noise
    of variance sin^2 s, whatever the signal.
    """
    from scipy.special import ive

    alike, variance = np.cos(_SEPARATIONS_RAD)[:, None], np.sin(_SEPARATIONS_RAD)[:, None] ** 2
    bessel = ive(pairs - 1, 2 * alike * RADII**2 / variance) / alike ** (pairs - 1)
    density = 2 * RADII / variance * np.exp(-((RADII * (1 - alike)) ** 2) / variance) * bessel
    crossings: Real = density / (2 * math.sqrt(math.pi))
    return crossings
