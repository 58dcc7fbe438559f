"""Decisions from one sweep: the fine search, and the methods that it is compared with."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.confidence.figures import confidence
from hil.alignment.estimators.likelihood import fine_search, fit_pol_matrix, profile
from hil.alignment.estimators.polarization import polarization_weights
from hil.alignment.grid import peak
from hil.alignment.observation import (
    Observation,
    check_phase_bits,
    finite_complex,
    observe,
    require_line,
)
from hil.alignment.result import Estimate, beam_fields
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel, sector_sines
from hil.errors import InputError
from hil.ndarrays import Complex, Ints, Real


def estimate(
    y: ArrayLike,
    beams: ArrayLike,
    *,
    coherent: bool = True,
    array: ArrayModel | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    dwell: bool = False,
) -> Estimate:
    """Return the beam and polarization weights that best explain a sweep (the `soft` method).

    `beams` is (soundings, elements), as sent. `y` is (..., 2, 2, soundings): receive polarization,
    transmit polarization, slot, with noise of variance 1. For one path to an ideal array,

        y[a, b, l] = sqrt(rho / 2) A[a, b] sum_n exp(-j pi n sin(angle)) beams[l, n] + noise.

    Pass `coherent=False` if the carrier phase moves between slots, and with it `dwell=True` if
    the phase holds while the beam stays the same. With an `ArrayPair`, `beams` has joined rows.
    """
    return soft(observe(y, beams, array, coherent, dwell), check_phase_bits(phase_bits))


def optimal_combining(
    y: ArrayLike,
    beams: ArrayLike,
    pol_matrix: ArrayLike,
    *,
    coherent: bool = True,
    array: ArrayModel | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
) -> Estimate:
    """Align when A is known: combine with its dominant singular vectors, then search."""
    seen = observe(y, beams, array, coherent)
    known = finite_complex("pol_matrix", pol_matrix)
    if known.shape != seen.y.shape[:-1]:
        raise InputError(f"pol_matrix has shape {known.shape}; give {seen.y.shape[:-1]}.")
    rx_pol, tx_pol = polarization_weights(known)
    combined = np.einsum("...a,...abl,...b->...l", rx_pol.conj(), seen.y, tx_pol)
    direction = fine_search(replace(seen, y=combined[..., None, None, :]))
    best = conclude(seen, direction, check_phase_bits(phase_bits))
    return replace(best, rx_pol=rx_pol, tx_pol=tx_pol)


def soft(seen: Observation, phase_bits: float) -> Estimate:
    """One fine search over all pairs, refined off the grid."""
    if not seen.array.patterns_known and seen.array.space.axes == 1:
        return hard(seen, phase_bits)
    direction = fine_search(seen)
    return conclude(seen, direction, phase_bits, likeliest=direction)


def single_pair(seen: Observation, phase_bits: float) -> Estimate:
    """The fine search on the V to V pair alone. The polarization weights use every pair."""
    return conclude(seen, fine_search(replace(seen, y=seen.y[..., :1, :1, :])), phase_bits)


def two_round(seen: Observation, phase_bits: float) -> Estimate:
    """Search N codewords, then those of 4 N that lie in the winner's cell or next to it."""
    require_line("two-round", seen.array)
    values = 4 * seen.array.elements * seen.y.shape[-1]
    return conclude(seen, seen.in_pieces(_two_round_direction, values), phase_bits)


def hard(seen: Observation, phase_bits: float) -> Estimate:
    """Keep the sounded beam with the most energy a slot, over all pairs."""
    return keep_slot(seen, strongest_capture(seen), phase_bits)


def strongest_capture(seen: Observation) -> Ints:
    energy = np.sum(np.abs(seen.pairs) ** 2, axis=-2)
    if seen.dwells is not None:
        energy = (energy - seen.pairs.shape[-2]) / seen.dwells
    return np.asarray(energy.argmax(axis=-1))


def keep_slot(seen: Observation, slot: ArrayLike, phase_bits: float) -> Estimate:
    """Decide on a sounded beam, with the polarization matrix of its slot alone."""
    slot = np.asarray(slot)[..., None, None]
    beams = np.broadcast_to(seen.beams, (*seen.y.shape[:-3], *seen.beams.shape[-2:]))
    beam = np.take_along_axis(beams, slot, axis=-2)
    alone = replace(seen, y=np.take_along_axis(seen.y, slot[..., None], axis=-1), beams=beam)
    return judge(seen, beam[..., 0, :], phase_bits, alone)


def judge(
    seen: Observation, beam: Complex, phase_bits: float, witness: Observation | None = None
) -> Estimate:
    """Decide on the feasible beam nearest to (..., width), whoever chose it.

    The direction is where it peaks, and A is fitted there to `witness`, or else to `seen`.
    """
    array = seen.array
    beam = array.nearest_beam(beam, phase_bits)
    direction = seen.in_pieces(_peak_of, array.space.size, beam)
    pol_matrix = fit_pol_matrix(witness or seen, array.response_toward(direction))
    return _report(seen, direction, beam, pol_matrix, None, phase_bits)


def conclude(
    seen: Observation, direction: Real, phase_bits: float, *, likeliest: Real | None = None
) -> Estimate:
    """Steer each trial toward its (..., axes) `direction`.

    Passing the fine search's `likeliest` saves a rerun.
    """
    response = seen.array.response_toward(direction)
    beam = seen.array.nearest_beam(response.conj(), phase_bits)
    return _report(seen, direction, beam, fit_pol_matrix(seen, response), likeliest, phase_bits)


def _peak_of(seen: Observation, beam: Complex) -> Real:
    gains = seen.array.beam_gains(beam.reshape(-1, beam.shape[-1]))
    return peak(np.abs(gains.T).reshape(*beam.shape[:-1], -1) ** 2, seen.array.space)


def _two_round_direction(seen: Observation) -> Real:
    elements = seen.array.elements
    rough = profile(seen, sector_sines(seen.array, elements)[:, None]).argmax(axis=-1)
    fine = sector_sines(seen.array, 4 * elements)[:, None]
    near = np.abs(np.arange(4 * elements) // 4 - rough[..., None]) <= 1
    direction: Real = fine[np.where(near, profile(seen, fine), -np.inf).argmax(axis=-1)]
    return direction


def _report(
    seen: Observation,
    direction: Real,
    beam: Complex,
    pol_matrix: Complex,
    likeliest: Real | None,
    phase_bits: float,
) -> Estimate:
    rx_pol, tx_pol = polarization_weights(pol_matrix)
    angle_deg, elevation_deg, rx_angle_deg, rx_elevation_deg = seen.array.angles_of(direction)
    return Estimate(
        angle_deg,
        tx_pol=tx_pol,
        rx_pol=rx_pol,
        pol_matrix=pol_matrix,
        soundings=seen.soundings,
        assess=partial(confidence, seen, beam, likeliest, phase_bits),
        elevation_deg=elevation_deg,
        rx_angle_deg=rx_angle_deg,
        rx_elevation_deg=rx_elevation_deg,
        **beam_fields(seen.array, beam),
    )
