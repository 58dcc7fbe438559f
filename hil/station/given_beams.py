"""A user's own beams, checked against what the arrays can send."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.observation import finite_complex
from hil.beams import ArrayModel, quantise
from hil.errors import BeamWarning, InputError
from hil.limits import MAX_SOUNDINGS, check_count
from hil.ndarrays import Complex, Real
from hil_drivers.capabilities import ArrayCapabilities, Capabilities

_LEAST_SHARE = 0.995  # of the beam that was asked for; a taper of 2 dB at the ends has less
_LEAST_ROUNDED_SHARE = 0.9  # three bits keep 95%, and two bits 81%


def sendable_beams(
    model: ArrayModel, can: Capabilities, beams: ArrayLike, rx_beams: ArrayLike | None
) -> Complex:
    """Return the rows that go on air for these, and warn if they are not what was asked for."""
    if rx_beams is not None and len(model.end_models) == 1:
        raise InputError("rx_beams needs an array at each end; add [receive_array] to the bench.")
    if rx_beams is None:
        asked = [
            part for part in model.ends(_rows("beams", beams, model.width)) if part is not None
        ]
    else:
        tx, rx = model.end_models
        asked = [_rows("beams", beams, tx.width), _rows("rx_beams", rx_beams, rx.width)]
        if len(counts := {len(rows) for rows in asked} - {1}) > 1:
            raise InputError(
                f"there are {' and '.join(map(str, counts))} beams for the two ends; give as many "
                "for each, or one for an end that is held."
            )
    return model.joined(*map(_sent, asked, model.end_models, can.arrays))


def _rows(name: str, beams: ArrayLike, width: int) -> Complex:
    rows = np.atleast_2d(finite_complex(name, beams))
    if rows.shape[1:] != (width,):
        raise InputError(f"{name} has shape {rows.shape}; give finite (soundings, {width}).")
    check_count("soundings", len(rows), MAX_SOUNDINGS)
    return rows


def _sent(asked: Complex, model: ArrayModel, array: ArrayCapabilities) -> Complex:
    if model.is_codebook:
        stored: Complex = model.nearest_beam(asked)
        why = (
            "selects one stored beam, that of each row's largest entry. Use array.rows_of(indices)"
        )
        _warn_below(_LEAST_SHARE, _shares(asked, stored), array, why)
        return stored
    sent: Complex = np.exp(1j * np.angle(asked)) / np.sqrt(array.elements)
    why = "sets phases only, with every element on at the same gain. Give weights of one magnitude"
    _warn_below(_LEAST_SHARE, _shares(asked, sent), array, why)
    why = f"has {array.levels} phase levels. Use array.nearest_beam(beams, phase_bits)"
    _warn_below(_LEAST_ROUNDED_SHARE, _shares(sent, quantise(sent, array.phase_bits)), array, why)
    return sent


def _shares(asked: Complex, sent: Complex) -> Real:
    """Return how much of each beam that is sent lies along the one that was asked for."""
    power = np.vecdot(asked, asked).real
    shares: Real = np.abs(np.vecdot(asked, sent)) ** 2 / np.where(power > 0, power, np.inf)
    return shares


def _warn_below(least: float, shares: Real, array: ArrayCapabilities, why: str) -> None:
    if (unlike := np.flatnonzero(shares < least)).size:
        warnings.warn(
            f"{len(unlike)} of {len(shares)} beams are not sent as they were given; beam "
            f"{shares.argmin()} matches by {shares.min():.0%}. This [{array.role}] {why}.",
            BeamWarning,
            stacklevel=5,
        )
