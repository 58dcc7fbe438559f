"""A known QPSK burst that shows what the aligned link is worth.

Each symbol carries the energy of one sounding slot, so its SNR is the paper's rho |z^H H f|^2.
Where one carrier at the sync's level cannot hold that much, a symbol spreads over several.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.ndarrays import Complex
from hil.waveform.acquisition import acquire
from hil.waveform.echoes import path_spectra, tap_delays
from hil.waveform.frame import Frame, FrameFormat
from hil.waveform.symbols import phasors
from hil.waveform.sync import power

LEAST_LINK_SNR_DB = -20.0
"""Reported for a burst too weak to measure."""
_SYMBOLS = 768
_MOST_SLOTS = 48


@dataclass(frozen=True, eq=False)
class LinkQuality:
    heard: bool
    snr_db: float
    """Distortion counts as noise."""
    evm_percent: float
    symbols: Complex
    """After combining and equalising; those sent were (+-1 +-j) / sqrt(2)."""

    @property
    def rate_bps_hz(self) -> float:
        return math.log2(1 + 10 ** (self.snr_db / 10))


@dataclass(frozen=True, eq=False)
class _Burst:
    frame: Frame
    symbols: Complex
    spread: int
    chips: Complex
    """(slots, carriers) of unit magnitude: the symbols, repeated and scrambled."""


def data_frame(format: FrameFormat) -> Frame:
    return _burst(format).frame


def data_waveform(format: FrameFormat, tx_pol: Complex) -> Complex:
    """Return (2, samples): the burst, shared between the chains by the unit-norm `tx_pol`."""
    burst = _burst(format)
    spectra = np.zeros((burst.frame.payload_slots, format.symbol_samples), np.complex64)
    spectra[:, format.symbols.carriers] = burst.chips * math.sqrt(2 / format.backoff / burst.spread)
    samples = burst.frame.waveform(tx_pol[:, None, None] * spectra)
    return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)  # a rare OFDM peak


def measure_link(
    samples: Complex,
    format: FrameFormat,
    rx_pol: Complex,
    sample_rate_hz: float,
    expected_offset_hz: float | None = None,
) -> LinkQuality:
    """Combine the receive channels with `rx_pol`^H and compare with what was sent."""
    burst = _burst(format)
    acquired = acquire(samples, burst.frame, sample_rate_hz, expected_offset_hz)
    spectra = acquired.slots.spectra(acquired.payload_slots)[..., format.symbols.carriers]
    combined = np.einsum("a,ask,s->sk", rx_pol.conj(), spectra, acquired.payload_turns)
    responses, channel = _fit_channel(format, combined, acquired.offset_hz / sample_rate_hz)

    fitted = _channel_basis(format).shape[1]
    noise = max(float(power(responses - channel).sum()) / (responses.size - fitted), 1e-20)
    signal = float(power(channel).mean()) - noise * fitted / responses.size
    snr = max(burst.spread * signal / noise, 10 ** (LEAST_LINK_SNR_DB / 10))

    def despread(chips: Complex) -> Complex:
        used = np.broadcast_to(chips, responses.shape).ravel()[: len(burst.symbols) * burst.spread]
        summed: Complex = used.reshape(-1, burst.spread).sum(axis=1)
        return summed

    energies = despread(channel * channel.conj()).real
    gains = despread(responses * channel.conj()) / (energies + noise)
    gains /= max(abs(gains.mean()), 1e-20)
    return LinkQuality(
        heard=acquired.heard,
        snr_db=10 * math.log10(snr),
        evm_percent=100 * math.sqrt(power(gains - 1).mean()),
        symbols=gains * burst.symbols,
    )


def _fit_channel(format: FrameFormat, combined: Complex, cycles: float) -> tuple[Complex, Complex]:
    """Return each chip's response (slots, carriers), and the smooth channel through them."""
    chips, basis = _burst(format).chips, _channel_basis(format)
    channel = basis @ ((combined * chips.conj()).mean(axis=0) @ basis.conj())
    # Under a carrier offset, removing DC took a bite of the signal, 26 dB down. Put it back.
    constant = phasors(-cycles * np.arange(format.symbol_samples))
    bite = np.fft.fft(constant, norm="forward")[format.symbols.carriers]
    restored = combined + np.outer((channel * chips - combined) @ bite.conj(), bite)
    responses = restored * chips.conj()
    return responses, basis @ (responses.mean(axis=0) @ basis.conj())


@lru_cache(maxsize=8)
def _burst(format: FrameFormat) -> _Burst:
    carriers = len(format.symbols.carriers)
    spread = math.ceil(2 * carriers / format.backoff)
    slots = min(math.ceil(_SYMBOLS * spread / carriers), _MOST_SLOTS)
    # Raw PCG64 output is the one stream that NumPy promises never to change.
    quadrants = np.random.PCG64(0).random_raw(2 * slots * carriers) % 4
    points = np.exp(1j * np.pi * (quadrants / 2 + 0.25)).reshape(2, -1)
    symbols = points[0, : slots * carriers // spread]
    chips = np.resize(np.repeat(symbols, spread), slots * carriers) * points[1]
    return _Burst(Frame(format, slots), symbols, spread, chips.reshape(slots, carriers))


@lru_cache(maxsize=8)
def _channel_basis(format: FrameFormat) -> Complex:
    """Orthonormal columns that span every frequency response whose delays the prefix covers."""
    paths = path_spectra(format, tap_delays(format))[:, format.symbols.carriers]
    columns, strengths, _ = np.linalg.svd(paths.T.astype(complex), full_matrices=False)
    return columns[:, strengths > 1e-2 * strengths[0]]
