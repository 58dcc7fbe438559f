"""The joint likelihood of one path when the carrier phase holds from slot to slot.

With g the gain of each beam toward a direction, the best polarization matrix is
A[a, b] = g^H y[a, b] / |g|^2, and it explains the energy T = sum_ab |g^H y[a, b]|^2 / |g|^2.
Quantised beams are not a tight frame, so the denominator stays.
"""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from hil.alignment.grid import climb, peak
from hil.alignment.observation import Observation, side_by_side
from hil.alignment.scalars import TINY
from hil.beams import ArrayModel
from hil.beams.array_model import times
from hil.beams.directions import unit_rows
from hil.ndarrays import Complex, Real

_MOST_CACHED_GAINS = 2**20


def profile(seen: Observation, directions: Real | None = None) -> Real:
    """Return T, the log-likelihood over that of noise alone, toward `directions` or the grid."""
    return side_by_side(_energy(outputs) for outputs, _ in matched(seen, seen.pairs, directions))


def matched(
    seen: Observation, rows: Complex, directions: Real | None = None
) -> Iterator[tuple[Complex, Real]]:
    """Yield g^H y / |g| for (..., rows, slots) of y, and |g|^2, for some directions at a time."""
    array = seen.array
    if directions is None and _is_cached(seen):
        filters, lit = _grid_filters(array, seen.beams.tobytes())
        yield times(rows, filters), lit
    elif seen.beams.shape[-2] <= array.width or len(array.end_models) > 1:
        for filters, lit in map(_filters, seen.pattern_pieces(directions)):
            yield times(rows, filters), lit
    else:
        # A long sweep is first summed onto the elements, so the work is not slots x grid.
        response = array.response_toward(array.space.grid if directions is None else directions)
        conjugate = seen.beams.conj()
        lit = np.abs(np.vecdot(response, times(response, seen.beams.mT @ conjugate)).real)
        scale = (lit + 1e-12 * lit.max(axis=-1, keepdims=True) + TINY) ** -0.5
        yield times(times(rows, conjugate), response.conj().mT) * scale[..., None, :], lit


def search(seen: Observation) -> Real:
    """Return the most likely direction of each trial."""
    beams, space = seen.beams, seen.array.space
    if not _is_cached(seen):
        values = space.size * (seen.array.width if beams.ndim > 2 else 4)
        found = seen.in_pieces(lambda piece: peak(profile(piece), space), values)
    else:
        filters, _ = _grid_filters(seen.array, beams.tobytes())
        found = seen.in_pieces(
            lambda piece: peak(_energy(times(piece.pairs, filters)), space), 2 * space.size
        )
    return found if space.axes == 1 else seen.in_pieces(_climb, 25 * beams.shape[-2], found)


def fit(pairs: Complex, pattern: Complex) -> Complex:
    """Return the (..., pairs) entries of A, given the (..., slots) gains toward the path."""
    pattern = pattern[..., None, :] if pattern.ndim > 1 else pattern
    entries: Complex = np.vecdot(pattern, pairs) / (np.vecdot(pattern, pattern) + TINY)
    return entries


def _climb(seen: Observation, found: Real) -> Real:
    """Close in on the peak, which a parabola on each axis misses when the lobe lies askew."""
    return climb(partial(profile, seen), seen.array.space, found)


def _is_cached(seen: Observation) -> bool:
    return seen.beams.ndim == 2 and len(seen.beams) * seen.array.space.size <= _MOST_CACHED_GAINS


@lru_cache(maxsize=8)
def _grid_filters(array: ArrayModel, weights: bytes) -> tuple[Complex, Real]:
    """The key is the beams' content, which may change."""
    beams = np.frombuffer(weights, dtype=complex).reshape(-1, array.width)
    filters, lit = _filters(array.beam_gains(beams))
    return np.ascontiguousarray(filters), lit


def _filters(gains: Complex) -> tuple[Complex, Real]:
    return unit_rows(gains).conj().mT, np.vecdot(gains, gains).real


def _energy(outputs: Complex) -> Real:
    """Sum the squared magnitudes of (..., pairs, directions) over the pairs."""
    parts = outputs.view(float)
    squares = np.einsum("...pq,...pq->...q", parts, parts)
    energy: Real = squares[..., ::2] + squares[..., 1::2]
    return energy
