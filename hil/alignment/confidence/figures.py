"""From the posterior to what a result states: its interval, and the probability of a miss."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from hil.alignment.confidence.fit import step_rad
from hil.alignment.confidence.posterior import Posterior, relative_power, weigh
from hil.alignment.confidence.prior import INSIDE, LINK_ODDS, MULTIPATH, normalised
from hil.alignment.estimators.likelihood import fine_search
from hil.alignment.observation import Observation
from hil.alignment.result import Confidence
from hil.alignment.scalars import TINY, PerTrial, column, greater, lesser, per_trial, stack, unstack
from hil.beams import DEFAULT_PHASE_BITS
from hil.beams.directions import unit_rows
from hil.ndarrays import Complex, Real

_TAIL = 0.025
"""The probability that an interval leaves on each side."""
_TAILS = np.array([[_TAIL], [1 - _TAIL]])
_REACHES = np.linspace(0, 1, 6)
_CELL_ERROR = 0.08
"""How much a beam's amplitude varies over one cell of the grid, at its -3 dB edge."""
_BURST_ERROR = 0.12
"""Of the amplitude: a data burst and the soundings agree to about 1 dB."""
_CASES = len(INSIDE.copolar)


class Burst(NamedTuple):
    """A data burst on the result's beam, with these (..., polarizations) weights."""

    energy: PerTrial
    """What one sounding with those weights would gather, in noise variances."""
    tx_pol: Complex
    rx_pol: Complex


def confidence(
    seen: Observation,
    beam: Complex,
    direction: Real | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    burst: Burst | None = None,
) -> Confidence:
    """Assess the (..., width) `beam`. `direction` is the best fit of one path, if that is known."""
    direction = fine_search(seen) if direction is None else direction
    if seen.y.ndim == 3:
        return assess(weigh(seen, direction), beam, phase_bits, burst)
    work = partial(_as_rows, phase_bits=phase_bits)
    rows = seen.in_pieces(work, values_of(seen), beam, direction, *(burst or ()))
    low_deg, high_deg, miss, linked = unstack(rows[..., :4])
    return Confidence(low_deg, high_deg, miss, linked > 0, rows[..., 4:])


def values_of(seen: Observation) -> int:
    """Return about the size of the largest array that the posterior of one trial needs."""
    slots, array = seen.y.shape[-1], seen.array
    if seen.coherent and seen.beams.ndim == 2:
        return array.space.size * len(MULTIPATH)
    is_summed = seen.coherent and len(array.end_models) == 1
    return array.space.size * (min(slots, array.width) if is_summed else slots)


def assess(
    posterior: Posterior, beam: Complex, phase_bits: float, burst: Burst | None = None
) -> Confidence:
    """Under each hypothesis the beam's amplitude is about normal; a miss is 3 dB below the best.

    A data burst measures that amplitude, and so weighs the hypotheses anew.
    """
    mass = posterior.mass
    mean, variance, best = _amplitudes(posterior, beam, phase_bits)
    if burst is not None:
        measured, error = map(column, burst_amplitude(posterior, phase_bits, burst))
        surprise, total = measured - mean, variance + error
        mass = normalised(np.log(mass + TINY) - (surprise**2 / total + np.log(total)) / 2)[0]
        mean, variance = mean + surprise * variance / total, variance * error / total
    miss = per_trial(np.vecdot(mass, scipy.special.ndtr((0.5**0.5 * best - mean) / variance**0.5)))
    absent, is_linked = _presence(posterior)
    cells = posterior.by_cell(mass)
    low_deg, high_deg = _interval_deg(posterior, cells, _reach_rad(posterior, mass[..., :_CASES]))
    return Confidence(
        low_deg, high_deg, lesser(absent + (1 - absent) * miss, 1.0), is_linked, cells
    )


def own_share(posterior: Posterior, beam: Complex, phase_bits: float) -> tuple[PerTrial, Real]:
    """Return the beam's share of the best gain on the fitted paths, and toward the (..., grid)."""
    array, direction = posterior.seen.array, posterior.direction
    shares = relative_power(array, beam, None, phase_bits)
    gain = array.gains_on(array.response_toward(direction), beam[..., None, :])[..., 0]
    own = abs(per_trial(gain)) ** 2 / (array.best_power(direction, phase_bits) + TINY)
    return lesser(per_trial(own + np.vecdot(posterior.weaker, shares)), 1) + TINY, shares


def burst_amplitude(
    posterior: Posterior, phase_bits: float, burst: Burst
) -> tuple[PerTrial, PerTrial]:
    """Return it as a share of what the found path would give the best beam, and its variance."""
    seen, path, energy = posterior.seen, posterior.path, posterior.energy
    pol_matrix = unit_rows(path.entries).reshape(seen.y.shape[:-1])
    passed = np.abs(
        np.einsum("...a,...ab,...b->...", burst.rx_pol.conj(), pol_matrix, burst.tx_pol)
    )
    # Noise has turned the fitted polarization, so the weights pass less than it says.
    passed = (passed**2 + 1e-3) * energy / (energy + seen.pairs.shape[-2] - 1)
    best = energy * path.noise / path.lit * seen.array.best_power(posterior.direction, phase_bits)
    return per_trial(np.sqrt(burst.energy / (best * passed))), _BURST_ERROR**2 + 1 / energy


def _presence(posterior: Posterior) -> tuple[PerTrial, PerTrial]:
    """Return the probability that there is no receiver, and whether the odds make a link."""
    seen, log_odds, link = posterior.seen, posterior.log_odds, math.log(LINK_ODDS)
    if seen.pair_power is None:  # the odds are even, and the noise may be louder than it should be
        by_noise = posterior.path.noise_error * posterior.energy
        absent = per_trial(scipy.special.expit(by_noise - log_odds))
        # Where that error may count, a link takes up to twice the odds.
        return absent, per_trial(np.asarray(log_odds - lesser(by_noise, math.log(2)) > link))
    # A receiver is expected, and whatever tops the measured noise is a signal, fitted or not.
    values = seen.pairs.shape[-2] * seen.captures
    level = greater(per_trial(np.vecdot(seen.pairs, seen.pairs).real.sum(axis=-1)) / values, 1)
    log_odds = greater(log_odds, values * (level - 1 - per_trial(np.log(level))) - link)
    return per_trial(scipy.special.expit(-log_odds - link)), log_odds > link


def _amplitudes(posterior: Posterior, beam: Complex, phase_bits: float) -> tuple[Real, Real, Real]:
    """Return the mean and variance of the beam's amplitude, and the best beam's, by hypothesis."""
    seen, size = posterior.seen, posterior.spread.shape[-1]
    own, shares = own_share(posterior, beam, phase_bits)
    mean, variance, best = np.empty((3, *posterior.mass.shape))
    found, elsewhere, competing = slice(_CASES), slice(_CASES, -size), slice(-size, None)

    # The main lobe is about exp(-turn^2) in power, which gives its slope at this share.
    mean[..., found] = column(own**0.5)
    variance[..., found] = column(1e-12 - own * np.log(own) * posterior.variance)
    if not seen.coherent:
        # Without phases, two paths may cancel between the beams that were sounded.
        sent = posterior.path.pattern.real**2 / (1 if seen.dwells is None else seen.dwells)
        best_power = seen.array.best_power(posterior.direction, phase_bits)
        unsounded = column(1 - lesser(per_trial(sent.max(axis=-1) / best_power) / own, 1))
        variance[..., found] += unsounded * INSIDE.copolar / 2

    mean[..., elsewhere], variance[..., elsewhere] = np.sqrt(shares), _CELL_ERROR**2

    best[..., :-size], best[..., competing] = 1, posterior.competitor
    mean[..., competing] = np.maximum(mean[..., :1], mean[..., elsewhere] * posterior.competitor)
    variance[..., competing] = (column(own / posterior.energy) + posterior.competitor_variance) / 2
    return mean, variance, best


def _reach_rad(posterior: Posterior, found: Real) -> PerTrial:
    """Return how far noise and multipath may have turned the found path, to either side."""
    # Fitting each capture's phase lines up both quadratures of the multipath with the path.
    pull = INSIDE.copolar * (0.5 if posterior.seen.coherent else 1.0)
    least = 1.9 * posterior.variance**0.5
    ratio = 2.3 * (posterior.variance + pull.max()) ** 0.5 / least
    reaches = column(least) * column(ratio) ** _REACHES
    scales = (2 * (column(posterior.variance) + pull)) ** -0.5
    within = scipy.special.erf(reaches[..., None] * scales[..., None, :]) @ found[..., None]
    wanted = lesser(1 - 2 * _TAIL, (1 - _TAIL) * per_trial(found.sum(axis=-1)))
    return least * ratio ** (_crossing(within[..., 0], column(wanted)) / (len(_REACHES) - 1))


def _interval_deg(posterior: Posterior, cells: Real, reach_rad: PerTrial) -> list[PerTrial]:
    """Return the found path's reach, stretched over any other cells that hold more than a tail."""
    array, space = posterior.seen.array, posterior.seen.array.space
    below = np.zeros((*cells.shape[:-1], 1, space.shape[0] + 1))
    along = (
        cells if space.axes == 1 else cells.reshape(*cells.shape[:-1], space.shape[0], -1).sum(-1)
    )
    below[..., 0, 1:] = along.cumsum(axis=-1)
    first, step, last = space.low.item(0), space.step.item(0), space.high.item(0)
    low, high = (first + (place - 0.5) * step for place in unstack(_crossing(below, _TAILS)))
    centre, *others = unstack(posterior.direction)
    reach = reach_rad / step_rad(array).item(0) * step
    # Within a step of the fit, the cells only show their own width.
    under, over = (greater(reach, far * (far > step)) for far in (centre - low, high - centre))
    ends = greater(centre - under, first), lesser(centre + over, last)
    return [array.angles_of(stack(end, *others)).angle_deg for end in ends]


def _crossing(rising: Real, level: PerTrial) -> PerTrial:
    """Return the fractional index along the last axis at which `rising` reaches `level`."""
    before = rising[..., :-1]
    parts = (level - before) / (np.maximum(rising[..., 1:] - before, 1e-12))
    return per_trial(np.minimum(np.maximum(parts, 0), 1).sum(axis=-1))


def _as_rows(
    seen: Observation, beam: Complex, direction: Real, *burst: Any, phase_bits: float
) -> Real:
    posterior = weigh(seen, direction)
    *figures, cells = assess(posterior, beam, phase_bits, Burst(*burst) if burst else None)
    return np.concatenate([stack(*figures), cells], axis=-1)
