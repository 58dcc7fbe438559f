"""The likelihood of one path when each slot has an unknown phase, common to its pairs.

Write the pairs of slot l as a vector, y_l = exp(j phi_l) m_l a u + noise, where m_l is the
magnitude of the beam's gain toward the path, u is the unit vector of A and a its norm. Averaging
over uniform phases leaves, for noise of variance v,

    log-likelihood = sum_l  log I0(2 a m_l |u^H y_l| / v) - a^2 m_l^2 / v.

For each direction u is the dominant eigenvector of sum_l m_l^2 y_l y_l^H, and a comes from the
moments and one step of expectation-maximisation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from hil.alignment.grid import best_of
from hil.alignment.observation import Observation, side_by_side
from hil.alignment.scalars import TINY, PerTrial
from hil.beams.directions import unit_rows
from hil.ndarrays import Complex, Real

_WINDOW_POINTS = 49, 169, 343  # for so many axes; enough to tell twin peaks apart at a high SNR
_AMBIGUITIES = 16
_MOST_KEPT_VALUES = 2**22
_SMALL = 1e-15
"""Like TINY, but its square is still a number in single precision, which large grids use."""


def profile(
    seen: Observation, directions: Real | None = None, noise: PerTrial | None = None
) -> Real:
    """Return the log-likelihood over that of noise alone, toward `directions` or the grid.

    Without `noise`, the variance is what the best direction leaves unexplained. The scale of y
    then does not matter, and multipath counts as noise.
    """
    return profile_and_lit(seen, directions, noise)[0]


def profile_and_lit(
    seen: Observation, directions: Real | None, noise: PerTrial | None
) -> tuple[Real, Real]:
    """Return `profile`, and the sum over slots of |gain|^2, which falls out of it."""
    scale = np.sqrt(np.vecdot(seen.pairs, seen.pairs).real.sum(axis=-1) + TINY)
    pairs = seen.pairs / scale[..., None, None]

    def views() -> Iterator[tuple[Real, Real]]:
        for patterns in seen.pattern_pieces(directions):
            gains, heard = np.abs(patterns), pairs.astype(patterns.dtype, copy=False)
            yield gains, np.abs(_polarization(heard, gains).conj() @ heard)

    kept: Iterable[tuple[Real, Real]] = views()
    if noise is None:
        if directions is None and seen.array.space.size * seen.y.shape[-1] > _MOST_KEPT_VALUES:
            variance = _unexplained(pairs, seen.captures, views())
        else:
            kept = list(kept)
            variance = _unexplained(pairs, seen.captures, kept)
    else:
        variance = np.maximum(noise / scale**2, _SMALL)
    boost = np.asarray(variance)[..., None, None] ** -0.5
    fits, lits = zip(*(_fit(g, along * boost.astype(g.dtype)) for g, along in kept), strict=True)
    return side_by_side(fits), side_by_side(lits)


def scan(seen: Observation, directions: Real | None, noise: PerTrial) -> tuple[Real, Real]:
    """Return `profile_and_lit`, with the fit as the energy that a coherent one would need."""
    fit, lit = profile_and_lit(seen, directions, noise)
    fit = np.maximum(fit, 0)
    # The fit has averaged over the phase of A already, and an integral over A does so again.
    return fit + 0.5 * np.log1p(4 * np.pi * fit), lit


def search(seen: Observation) -> Real:
    """Return the mean of the posterior around the most likely direction of each trial."""
    return seen.in_pieces(_search, 2 * seen.array.space.size * seen.y.shape[-1])


def without_phases(pairs: Complex, gains: Real) -> Complex:
    """Turn each slot back by its likeliest phase, given the (..., slots) magnitudes of gain."""
    along = _polarization(pairs, gains[..., None, :]).conj() @ pairs
    turned: Complex = pairs * np.exp(-1j * np.angle(along))
    return turned


def expected(turned: Complex, entries: Complex, gains: Real, noise: Real) -> Complex:
    """Return the mean of each slot over its unknown phase, given `without_phases` and A.

    Turning a slot by its likeliest phase makes even noise look like the path. The mean does not.
    """
    match = np.abs(entries.conj()[..., None, :] @ turned)
    mean: Complex = turned * _phase_trust(2 * match * (gains / noise[..., None])[..., None, :])
    return mean


def efficiency(model: Complex, noise: Real) -> Real:
    """Return how well each slot of (..., pairs, slots) shows its amplitude, from 0 to 1."""
    energy = np.vecdot(model.mT, model.mT).real[..., None, :]
    share: Real = np.sqrt(energy / (energy + noise[..., None, None] / 2))
    return share


def _fit(gains: Real, along: Real) -> tuple[Real, Real]:
    """Return each direction's log-likelihood and light, given |u^H y| in units of the noise."""
    lit = np.vecdot(gains, gains) + _SMALL
    matched = 2 * gains * along
    size = _moment_size(gains, along)
    size = np.vecdot(matched, _phase_trust(size[..., None] * matched)) / (2 * lit)
    return _log_i0(size[..., None] * matched).sum(axis=-1) - size**2 * lit, lit


def _search(seen: Observation) -> Real:
    # Magnitudes hardly tell which side of a beam the path is on, so the likelihood often has two
    # close peaks. A parabola would settle on either; the mean keeps most of the gain of both.
    space = seen.array.space
    window = space.window(_WINDOW_POINTS[space.axes - 1])
    centre, reach = _likeliest_lobe(seen)[..., None, :], 2.5 * space.step
    for _ in range(1 + space.axes):
        reach = np.minimum(reach, (space.high - space.low) / 2)
        near = np.clip(centre, space.low + reach, space.high - reach) + reach * window
        fit = profile(seen, near)
        fit -= fit.max(axis=-1, keepdims=True)
        # A peak narrower than the window's step is widened to its neighbours, to interpolate it.
        third = np.sort(fit)[..., -(2 * space.axes + 1), None]
        mass = np.exp(fit / np.maximum(-third / 2, 1))[..., None, :]
        mass /= mass.sum(axis=-1, keepdims=True)
        centre = mass @ near
        # A window in two angles has so few points an axis that their spread would never narrow it.
        reach = reach * (1 if space.axes == 1 else 0.55)
        reach = np.minimum(reach, 4 * np.sqrt(mass @ (near - centre) ** 2))
    return space.clip(centre[..., 0, :])


def _likeliest_lobe(seen: Observation) -> Real:
    """In two angles the true peak may fall between the grid's points, so look around several."""
    space, fit = seen.array.space, profile(seen)
    if space.axes == 1:
        return best_of(space.grid, fit)
    count = min(_AMBIGUITIES, space.size - 1)
    ambiguities = space.grid[np.argpartition(-fit, count)[..., :count]]
    near = space.clip(ambiguities[..., None, :] + space.step / 3 * space.window(3))
    near = near.reshape(*fit.shape[:-1], -1, space.axes)
    return best_of(near, profile(seen, near))


def _polarization(pairs: Complex, gains: Real) -> Complex:
    """Return u as (..., directions, pairs), by power iteration: LAPACK is slow on so many 4 x 4."""
    count = pairs.shape[-2]
    if count == 1:
        return np.ones((*np.broadcast_shapes(pairs.shape[:-1], gains.shape[:-1]), 1), pairs.dtype)
    slots = np.ascontiguousarray(pairs.mT)
    outer = (slots[..., :, None] * slots[..., None, :].conj()).reshape(*slots.shape[:-1], -1)
    scatter = (gains**2 @ outer.view(gains.dtype)).view(pairs.dtype)
    diagonal = scatter[..., :: count + 1]
    vector = np.eye(count, dtype=pairs.dtype)[diagonal.real.argmax(axis=-1)]
    scatter *= 1 / (diagonal.real.sum(axis=-1, keepdims=True) + np.finfo(gains.dtype).tiny)
    # This shift removes white noise exactly, so the iteration converges at low SNR too.
    spread = np.maximum(np.vecdot(scatter, scatter).real - 1 / count, 0)
    diagonal -= (1 / count - np.sqrt(spread / (count * (count - 1))))[..., None]
    matrix = scatter.reshape(*scatter.shape[:-1], count, count)
    for _ in range(3):
        vector = np.einsum("...ij,...j->...i", matrix, vector)
    return unit_rows(vector)


def _unexplained(pairs: Complex, captures: PerTrial, views: Iterable[tuple[Real, Real]]) -> Real:
    """Return the variance that is left after the best least-squares fit of the magnitudes."""
    explained, lit_slots = [], []
    for gains, along in views:
        shapes = unit_rows(gains).real
        explained.append(np.vecdot(shapes, along) ** 2)
        lit_slots.append(shapes.sum(axis=-1) ** 2)
    total = np.vecdot(pairs, pairs).real.sum(axis=-1)
    left = total - side_by_side(explained).max(axis=-1)
    # The phase of a slot takes up half a complex value, but only where the path shows.
    taken = side_by_side(lit_slots).mean(axis=-1) / 2
    freedom = np.maximum(pairs.shape[-2] * (captures - 1) - taken, 1)
    variance: Real = np.maximum(left, 1e-12 * total) / freedom + _SMALL
    return variance


def _moment_size(gains: Real, along: Real) -> Real:
    """Return a from the slots' energies, kept off zero, from where no step would move it."""
    powers = gains**2
    weight = np.vecdot(powers, powers) + _SMALL**2
    size: Real = np.sqrt(np.maximum(np.vecdot(powers, along**2 - 1), 0.1 * weight**0.5) / weight)
    return size


def _phase_trust(x: Real) -> Real:
    """Return I1(x) / I0(x) to 3%: the mean cosine of the error in a slot's estimated phase."""
    square = x * x
    trust: Real = x / np.sqrt(square + 1.21) - x / (2 * square + 22 / 9)
    return trust


def _log_i0(x: Real) -> Real:
    """Return the integral of `_phase_trust`: log I0(x) to 2%, far quicker than SciPy's."""
    square = x * x
    value: Real = np.sqrt(square + 1.21) - 1.1 - 0.25 * np.log(1 + square * (9 / 11))
    return value
