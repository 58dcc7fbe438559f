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
from hil.waveform.frame import FrameFormat
from hil.waveform.multipath import path_spectra, tap_delays
from hil.waveform.symbols import phasors
from hil.waveform.sync import power

TINY = 1e-20
"""Stands in for a power of zero, as of a noise-free or silent input."""
_NOISE_PEAK = 3.0  # of its mean; noise on four pairs passes it at one tap in 400
_FAINTEST_TAP = 0.01  # of that mean, so that even noise alone has a channel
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
    model = _model(block.format)
    aligned = known * (turns[:, None] * ramps(block, drift * times))
    expected = model.expected(model.fit(aligned))
    drift += _drift_left(block, aligned[:, _SYNCS], expected[:, 0], times[_SYNCS])

    rotation = turns[:, None] * ramps(block, drift * times)
    strays = np.exp(1j * np.angle(np.vecdot(expected, known * rotation).sum(axis=0)))
    rotation *= strays.conj()[:, None]
    aligned, dc_shapes = known * rotation, dc_shape * rotation
    errors = aligned - model.expected(model.fit(aligned))
    dc = np.vecdot(dc_shapes, errors).mean(axis=1) / block.format.symbol_samples
    offsets = dc[:, None, None] * dc_shapes
    aligned -= offsets

    noise = np.maximum(power(errors - offsets).mean(axis=(1, 2)), TINY)
    fitted = model.denoised(model.fit(aligned), float(noise.mean()))
    matches = (1 / noise) @ np.vecdot(model.expected(fitted), aligned) * strays
    return Training(fitted @ model.basis, noise, dc, drift, matches)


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


class _Model:
    """A channel as (receive, transmit, n) shares of the responses that the prefix allows."""

    def __init__(self, format: FrameFormat) -> None:
        block = Block(format, QPSK, 1)
        paths = path_spectra(format, tap_delays(format))[:, block.subcarriers].astype(complex)
        _, strengths, rows = np.linalg.svd(paths, full_matrices=False)
        basis = rows[strengths > 1e-3 * strengths[0]]
        sent = np.stack([format.symbols.sync, format.symbols.reference])[..., block.subcarriers]
        design = np.hstack([(each[:, None] * basis).reshape(-1, basis.shape[1]) for each in sent])
        self._counts = [block.frame.groups + 1, REFERENCE_SLOTS]
        weighted = design.conj().T * np.repeat(self._counts, basis.shape[1])[:, None]
        covariance = np.linalg.inv(design @ weighted)
        self.basis, self._sent = basis.astype(np.complex64), sent
        self._inverse = (weighted @ covariance).astype(np.complex64)
        self._variance = float(covariance.diagonal().real.mean())
        self._taps = paths @ basis.conj().T / np.sqrt(basis.shape[1])

    def fit(self, aligned: Complex) -> Complex:
        """Least squares."""
        means = np.hstack([aligned[:, kind].mean(axis=1) for kind in (_SYNCS, _REFERENCES)])
        return np.reshape(means @ self._inverse, (len(means), 2, -1))

    def denoised(self, fitted: Complex, noise: float) -> Complex:
        """The Wiener filter, for the power delay profile that the fit itself shows."""
        rows, variance = fitted.reshape(-1, len(self.basis)), noise * self._variance
        profile = power(rows @ self._taps.conj().T).mean(axis=0) / variance
        prior = (
            self._taps.conj().T * np.maximum(profile - _NOISE_PEAK, _FAINTEST_TAP)
        ) @ self._taps
        noise_part = np.linalg.solve((prior + np.eye(len(prior))).T, rows.T).T
        return np.asarray(rows - noise_part, np.complex64).reshape(fitted.shape)

    def expected(self, fitted: Complex) -> Complex:
        """Return what each known slot would be without noise."""
        kinds = ((fitted @ self.basis)[:, None] * self._sent).sum(axis=2)
        return np.repeat(kinds, self._counts, axis=1)


_model = lru_cache(maxsize=8)(_Model)
