"""How well one path from each direction explains the soundings."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.observation import Observation, observe
from hil.beams import ArrayModel
from hil.ndarrays import Complex, Real

TINY = 1e-300


def log_likelihood(
    y: ArrayLike,
    beams: ArrayLike,
    sines: ArrayLike,
    *,
    coherent: bool = True,
    array: ArrayModel | None = None,
) -> Real:
    """Return the (..., sines) log-likelihood of one path from each sine, over noise alone."""
    return profile(observe(y, beams, array, coherent), np.ravel(np.asarray(sines, dtype=float)))


@lru_cache(maxsize=32)
def fine_sines(array: ArrayModel) -> Real:
    """Return the grid of the fine search, from edge to edge of the sector."""
    sines = np.linspace(*array.sine_range, 4 * array.elements)
    sines.flags.writeable = False
    return sines


def profile(seen: Observation, sines: Real) -> Real:
    patterns = seen.patterns(sines)
    units = patterns / np.sqrt(np.sum(np.abs(patterns) ** 2, axis=-2, keepdims=True) + TINY)
    if seen.coherent:
        fit: Real = np.sum(np.abs(seen.pairs @ units.conj()) ** 2, axis=-2)
    else:
        along = _shape(seen.pairs).conj()[..., None, :] @ seen.pairs
        fit = (np.abs(along) @ np.abs(units))[..., 0, :] ** 2
    return fit


def fit_pol_matrix(seen: Observation, sine: Real) -> Complex:
    pattern = seen.patterns(np.asarray(sine)[..., None])
    pairs = seen.pairs
    if not seen.coherent:
        pattern = np.abs(pattern)
        along = _shape(pairs * pattern.swapaxes(-1, -2)).conj()[..., None, :] @ pairs
        pairs = pairs * np.exp(-1j * np.angle(along))
    fit: Complex = (
        pairs @ pattern.conj() / (np.sum(np.abs(pattern) ** 2, axis=-2, keepdims=True) + TINY)
    )
    return fit.reshape(seen.y.shape[:-1])


def _shape(pairs: Complex) -> Complex:
    shape: Complex = np.linalg.eigh(pairs @ pairs.conj().swapaxes(-1, -2))[1][..., -1]
    return shape
