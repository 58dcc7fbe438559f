"""One path against the soundings, on locked or free clocks: how likely, where, and with what A."""

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.estimators import coherent as locked
from hil.alignment.estimators import non_coherent
from hil.alignment.observation import Observation, finite_complex, observe
from hil.alignment.scalars import PerTrial
from hil.beams import ArrayModel
from hil.errors import InputError
from hil.ndarrays import Complex, Real


def log_likelihood(
    y: ArrayLike,
    beams: ArrayLike,
    sines: ArrayLike | None = None,
    *,
    coherent: bool = True,
    array: ArrayModel | None = None,
    dwell: bool = False,
) -> Real:
    """Return the (..., directions) log-likelihood of one path from each, over noise alone.

    In two angles `sines` has a row for each direction. Without it they are `array.space.grid`.
    """
    seen = observe(y, beams, array, coherent, dwell)
    space, directions = seen.array.space, None
    if sines is not None:
        given = finite_complex("sines", sines).real
        if not given.size or not np.all(np.abs(given) <= 1):
            raise InputError(
                "Give one or more sines of the angle from broadside, each from -1 to 1."
            )
        if space.axes > 1 and given.shape[-1:] != (space.axes,):
            raise InputError(f"sines has shape {given.shape}; give (directions, {space.axes}).")
        directions = given.reshape(-1, space.axes)
    values = (space.size if directions is None else len(directions)) * seen.y.shape[-1]
    return seen.in_pieces(lambda piece: profile(piece, directions, 1.0), values)


def profile(
    seen: Observation, directions: Real | None = None, noise: PerTrial | None = None
) -> Real:
    """Return the log-likelihood of each direction, with the A that suits it best.

    `directions` is (..., directions, axes), or None for the grid. `noise` is each trial's
    variance. Without it the shape does not depend on the scale of y, and the values are only good
    for ranking directions.
    """
    if not seen.coherent:
        return non_coherent.profile(seen, directions, noise)
    energy = locked.profile(seen, directions)
    return energy if noise is None else energy / np.asarray(noise)[..., None]


def fine_search(seen: Observation) -> Real:
    """Return the (..., axes) direction of each trial's path, off the grid."""
    return locked.search(seen) if seen.coherent else non_coherent.search(seen)


def fit_pol_matrix(seen: Observation, response: Complex) -> Complex:
    """Return sqrt(rho / 2) A for a path toward which the array has this (..., width) response."""
    pairs, pattern = seen.pairs, seen.array.gains_on(response, seen.beams)
    if not seen.coherent:
        pattern = np.abs(pattern)
        pairs = non_coherent.without_phases(pairs, pattern.real)
    return locked.fit(pairs, pattern).reshape(seen.y.shape[:-1])
