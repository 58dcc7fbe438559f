"""From one capture of a block to its bytes. It knows the training and the pilots, and no data.

    IQ imbalance, DC -> FFT -> CFO, SFO -> 2 x 2 channel -> MMSE -> phase noise -> slicer, CRC

Arrays are (receive chains or streams, slots, subcarriers), in the order of `Block.subcarriers`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.modem.block import REFERENCE_SLOTS, Block
from hil.modem.phase import smoothed_phases
from hil.modem.training import TINY, ramps, train
from hil.ndarrays import Bytes, Complex, Flags, Real
from hil.waveform.data_burst import data_amplitude
from hil.waveform.dropped_samples import has_dropped_samples
from hil.waveform.integration import Clocks
from hil.waveform.symbols import phasors
from hil.waveform.sync import power
from hil.waveform.timing import acquire


@dataclass(frozen=True, eq=False)
class Demodulated:
    heard: bool
    """False when the block was not found for sure; all else is then a guess."""
    slipped: bool
    """Samples were lost or repeated in mid-capture."""
    offset_hz: float
    channel: Complex
    """(subcarriers, receive, transmit), each receive chain over its own noise."""
    symbols: Complex
    """(streams, slots, data subcarriers) after the equaliser, which leaves them no bias."""
    data: Bytes
    """(frames, bytes)."""
    is_whole: Flags
    """Whether each frame's CRC holds."""


def demodulate(
    samples: Complex,
    block: Block,
    precoder: Complex,
    sample_rate_hz: float,
    offset_hz: float | None = None,
    clocks: Clocks | None = None,
) -> Demodulated:
    """Run the receiver on (receive, `block.frame.capture_samples()`) samples.

    `offset_hz` is the CFO that an earlier capture measured. With `clocks` the syncs are integrated
    coherently, which a faint link needs.
    """
    format, count = block.format, block.data_subcarriers
    samples, mean = _balanced(np.asarray(samples, np.complex64))
    pilots = _pilot_spectra(block) if clocks else None
    acquired = acquire(
        samples, block.frame, sample_rate_hz, offset_hz, 1, clocks, pilots, seeks_drift=True
    )
    slots, turns, times = acquired.slots, acquired.turns, acquired.slots.from_middle
    references, places = np.split(acquired.payload_slots[0], [REFERENCE_SLOTS])
    known = np.append(np.arange(0, len(turns), block.frame.group_slots), references)

    # `Slots.spectra` takes each symbol's own mean for DC, and with it the subcarrier at -CFO.
    spectra = fft.fft(slots.symbols * slots.carrier, norm="ortho", overwrite_x=True)
    spectra = spectra.take(block.subcarriers, axis=-1)
    dc_shape = fft.fft(slots.carrier, norm="ortho")[block.subcarriers]
    heard = spectra[:, known] - mean[:, None, None] * dc_shape
    training = train(block, heard, dc_shape, times[known], turns[known], slots.drift)
    payload = spectra[:, places]
    payload -= (mean + training.dc)[:, None, None] * dc_shape

    deviation = np.sqrt(training.noise)
    channel = np.moveaxis(training.channel / deviation[:, None, None], -1, 0)
    weights, sinr = _mmse(channel @ (data_amplitude(format) * precoder))
    weights = np.ascontiguousarray((weights / deviation).transpose(2, 1, 0), np.complex64)
    symbols = weights[0][:, None] * payload[0]
    for chain in range(1, len(payload)):
        symbols += weights[chain][:, None] * payload[chain]

    rotation = ramps(block, training.drift * times[places])
    expected = block.pilots * sinr.T[:, None, count:].astype(np.float32)
    matches = np.zeros(len(turns), complex)
    matches[places] = np.vecdot(expected, symbols[..., count:] * rotation[:, count:]).sum(axis=0)
    matches *= turns
    matches[known] = training.matches
    offset_rad = 2 * np.pi * acquired.offset_hz / sample_rate_hz * times
    wander_rad = np.unwrap(-np.angle(turns * np.exp(1j * offset_rad)))
    phases = offset_rad + smoothed_phases(wander_rad, matches, block.frame.group_slots)
    rotation *= phasors(-phases[places] / (2 * np.pi))[:, None]
    symbols = symbols[..., :count] * rotation[:, :count]

    slipped = has_dropped_samples(acquired.sync_gains, float(training.noise.mean()))
    return Demodulated(
        acquired.heard, slipped, acquired.offset_hz, channel, symbols, *block.decide(symbols)
    )


def _balanced(samples: Complex) -> tuple[Complex, Complex]:
    """Return each chain without its IQ imbalance, and its mean.

    OFDM and noise are circular, so r = x + c conj(x) has E[r^2] = 2 c E[|r|^2].
    """
    count = samples.shape[1]
    mean = samples.mean(axis=1)
    square = np.array([row @ row for row in samples]) / count - mean**2
    variance = np.vecdot(samples, samples).real / count - power(mean)
    image = square / np.maximum(2 * variance, TINY)
    balanced = samples.conj()
    balanced *= -image[:, None]
    balanced += samples
    return balanced, mean - image * mean.conj()


def _mmse(gains: Complex) -> tuple[Complex, Real]:
    """Return the unbiased (G^H G + I)^-1 G^H of (subcarriers, receive, streams), and its SINRs."""
    matched = gains.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(matched @ gains + np.eye(gains.shape[2]))
    error = np.diagonal(inverse, axis1=1, axis2=2).real
    bias = np.maximum(1 - error, 1e-9)
    return inverse @ matched / bias[..., None], bias / error


def _pilot_spectra(block: Block) -> Complex:
    spectra = np.zeros((block.frame.payload_slots, block.format.symbol_samples), np.complex64)
    spectra[REFERENCE_SLOTS:, block.subcarriers[block.data_subcarriers :]] = block.pilots[0]
    return spectra
