"""What the soundings leave open: where the strongest path is, and whether it is there at all.

The model and its prior are in `prior`. Given the best fit of one path, the hypotheses are:

- **found**: the strongest path is that one. Multipath inside its main lobe may have pulled the fit.
- **elsewhere**: it is in another cell of the grid, and the fit was to noise.
- **competing**: it is in another cell, and the fit was to a weaker specular path.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from hil.alignment.confidence import prior
from hil.alignment.confidence.fit import PathFit, Scan, fit_path, scans, step_rad
from hil.alignment.confidence.prior import INSIDE, MULTIPATH, normalised
from hil.alignment.grid import best_of
from hil.alignment.observation import Observation
from hil.alignment.scalars import TINY, PerTrial, column, greater, lesser, per_trial
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.ndarrays import Complex, Real

LOBE_RAD = 1.2
"""Two paths that are closer than this are not resolved. Within half of it, one beam serves."""


class Posterior(NamedTuple):
    """Batch axes lead. Powers and amplitudes are shares of the found path's."""

    seen: Observation
    direction: Real
    """(..., axes): that of the fit."""
    path: PathFit
    energy: PerTrial
    """The found path's in all the soundings, without the noise that the fit took in."""
    log_odds: PerTrial
    """On a path, against noise alone."""
    mass: Real
    """The probabilities: found, in each case of `prior.INSIDE`; then elsewhere and competing, in
    each cell of the grid."""
    spread: Real
    """(..., grid): how noise spreads the found path over the cells. It sums to 1."""
    variance: PerTrial
    """The same along the first axis, in square radians, however narrow."""
    weaker: Real
    """(..., grid): the expected power of a weaker specular path."""
    competitor: Real
    """(..., grid): the amplitude that a competing path would have."""
    competitor_variance: Real

    def by_cell(self, mass: Real) -> Real:
        """Return the (..., grid) probability of the strongest path, from that of the hypotheses."""
        size = self.spread.shape[-1]
        found = mass[..., : -2 * size].sum(axis=-1, keepdims=True)
        cells: Real = found * self.spread + mass[..., -2 * size : -size] + mass[..., -size:]
        return cells

    def likeliest(self) -> Real:
        """Return the (..., axes) mean direction over the likeliest main lobe."""
        space, cells = self.seen.array.space, self.by_cell(self.mass)
        fitted = self.direction[..., None, :]
        is_fit = (space.distance(space.grid, fitted) <= 0.5)[..., None]
        places = np.where(is_fit, fitted, space.grid)
        top = best_of(places, cells)[..., None, :]
        lobe = cells * (turn_rad(self.seen.array, places, top) < LOBE_RAD)
        return space.clip((lobe[..., None, :] @ places)[..., 0, :] / lobe.sum(-1, keepdims=True))


def weigh(seen: Observation, direction: Real) -> Posterior:
    """Return the posterior, given the (..., axes) direction of each trial's best fit."""
    space, pairs = seen.array.space, seen.pairs.shape[-2]
    size, cell_rad, log_prior = (
        space.size,
        step_rad(seen.array).item(0),
        prior.cell_log_prior(space),
    )
    path = fit_path(seen, direction)
    fit, first, second = scans(seen, direction, path)
    power = _pair_power(seen, path, fit, first.lit)
    apart_rad = turn_rad(seen.array, space.grid, direction[..., None, :])
    nearest = per_trial(apart_rad.argmin(axis=-1))
    is_nearest, in_lobe = np.arange(size) == column(nearest), apart_rad < LOBE_RAD
    second = Scan(second.fit, np.where(in_lobe, TINY, second.lit))

    # The fit stands in for the nearest cell, since its peak may be far narrower than the grid.
    cramer_rao = 0.5 / (path.turn_snr + 1e-9)
    width_rad = lesser((math.tau * cramer_rao) ** 0.5, 2 * LOBE_RAD)
    log_cells = space.axes * per_trial(np.log(width_rad / cell_rad))
    fits = np.concatenate([np.where(is_nearest, column(fit), first.fit), second.fit], axis=-1)
    lits = np.concatenate([np.where(is_nearest, column(path.lit), first.lit), second.lit], axis=-1)
    evidence = prior.path_evidence(fits, column(power) * lits, pairs)
    evidence[..., :size] += np.where(is_nearest, column(lesser(log_cells, 0)), 0)

    # A weaker path outside the lobe speaks for the found one; or the two have each other's roles.
    outside, places, in_company = _weaker_path(second, power, pairs, log_prior)
    as_weaker = _as_weaker(fit, power * path.lit, pairs) + log_cells + log_prior[nearest]
    evidence[..., :size] += np.where(in_lobe, column(in_company), 0) + log_prior
    evidence[..., size:] += np.where(in_lobe, -np.inf, column(as_weaker)) + log_prior
    mass, log_odds = normalised(evidence)

    # The cells that one beam serves are the found path, whatever multipath lies inside its lobe.
    core = np.where(is_nearest | (apart_rad < LOBE_RAD / 2), mass[..., :size], 0)
    mass[..., :size] -= core
    found = column(per_trial(core.sum(axis=-1)))
    spread, steps = core / found, (space.grid[:, 0] - direction[..., :1]) / space.step.item(0)
    on_grid = cell_rad**2 * per_trial(np.vecdot(spread, np.where(is_nearest, 0, steps * steps)))
    # A non-coherent fit is a posterior mean, which may lie beside the likelihood's peak.
    in_cell = cramer_rao * (1 if seen.coherent else 1 + 2 * path.copolar)

    energy = greater(fit - pairs + 0.5, 0.5)
    strength, shown = column(energy / path.lit), np.maximum(second.fit - (pairs - 0.5), 0)
    amplitude, variance = _competitor(Scan(shown, second.lit), column(power), pairs)
    return Posterior(
        seen,
        direction,
        path,
        energy,
        log_odds,
        mass=np.concatenate([found * _inside(seen, path, outside), mass], axis=-1),
        spread=spread,
        variance=greater(on_grid, lesser(in_cell, cell_rad**2 / 4)),
        weaker=places * shown / ((second.lit + column(1 / power)) * strength),
        competitor=amplitude * strength**-0.5,
        competitor_variance=variance / strength,
    )


def turn_rad(array: ArrayModel, directions: Real, others: Real) -> Real:
    """Return the turn between (..., axes) directions, along the axis on which it is largest."""
    turns = np.abs(directions - others) * (step_rad(array) / array.space.step)
    largest: Real = reduce(np.maximum, (turns[..., axis] for axis in range(array.space.axes)))
    return largest


def relative_power(
    array: ArrayModel,
    beam: Complex,
    directions: Real | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
) -> Real:
    """Return the power of `beam` as a share of the best beam's, toward `directions` or the grid."""
    if directions is None and array.space.axes == 1:
        power: Real = np.abs(beam @ _shares_of_best(array, phase_bits)) ** 2
        return power
    power = np.abs(array.beam_gains(beam[..., None, :], directions)[..., 0]) ** 2
    if directions is None:
        return power / _best_on_grid(array, phase_bits)
    return power / (array.best_power(directions, phase_bits) + TINY)


def _pair_power(seen: Observation, path: PathFit, fit: PerTrial, lit: Real) -> PerTrial:
    """Return the prior's power on a pair: what was measured before, unless the fit shows more."""
    mean_lit = per_trial(lit.sum(axis=-1)) / lit.shape[-1]
    shown = greater(fit / seen.pairs.shape[-2] - 1, 1) / greater(path.lit, mean_lit)
    if seen.pair_power is None:
        return shown
    return greater(seen.pair_power / path.noise, shown - 2 / path.lit)


def _weaker_path(
    scan: Scan, power: PerTrial, pairs: int, log_prior: Real
) -> tuple[Real, Real, PerTrial]:
    """Return the probability of each of its levels and of each cell, and the log odds on them."""
    snr = (column(power) * scan.lit)[..., None, :] * MULTIPATH[:, None]
    evidence = prior.specular_evidence(scan.fit[..., None, :], snr, pairs)
    evidence += log_prior + prior.OUTSIDE_LOG_PRIOR[:, None]
    mass, log_odds = normalised(evidence.reshape(*evidence.shape[:-2], -1))
    mass = mass.reshape(evidence.shape)
    return mass.sum(axis=-1), mass[..., 1:, :].sum(axis=-2), log_odds


def _as_weaker(fit: PerTrial, snr: PerTrial, pairs: int) -> PerTrial:
    """Return the log odds on the fit as a weaker specular path, against noise."""
    evidence = prior.specular_evidence(column(fit), column(snr) * MULTIPATH[1:], pairs)
    return per_trial(np.logaddexp.reduce(evidence + prior.OUTSIDE_LOG_PRIOR[1:], axis=-1))


def _competitor(scan: Scan, power: PerTrial, pairs: int) -> tuple[Real, Real]:
    """Return the mean and variance of its amplitude, whose prior and measure are about normal."""
    precision = 4 * prior.NAKAGAMI_M / power
    variance = 1 / (precision + 2 * scan.lit)
    return (
        precision * (pairs * power) ** 0.5 + 2 * np.sqrt(scan.lit * scan.fit)
    ) * variance, variance


def _inside(seen: Observation, path: PathFit, outside: Real) -> Real:
    """Return the probability of each case of multipath inside the lobe, from what it would turn."""
    others, snr = seen.pairs.shape[-2] - 1, column(path.turn_snr)
    log_mass = np.log(outside @ INSIDE.given_outside)
    if others:
        cross_polar = snr / others * INSIDE.cross_polar
        log_mass += prior.specular_evidence(column(path.cross_polar), cross_polar, others)
    if seen.coherent:  # the fit has taken the part that is in phase, and left that in quadrature
        log_mass += prior.specular_evidence(column(path.copolar), snr * INSIDE.copolar, 0.5)
    return normalised(log_mass)[0]


@lru_cache(maxsize=8)
def _best_on_grid(array: ArrayModel, phase_bits: float) -> Real:
    parts = np.array_split(array.space.grid, array.space.size // 4096 + 1)
    return np.concatenate([array.best_power(part, phase_bits) for part in parts]) + TINY


@lru_cache(maxsize=8)
def _shares_of_best(array: ArrayModel, phase_bits: float) -> Complex:
    """Return the (width, grid) response, scaled so that the best beam has a gain of 1."""
    response = array.response_toward(array.space.grid).T
    return np.ascontiguousarray(response / np.sqrt(_best_on_grid(array, phase_bits)))
