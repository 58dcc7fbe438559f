"""A known QPSK burst that shows what the aligned link is worth.

Each symbol carries the energy of one sounding slot, so its SNR is the paper's rho |z^H H f|^2.
Where one carrier at the sync's level cannot hold that much, a symbol spreads over several.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Real
from hil.waveform.dropped_samples import has_dropped_samples
from hil.waveform.frame import Frame, FrameFormat
from hil.waveform.integration import Clocks
from hil.waveform.multipath import path_spectra, tap_delays
from hil.waveform.slots import Slots
from hil.waveform.symbols import phasors
from hil.waveform.sync import power
from hil.waveform.timing import Acquired, acquire

LEAST_LINK_SNR_DB = -20.0
"""Reported for a burst too weak to measure."""
_SYMBOLS = 768
_MOST_SLOTS = 48
_LEAST_SLOT_SNR = 10.0  # a fainter slot says too little of its own phase
_LEAST_DISTORTED_SNR = 3.0  # in the band; below it, a radio's distortion is lost in the noise


@dataclass(frozen=True, eq=False)
class LinkQuality:
    heard: bool
    snr_db: float
    """Of a symbol after despreading. Distortion counts as noise."""
    evm_percent: float
    symbols: Complex
    """After combining and equalising; those sent were (+-1 +-j) / sqrt(2)."""
    level_db: float = math.nan
    """A symbol over the thermal noise alone, which distortion and phase noise leave as it is."""
    phase_noise_rad: float = 0.0
    """How far the phase of a slot strayed from that of the syncs around it."""
    slipped: bool = False
    """Samples were lost or repeated in mid-capture."""
    inband_snr_db: float = math.nan
    """Signal over thermal noise in the occupied band, with no processing gain."""
    is_staged: bool = False
    """The strong sync stages the paper's model, in which a despread symbol is one channel use."""

    @property
    def rate_bps_hz(self) -> float:
        """Shannon's bound for one stream."""
        is_despread = self.is_staged or math.isnan(self.inband_snr_db)
        return math.log2(1 + 10 ** ((self.snr_db if is_despread else self.inband_snr_db) / 10))


@dataclass(frozen=True, eq=False)
class _Burst:
    frame: Frame
    symbols: Complex
    spread: int
    chips: Complex
    """(slots, carriers) of unit magnitude: the symbols, repeated and scrambled."""
    spectra: Complex
    """(slots, bins): the chips as they are sent."""


def data_frame(format: FrameFormat) -> Frame:
    return _burst(format).frame


def data_amplitude(format: FrameFormat) -> float:
    """Return the magnitude of a subcarrier of data, on the scale of `Frame.waveform`."""
    return math.sqrt(2 / format.backoff / _spread(format))


def processing_gain_db(format: FrameFormat) -> float:
    """Return how far despreading lifts the SNR over that in the band."""
    return 10 * math.log10(_spread(format))


def data_waveform(format: FrameFormat, tx_pol: Complex) -> Complex:
    """Return (2, samples): the burst, shared between the chains by the unit-norm `tx_pol`."""
    burst = _burst(format)
    samples = burst.frame.waveform(tx_pol[:, None, None] * burst.spectra)
    return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)  # a rare OFDM peak


def measure_link(
    samples: Complex,
    format: FrameFormat,
    rx_pol: Complex,
    sample_rate_hz: float,
    expected_offset_hz: float | None = None,
    repeats: int = 1,
    clocks: Clocks | None = None,
    *,
    noise_variance: float | None = None,
    follow_slots: bool = True,
) -> LinkQuality:
    """Combine the receive channels with `rx_pol`^H and compare with what was sent.

    `repeats` and `clocks` are those of `read_soundings`, and `noise_variance` is a `Reading`'s.
    With `follow_slots`, each slot's own symbols correct its phase, as a modem's would.
    """
    burst = _burst(format)
    acquired = acquire(
        samples, burst.frame, sample_rate_hz, expected_offset_hz, repeats, clocks, burst.spectra
    )
    combined = _combined(format, acquired, acquired.slots, rx_pol)
    chips, cycles = np.tile(burst.chips, (repeats, 1)), acquired.offset_hz / sample_rate_hz
    responses, channel = _fit_channel(format, combined, chips, cycles)
    strays = _stray_phases(format, responses) if follow_slots else np.zeros(1)
    steadying = np.exp(-1j * strays)[:, None]
    if strays.any():
        responses, channel = _fit_channel(format, combined * steadying, chips, cycles)

    fitted = _channel_basis(format).shape[1]
    noise = max(float(power(responses - channel).sum()) / (responses.size - fitted), 1e-20)
    energy = burst.spread * (float(power(channel).mean()) - noise * fitted / responses.size)

    def over(variance: float) -> float:
        return 10 * math.log10(max(energy / variance, 10 ** (LEAST_LINK_SNR_DB / 10)))

    def despread(chips: Complex) -> Complex:
        used = np.broadcast_to(chips, responses.shape).ravel()[: len(burst.symbols) * burst.spread]
        summed: Complex = used.reshape(-1, burst.spread).sum(axis=1)
        return summed

    thermal = noise
    if energy > _LEAST_DISTORTED_SNR * burst.spread * noise:
        sent, errors = channel * chips, (responses - channel) * chips
        faults = [*_images(format, acquired) * steadying, _drifted(format, acquired, sent)]
        kept = 1 - (fitted + len(faults)) / errors.size  # each fit takes some noise with it
        thermal = min(_thermal_noise(format, sent, errors, np.array(faults)) / kept, noise)

    energies = despread(channel * channel.conj()).real
    gains = despread(responses * channel.conj()) / (energies + noise)
    gains /= max(abs(gains.mean()), 1e-20)
    return LinkQuality(
        heard=acquired.heard,
        snr_db=over(noise),
        evm_percent=100 * math.sqrt(power(gains - 1).mean()),
        symbols=gains * burst.symbols,
        level_db=over(noise_variance or noise),
        phase_noise_rad=float(strays.std()),
        slipped=has_dropped_samples(acquired.sync_gains, noise_variance or noise),
        inband_snr_db=over(thermal) - processing_gain_db(format),
        is_staged=format.has_strong_sync,
    )


def _combined(format: FrameFormat, acquired: Acquired, slots: Slots, rx_pol: Complex) -> Complex:
    """Return (payload slots, carriers), at one carrier phase."""
    spectra = slots.spectra(acquired.payload_slots.ravel())[..., format.symbols.carriers]
    turns = acquired.payload_turns.ravel()
    combined: Complex = np.einsum("a,ask,s->sk", rx_pol.conj(), spectra, turns)
    return combined


def _images(format: FrameFormat, acquired: Acquired) -> Complex:
    """Return each receive chain's mirror image, of which IQ imbalance adds a share."""
    mirrored = replace(acquired.slots, symbols=acquired.slots.symbols.conj())
    chains = np.eye(len(mirrored.symbols), dtype=complex)
    return np.array([_combined(format, acquired, mirrored, chain) for chain in chains])


def _drifted(format: FrameFormat, acquired: Acquired, sent: Complex) -> Complex:
    """Return the shape of what an error in the SFO adds."""
    times = acquired.slots.from_middle[acquired.payload_slots.ravel()]
    ramps = np.outer(times - times.mean(), format.symbols.carriers)
    return np.asarray(sent * ramps / ramps.max())


def _thermal_noise(format: FrameFormat, sent: Complex, errors: Complex, faults: Complex) -> float:
    """Return the part of (slots, carriers) `errors` that does not grow with the signal.

    A share of each of the `faults` is fitted and taken out. Phase noise moves a sample only along
    its circle, so the error across the circle is half of the noise alone.
    """
    rows = faults.reshape(len(faults), -1)
    shares = np.linalg.lstsq(rows.conj() @ rows.T, rows.conj() @ errors.ravel())[0]
    spectra = np.zeros((2, len(sent), format.symbol_samples), np.complex64)
    spectra[..., format.symbols.carriers] = sent, errors - np.tensordot(shares, faults, 1)
    signal, error = fft.ifft(spectra, norm="ortho", overwrite_x=True)
    across = np.square((error * signal.conj()).real, dtype=float).sum() / power(signal).sum()
    return max(2 * float(across) * format.symbol_samples / sent.shape[1], 1e-20)


def _stray_phases(format: FrameFormat, responses: Complex) -> Real:
    """Return each slot's phase against the others, less the share that noise would explain."""
    basis = _channel_basis(format)
    smooth = responses @ basis.conj()
    rough = float(power(responses).sum() - power(smooth).sum())
    noise = max(rough / (responses.size - smooth.size), 1e-20)
    gains = smooth @ np.linalg.eigh(smooth.T @ smooth.conj())[1][:, -1].conj()
    phases = np.angle(gains * gains.sum().conj())
    snr = float(power(gains).mean()) / noise - 1 - basis.shape[1] / len(gains)
    if snr < _LEAST_SLOT_SNR or not phases.var() * snr > 1:  # noise alone gives a half
        return np.zeros(len(phases))
    strays: Real = phases * (1 - 0.5 / (snr * phases.var()))
    return strays


def _fit_channel(
    format: FrameFormat, combined: Complex, chips: Complex, cycles: float
) -> tuple[Complex, Complex]:
    """Return each chip's response (slots, carriers), and the smooth channel through them."""
    basis = _channel_basis(format)
    channel = basis @ ((combined * chips.conj()).mean(axis=0) @ basis.conj())
    # Under a carrier offset, removing DC took a bite of the signal, 26 dB down. Put it back.
    constant = phasors(-cycles * np.arange(format.symbol_samples))
    bite = np.fft.fft(constant, norm="forward")[format.symbols.carriers]
    restored = combined + np.outer((channel * chips - combined) @ bite.conj(), bite)
    responses = restored * chips.conj()
    return responses, basis @ (responses.mean(axis=0) @ basis.conj())


def _spread(format: FrameFormat) -> int:
    return math.ceil(2 * len(format.symbols.carriers) / format.backoff)


@lru_cache(maxsize=8)
def _burst(format: FrameFormat) -> _Burst:
    carriers, spread = len(format.symbols.carriers), _spread(format)
    slots = min(math.ceil(_SYMBOLS * spread / carriers), _MOST_SLOTS)
    # Raw PCG64 output is the one stream that NumPy promises never to change.
    quadrants = np.random.PCG64(0).random_raw(2 * slots * carriers) % 4
    points = np.exp(1j * np.pi * (quadrants / 2 + 0.25)).reshape(2, -1)
    symbols = points[0, : slots * carriers // spread]
    chips = np.resize(np.repeat(symbols, spread), slots * carriers) * points[1]
    chips = chips.reshape(slots, carriers)
    spectra = np.zeros((slots, format.symbol_samples), np.complex64)
    spectra[:, format.symbols.carriers] = chips * data_amplitude(format)
    return _Burst(Frame(format, slots), symbols, spread, chips, spectra)


@lru_cache(maxsize=8)
def _channel_basis(format: FrameFormat) -> Complex:
    """Orthonormal columns that span every frequency response whose delays the prefix covers."""
    paths = path_spectra(format, tap_delays(format))[:, format.symbols.carriers]
    columns, strengths, _ = np.linalg.svd(paths.T.astype(complex), full_matrices=False)
    return columns[:, strengths > 1e-2 * strengths[0]]
