"""The 2 x 2 channel, the noise and the last of the SFO, from a block's known slots.

Those are its syncs and its reference signals. The syncs are many, but near the edges of the band
V's and H's are too alike to be told apart; the reference signals are orthogonal throughout.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.modem.block import REFERENCE_SLOTS, Block
from hil.modem.qam import QPSK
from hil.ndarrays import Complex, Real
from hil.waveform.echoes import path_spectra, tap_delays
from hil.waveform.frame import FrameFormat
from hil.waveform.symbols import phasors
from hil.waveform.sync import power

TINY = 1e-20
"""Stands in for a power of zero, as of a noise-free or silent input."""
_SYNCS, _REFERENCES = slice(-REFERENCE_SLOTS), slice(-REFERENCE_SLOTS, None)


@dataclass(frozen=True, eq=False)
class Training:
    channel: Complex
    """(receive, transmit, subcarriers)."""
    noise: Real
    """(receive,), with the distortion of a sync."""
    dc: Complex
    """(receive,): the DC offset that was still there."""
    drift: float
    """The SFO, in samples of delay gained a sample."""
    matches: Complex
    """(slots,): each one's SNR, at its leftover phase."""


def train(
    block: Block, known: Complex, dc_shape: Complex, times: Real, turns: Complex, drift: float
) -> Training:
    """Take (receive, slots, subcarriers) spectra: the syncs, then the reference signals.

    `times`, `turns` and `drift` are the acquisition's. `dc_shape` is the spectrum of a DC of 1.
    """
    aligned = known * (turns[:, None] * ramps(block, drift * times))
    expected = _fit(block.format, aligned)[1]
    drift += _drift_left(block, aligned[:, _SYNCS], expected[:, 0], times[_SYNCS])

    rotation = turns[:, None] * ramps(block, drift * times)
    strays = np.exp(1j * np.angle(np.vecdot(expected, known * rotation).sum(axis=0)))
    rotation *= strays.conj()[:, None]
    aligned, dc_shapes = known * rotation, dc_shape * rotation
    dc = np.vecdot(dc_shapes, aligned - _fit(block.format, aligned)[1]).mean(axis=1)
    dc /= block.format.symbol_samples
    aligned -= dc[:, None, None] * dc_shapes

    channel, expected = _fit(block.format, aligned)
    noise = np.maximum(power(aligned - expected).mean(axis=(1, 2)), TINY)
    return Training(channel, noise, dc, drift, (1 / noise) @ np.vecdot(expected, aligned) * strays)


def ramps(block: Block, delays: Real) -> Complex:
    """Return (slots, subcarriers): what undoes each slot's delay, in samples."""
    cycles = (block.subcarriers / block.format.symbol_samples).astype(np.float32)
    return phasors(np.outer(delays.astype(np.float32), cycles))


def _drift_left(block: Block, syncs: Complex, expected: Complex, times: Real) -> float:
    """One Gauss-Newton step: an SFO is a phase that grows with both time and frequency."""
    cycles = block.subcarriers / block.format.symbol_samples
    energy = power(expected).sum(axis=0) + TINY
    lever = cycles - cycles @ energy / energy.sum()
    slopes = (syncs * expected.conj()[:, None]).sum(axis=0).imag @ lever / (energy @ lever**2)
    return -float(slopes @ times / (times @ times)) / (2 * np.pi)


def _fit(format: FrameFormat, aligned: Complex) -> tuple[Complex, Complex]:
    """Return the least-squares channel, and what each slot would then be without noise."""
    basis, sent, inverse = _model(format)
    means = np.hstack([aligned[:, kind].mean(axis=1) for kind in (_SYNCS, _REFERENCES)])
    channel = (means @ inverse).reshape(len(means), 2, -1) @ basis
    counts = [aligned.shape[1] - REFERENCE_SLOTS, REFERENCE_SLOTS]
    return channel, (channel[:, None] * sent).sum(axis=2).repeat(counts, axis=1)


@lru_cache(maxsize=8)
def _model(format: FrameFormat) -> tuple[Complex, Complex, Complex]:
    """Return the responses that the prefix allows, the two known signals, and the weighted fit."""
    block = Block(format, QPSK, 1)
    paths = path_spectra(format, tap_delays(format))[:, block.subcarriers].astype(complex)
    _, strengths, rows = np.linalg.svd(paths, full_matrices=False)
    basis = rows[strengths > 1e-3 * strengths[0]]
    sent = np.stack([format.symbols.sync, format.symbols.reference])[..., block.subcarriers]
    design = np.hstack([(each[:, None] * basis).reshape(-1, basis.shape[1]) for each in sent])
    weights = np.repeat([block.frame.groups + 1, REFERENCE_SLOTS], basis.shape[1])
    weighted = design.conj().T * weights[:, None]
    inverse = weighted @ np.linalg.inv(design @ weighted)
    return basis.astype(np.complex64), sent, inverse.astype(np.complex64)
