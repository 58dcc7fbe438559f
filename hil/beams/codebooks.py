"""Sets of beams, one a row, for any array model. Each is a beam that the array can make."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hil.beams.array_model import ArrayModel
from hil.beams.models import CalibratedArray, IdealArray
from hil.beams.pair import ArrayPair
from hil.beams.quantiser import DEFAULT_PHASE_BITS, phase_levels, quantise
from hil.beams.shaping import level_beams, sector_sines, sector_wide_beams
from hil.beams.stored import CodebookArray
from hil.beams.subsets import covering_count, spread_beams
from hil.ndarrays import Complex

__all__ = [
    "cover_counts",
    "covering_beams",
    "factor_bits",
    "fewest_tiles",
    "fine_beams",
    "ragged_beams",
    "sector_sines",
    "steering_beams",
    "sweep_beams",
    "tiling_beams",
    "wide_beams",
]


def steering_beams(
    array: ArrayModel, sines: ArrayLike, phase_bits: float = DEFAULT_PHASE_BITS
) -> Complex:
    """Return the beam with the most gain toward each sine of the first axis: (..., width)."""
    return array.nearest_beam(array.response(sines).conj(), phase_bits)


@lru_cache(maxsize=32)
def sweep_beams(
    array: ArrayModel, soundings: int, phase_bits: float = DEFAULT_PHASE_BITS
) -> Complex:
    """Return the (soundings, width) beams of an open-loop sweep, read-only.

    A line array gets DFT beams: element n of beam l has phase 2 pi l n / soundings. They mean
    nothing on an array of another shape, so that gets beams steered evenly over its sector. In
    two angles, beams too few to overlap are ragged instead.
    """
    if isinstance(array, IdealArray | CalibratedArray):
        cycles = np.outer(np.arange(soundings), np.arange(array.elements)) / soundings
        if phase_levels(phase_bits) == 2:
            cycles += 1 / 8 + 1e-9  # or the signs alone would make beams l and -l the same
        beams = quantise(np.exp(2j * np.pi * cycles) * array.response(0.0).conj(), phase_bits)
    elif isinstance(array, CodebookArray):
        beams = spread_beams(array, soundings)
    elif len(array.factors) == 1:
        beams = steering_beams(array, sector_sines(array, soundings), phase_bits)
    elif soundings < fewest_tiles(array):
        beams = ragged_beams(array, soundings, phase_bits)
    else:
        tiles = tiling_beams(array, soundings, phase_bits)
        beams = np.vstack([tiles, ragged_beams(array, soundings - len(tiles), phase_bits)])
    return _read_only(beams)


def fewest_tiles(array: ArrayModel) -> int:
    """Return the beams that a sweep in two angles needs, or the corners between them are dark."""
    cover = math.prod(cover_counts(array))
    return math.ceil(cover * math.sqrt(2)) if array.patterns_known else cover


def covering_beams(
    array: ArrayModel, phase_bits: float = DEFAULT_PHASE_BITS, most: int | None = None
) -> Complex:
    """Return narrow beams that light the sector side by side, or at `most` so many wider ones.

    A codebook has no wider beams, so fewer of its own leave gaps.
    """
    count = math.prod(cover_counts(array))
    return tiling_beams(array, min(count, most or count), phase_bits)


@lru_cache(maxsize=32)
def tiling_beams(array: ArrayModel, most: int, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
    """Return a beam for each of at `most` so many equal parts of the sector, read-only."""
    sets = [
        spread_beams(factor, cells)
        if isinstance(factor, CodebookArray)
        else level_beams(factor, cells, bits)
        for factor, cells, bits in zip(
            array.factors, _shared_out(array, most), factor_bits(array, phase_bits), strict=True
        )
    ]
    return _read_only(_every_product(array, sets, phase_bits))


@lru_cache(maxsize=8)
def fine_beams(array: ArrayModel, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
    """Return the beams of one end among which the best is sought, read-only.

    They are all those of a codebook, four an element on a line, and a panel's whole grid.
    """
    if isinstance(array, CodebookArray):
        return _read_only(array.rows_of(np.arange(array.elements)))
    if len(array.factors) > 1:
        return _read_only(array.beams_toward(array.space.grid, phase_bits))
    return _read_only(steering_beams(array, sector_sines(array, 4 * array.elements), phase_bits))


@lru_cache(maxsize=32)
def wide_beams(array: ArrayModel, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
    """Return two beams that cover the whole sector, read-only.

    On each axis the first has a gain within about 2 dB of 1 everywhere, and the second fills in
    its ripple. A codebook can only offer the two of its own that light the most.
    """
    sets = [
        spread_beams(factor, 2)
        if isinstance(factor, CodebookArray)
        else sector_wide_beams(factor, bits)
        for factor, bits in zip(array.factors, factor_bits(array, phase_bits), strict=True)
    ]
    return _read_only(array.nearest_beam(array.from_factors(sets), phase_bits))


def ragged_beams(array: ArrayModel, count: int, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
    """Return wide beams that give each direction a signature of its own.

    They are the same every time, so that a recording can be replayed without a seed.
    """
    rng, turns = np.random.default_rng(0), np.arange(count)
    ends = []
    for end in array.end_models:
        if not isinstance(end, CodebookArray):
            ends.append(_ragged(end, count, rng))
            continue
        cover = cover_counts(end)[0]
        ends.append(spread_beams(end, cover)[turns % cover])
        # Two codebooks slip against each other, so that every pair comes up before any repeats.
        turns = turns + turns // math.lcm(cover, cover_counts(array)[-1])
    return array.nearest_beam(array.joined(*ends), phase_bits)


def end_bits(array: ArrayModel, phase_bits: float) -> list[tuple[ArrayModel, float]]:
    """Return each end's array with the resolution of its phase shifters."""
    rx_bits = array.rx_phase_bits if isinstance(array, ArrayPair) else None
    return list(zip(array.end_models, (phase_bits, rx_bits or phase_bits), strict=False))


def factor_bits(array: ArrayModel, phase_bits: float) -> list[float]:
    """Return the resolution of each factor's beams. A panel's are rounded once, as a product."""
    ends = end_bits(array, phase_bits)
    return [bits if len(end.factors) == 1 else 16 for end, bits in ends for _ in end.factors]


def _every_product(array: ArrayModel, sets: Sequence[Complex], phase_bits: float) -> Complex:
    """Return every combination of one beam from each factor's set. The last varies fastest."""
    picks = np.indices([len(beams) for beams in sets]).reshape(len(sets), -1)
    chosen = [beams[pick] for beams, pick in zip(sets, picks, strict=True)]
    return array.nearest_beam(array.from_factors(chosen), phase_bits)


@lru_cache(maxsize=32)
def cover_counts(array: ArrayModel) -> tuple[int, ...]:
    """Return how many narrow beams it takes, side by side, to light each axis."""
    if len(array.factors) > 1:
        return tuple(cover_counts(factor)[0] for factor in array.factors)
    if isinstance(array, CodebookArray):
        return (covering_count(array),)
    response = array.response_toward(array.space.grid)
    some = response[:: max(len(response) // 64, 1)]
    power = np.abs(response @ array.nearest_beam(some.conj(), 16).T) ** 2
    return (max(round(1 / np.mean(power / (power.max(axis=0) + 1e-300))), 2),)


def _shared_out(array: ArrayModel, most: int) -> list[int]:
    """Return the cells on each axis: as many in all as `most` allows, each axis as well served."""
    covers, cells = cover_counts(array), [1] * len(array.factors)
    # A codebook's beams cannot be widened, so it is served first.
    stored = [isinstance(factor, CodebookArray) for factor in array.factors]
    while room := [axis for axis, n in enumerate(cells) if math.prod(cells) // n * (n + 1) <= most]:
        served = [n / cover for n, cover in zip(cells, covers, strict=True)]
        cells[min(room, key=lambda a: 0 if stored[a] and served[a] < 1 else served[a])] += 1
    return cells


def _ragged(end: ArrayModel, count: int, rng: np.random.Generator) -> Complex:
    beams: Complex = np.exp(2j * np.pi * rng.random((count, end.elements)))
    if len(end.factors) > 1:
        # A panel's sector is less than half of what it can light, so the energy is drawn into it.
        response = end.response_toward(end.space.grid)
        onto_sector = response.T @ response.conj()
        for _ in range(3):
            beams = np.exp(1j * np.angle(beams @ onto_sector))
    return beams


def _read_only(beams: Complex) -> Complex:
    beams.flags.writeable = False
    return beams
