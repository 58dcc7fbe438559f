"""List the specular paths of a measured channel, by Newtonized orthogonal matching pursuit.

    H[pair, column, f] = sum of gain[pair] response(direction)[column] exp(-2j pi f delay)

The strongest cell of what is left becomes a path, all paths are refined together off the grid, and
so on while a cell stands clear (Mamandipoor, Ramasamy and Madhow, arXiv 1509.01942). This is the
one step of measuring that needs the array model.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from hil.beams import ArrayModel
from hil.ndarrays import Complex, Flags, Real
from hil.waveform.response import impulse_response
from hil.waveform.sync import power

MOST_PATHS = 8
DYNAMIC_RANGE = 10 ** (-25 / 10)
"""Fainter than this beside the strongest, a path may be the ripple of a filter or of the array."""

_FALSE_ALARM = 0.005  # that a snapshot lists a path which is noise
_MOST_OVERLAP = 0.9  # of two paths' responses; closer ones can mimic any error of the model
_IN_SECTOR = 1.1  # settles a tie between a path and its grating lobe
_NUDGE = 1e-5  # of a sine, to differentiate the response
_MOST_POWER_OVERLAP = 0.3  # of two paths' power patterns; closer ones interfere, and do not add
_POWER_RANGE = 10 ** (-13 / 10)  # from powers alone, a fainter path may be a side lobe


@dataclass(frozen=True, eq=False)
class FoundPaths:
    """The strongest first."""

    directions: Real
    """(paths, axes)."""
    delays: Real
    """(paths,), in samples."""
    gains: Complex
    """(paths, pairs)."""

    @property
    def energies(self) -> Real:
        energies: Real = power(self.gains).sum(axis=1)
        return energies

    @classmethod
    def none(cls, array: ArrayModel, pairs: int) -> "FoundPaths":
        return cls(np.empty((0, len(array.factors))), np.empty(0), np.empty((0, pairs), complex))

    def response(self, array: ArrayModel, cycles: Real) -> Complex:
        """Return the (pairs, columns, frequencies) channel of these paths alone."""
        across, along = _atoms(array, cycles, self.directions, self.delays)
        response: Complex = (self.gains.T[:, None] * across.T) @ along
        return response

    def by_strength(self) -> "FoundPaths":
        order = np.argsort(-self.energies)
        return FoundPaths(self.directions[order], self.delays[order], self.gains[order])


def find_paths(
    response: Complex, variance: Real, cycles: Real, delays: Real, array: ArrayModel
) -> FoundPaths:
    """Search (pairs, columns, frequencies) near `delays`. `variance` is each pair's, of one tap."""
    deviation = np.sqrt(variance)
    whitened, everywhere = response / deviation[:, None, None], array.unbounded()
    paths = FoundPaths.none(array, len(response))
    left, least = whitened, 0.0
    while len(paths.delays) < MOST_PATHS:
        if not (cell := _clearest_cell(left, cycles, delays, array, least)):
            break
        directions, lags = np.vstack([paths.directions, cell[0]]), np.append(paths.delays, cell[1])
        more = _refined(whitened, cycles, everywhere, directions, lags)
        strengths = more.energies
        if _overlap(more, everywhere, cycles) > _MOST_OVERLAP:
            break
        if strengths.min() < DYNAMIC_RANGE * strengths.max():
            break
        paths, left = more, whitened - more.response(everywhere, cycles)
        least = DYNAMIC_RANGE / 2 * strengths.max() * response.shape[1]
    return FoundPaths(paths.directions, paths.delays, paths.gains * deviation).by_strength()


def paths_from_powers(
    outputs: Complex, powers: Real, beams: Complex, array: ArrayModel
) -> FoundPaths:
    """Fit the beams' power patterns, where their phases and timings do not compare.

    `outputs` is (beams, pairs) and `powers` (beams,). A path has no delay, and the polarization
    of the beam that lights it best.
    """
    gains = array.beam_gains(beams)
    patterns = power(gains)
    units = patterns / np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-300)
    cells: list[int] = []
    levels, left = np.empty(0), powers
    while len(cells) < MOST_PATHS and left.any():
        is_apart = (units @ units[cells].T < _MOST_POWER_OVERLAP).all(axis=1)
        tried = [*cells, int((units @ left * is_apart).argmax())]
        fitted = optimize.nnls(patterns[tried].T, powers)[0]
        if fitted.min() <= _POWER_RANGE * fitted.max():
            break
        cells, levels = tried, fitted
        left = np.maximum(np.sqrt(powers) - np.sqrt(levels @ patterns[cells]), 0) ** 2
    best = outputs[patterns[cells].argmax(axis=1)]
    scale = np.sqrt(levels / np.maximum(power(best).sum(axis=1), 1e-300))
    no_delays = np.full(len(cells), np.nan)
    return FoundPaths(array.space.grid[cells], no_delays, best * scale[:, None]).by_strength()


def angle_delay_profile(taps: Complex, array: ArrayModel) -> tuple[Real, Real]:
    """Return the sines of the first axis, and the (sines, delays) power of a beam toward each.

    It is the mean over the pairs of (pairs, columns, delays), and the most along any other axis.
    """
    sines = array.end_models[0].unbounded().space.sines[0]
    energy = _toward_grid(taps, array).reshape(len(sines), -1, taps.shape[-1])
    return sines, energy.max(axis=1) / len(taps)


def _clearest_cell(
    left: Complex, cycles: Real, delays: Real, array: ArrayModel, least: float
) -> tuple[Real, float] | None:
    """Return the direction and the delay with the most energy, among those that stand clear.

    Clear of the noise, and of the floor across all directions at that delay, as in CFAR detection:
    an array that is unlike its model spreads each path over them.
    """
    taps = impulse_response(left, cycles, delays)
    pairs, columns, _ = taps.shape
    energy, (_, directions, is_inside) = _toward_grid(taps, array), _search_grid(array)
    # There are about two independent cells a column and a delay, once each is refined.
    rarity = _FALSE_ALARM / (4 * columns * len(delays))
    peaks = energy.max(axis=0)
    beside = (power(taps).sum(axis=(0, 1)) - peaks) / (columns - 1)
    floor = np.minimum(np.median(energy, axis=0) / math.log(2), beside)
    clear = special.gammainccinv(pairs, rarity) - math.log(rarity) * np.maximum(floor - pairs, 0)
    standing = (
        energy * (energy > np.maximum(clear, least)) * np.where(is_inside, _IN_SECTOR, 1)[:, None]
    )
    cell, delay = np.unravel_index(standing.argmax(), standing.shape)
    return (directions[cell], float(delays[delay])) if standing.any() else None


def _toward_grid(taps: Complex, array: ArrayModel) -> Real:
    """Steer (pairs, columns, delays) toward each direction: (directions, delays) of energy."""
    responses = _search_grid(array)[0]
    matches = taps.mT.reshape(len(taps), -1, *(len(each.T) for each in responses[::-1]))
    for response in responses:  # one end at a time, which spares a grid of their products
        matches = np.moveaxis(matches @ response.conj().T, -1, 2)
    energy: Real = power(matches).sum(axis=0).T.reshape(-1, taps.shape[-1])
    return energy


@lru_cache(maxsize=4)
def _search_grid(array: ArrayModel) -> tuple[list[Complex], Real, Flags]:
    """Return each end's unit responses, all their directions, and which lie in the sector."""
    ends = [end.unbounded() for end in array.end_models]
    grids = [end.space.grid for end in ends]
    responses = [end.response_toward(grid) for end, grid in zip(ends, grids, strict=True)]
    picks = np.indices([len(grid) for grid in grids]).reshape(len(grids), -1)
    directions = np.hstack([grid[pick] for grid, pick in zip(grids, picks, strict=True)])
    units = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in responses]
    return units, directions, array.space.inside(directions)


def _refined(
    response: Complex, cycles: Real, array: ArrayModel, directions: Real, delays: Real
) -> FoundPaths:
    """Return the least-squares paths near these. Their gains follow linearly at every step."""
    space, total = array.space, float(power(response).sum())

    def fitted(places: Real) -> FoundPaths:
        across, along = _atoms(array, cycles, places[:, :-1], places[:, -1])
        gram = (across.conj() @ across.T) * (along.conj() @ along.T)
        matches = np.einsum("pcl,lc->lp", response @ along.conj().T, across.conj())
        return FoundPaths(places[:, :-1], places[:, -1], np.linalg.lstsq(gram, matches)[0])

    first = np.column_stack([directions, delays])
    # In these units the cost curves alike along every axis and for every path.
    energies = fitted(first).energies
    units = np.append(space.step, 0.5) * np.sqrt(energies.max() / energies.clip(1e-300))[:, None]

    def cost(steps: Real) -> tuple[float, Real]:
        paths = fitted(first + steps.reshape(first.shape) * units)
        left = response - paths.response(array, cycles)
        across, along = _atoms(array, cycles, paths.directions, paths.delays)
        pulls = np.einsum("lp,pcf->lcf", paths.gains, left.conj())
        on_columns = np.einsum("lcf,lf->lc", pulls, along)
        slopes = [
            (
                (_atoms(array, cycles, paths.directions + nudge, delays)[0] - across) * on_columns
            ).sum(axis=1)
            / _NUDGE
            for nudge in _NUDGE * np.eye(space.axes)
        ]
        slopes.append(np.einsum("lcf,lc,lf->l", pulls, across, -2j * np.pi * cycles * along))
        return power(left).sum() / total, (-2 * np.real(slopes).T * units / total).ravel()

    low, high = (
        ((np.append(edge, sign * np.inf) - first) / units).ravel()
        for edge, sign in ((space.low, -1), (space.high, 1))
    )
    best = optimize.minimize(
        cost,
        np.zeros(first.size),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"ftol": 1e-8, "gtol": 1e-6, "maxiter": 40},
    )
    return fitted(first + best.x.reshape(first.shape) * units)


def _atoms(
    array: ArrayModel, cycles: Real, directions: Real, delays: Real
) -> tuple[Complex, Complex]:
    """Return each path's response across the columns, and along the frequencies."""
    across = array.expanded(array.response_toward(directions))
    return across, np.exp(-2j * np.pi * np.outer(delays, cycles))


def _overlap(paths: FoundPaths, array: ArrayModel, cycles: Real) -> float:
    """Return how alike the two closest paths are, from 0 to 1."""
    across, along = _atoms(array, cycles, paths.directions, paths.delays)
    gram = np.abs((across.conj() @ across.T) * (along.conj() @ along.T))
    norms = np.sqrt(np.diagonal(gram))
    return float(np.triu(gram / np.outer(norms, norms), 1).max())
