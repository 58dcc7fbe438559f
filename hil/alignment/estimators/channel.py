"""The whole channel from coherent soundings, and the beam that makes the most of it."""

from dataclasses import replace

import numpy as np

from hil.alignment.estimators.polarization import polarization_weights
from hil.alignment.observation import Observation
from hil.alignment.result import Estimate, beam_fields
from hil.beams import ArrayModel
from hil.ndarrays import Complex, Real

_TURNS = 3
_LEAST_DIFFUSE = 0.03
"""Of the path's power: what is assumed while the noise hides the multipath."""


def with_best_beam(
    seen: Observation, best: Estimate, direction: Real, phase_bits: float
) -> Estimate:
    """Refit the beam of `best`, whose path is at `direction`. It may keep a second lobe."""
    array, beam = seen.array, seen.array.joined(best.weights, best.rx_weights)
    channel = _mean_channel(seen, best.pol_matrix, direction).reshape(*best.pol_matrix.shape, -1)
    for _ in range(_TURNS):  # the polarization weights and each end's phases, in turn
        rx_pol, tx_pol = polarization_weights(_through(array, channel, beam))
        combined = np.einsum("...a,...abn,...b->...n", rx_pol.conj(), channel, tx_pol)
        _, rx_beam = array.ends(beam)
        if rx_beam is not None:
            matrix = combined.reshape(*rx_beam.shape, -1)
            departing = np.einsum("...m,...mn->...n", rx_beam, matrix)
            tx_beam = array.end_models[0].nearest_beam(departing.conj(), phase_bits)
            combined = array.joined(departing, np.einsum("...mn,...n->...m", matrix, tx_beam))
        beam = array.nearest_beam(combined.conj(), phase_bits)
    rx_pol, tx_pol = polarization_weights(_through(array, channel, beam))
    return replace(best, rx_pol=rx_pol, tx_pol=tx_pol, **beam_fields(array, beam))


def _mean_channel(seen: Observation, pol_matrix: Complex, direction: Real) -> Complex:
    """Return (..., pairs, columns of H): the path, and the LMMSE estimate of diffuse multipath."""
    array, rows = seen.array, seen.array.expanded(seen.beams)
    response, entries = (
        array.response_toward(direction),
        pol_matrix.reshape(*direction.shape[:-1], -1, 1),
    )
    rest = seen.pairs - entries * array.gains_on(response, seen.beams)[..., None, :]
    excess = np.mean(np.vecdot(rest, rest).real, axis=-1) - seen.captures
    excess -= 2 * np.sqrt(seen.captures / rest.shape[-2])  # what noise alone may well leave
    diffuse = np.maximum(
        excess / np.vecdot(rows, rows).real.sum(axis=-1),
        _LEAST_DIFFUSE * np.mean(np.abs(entries) ** 2, axis=(-2, -1)),
    )
    loading = np.eye(min(rows.shape[-2:])) / (diffuse[..., None, None] + 1e-12)
    if rows.shape[-2] < rows.shape[-1]:  # the two forms are equal; this inverts the smaller matrix
        multipath = rest @ np.linalg.inv(rows.conj() @ rows.mT + loading) @ rows.conj()
    else:
        multipath = rest @ rows.conj() @ np.linalg.inv(rows.mT @ rows.conj() + loading)
    return entries * array.expanded(response)[..., None, :] + multipath


def _through(array: ArrayModel, channel: Complex, beam: Complex) -> Complex:
    """Return the (..., receive, transmit) matrix that a channel shows through a beam."""
    pairs: Complex = np.einsum("...abn,...n->...ab", channel, array.expanded(beam))
    return pairs
