"""The modulator. A block is what the transmitter repeats, and what one capture holds.

It is a `Frame`. Its syncs and its first few slots, which hold the reference signals, go out on V
and H unprecoded, and give the receiver its clocks and the whole 2 x 2 channel. The other slots are
OFDM symbols. Every 16th subcarrier is a pilot, and the rest carry frames: data and a CRC-32,
scrambled, as long as one QPSK symbol.
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from hil.modem.qam import QPSK, Modulation
from hil.ndarrays import Bytes, Complex, Flags, Ints
from hil.waveform.data_burst import data_amplitude
from hil.waveform.frame import Frame, FrameFormat

REFERENCE_SLOTS = 4
_PILOT_EVERY = 16
_MOST_SYNCS = 16  # they give the channel with an error 20 dB below the noise
_MOST_SAMPLES = 2**17  # clocks 60 ppm apart move its ends by 4 samples, which the prefix can spare
_CRC_BYTES = 4
_CRC_RESIDUE = 0x2144DF1C  # of any data followed by its own CRC-32
_PEAK = 0.9  # of full scale, 9.5 dB over the mean: what is cut off lies 50 dB down


@dataclass(frozen=True)
class Block:
    format: FrameFormat
    modulation: Modulation
    streams: int

    @cached_property
    def frame(self) -> Frame:
        group_samples = (self.format.sync_every + 1) * self.format.slot_samples
        syncs = min(max(_MOST_SAMPLES // group_samples, 2), _MOST_SYNCS)
        return Frame(self.format, syncs * self.format.sync_every - 1)

    @property
    def data_slots(self) -> int:
        return self.frame.payload_slots - REFERENCE_SLOTS

    @property
    def samples(self) -> int:
        return self.frame.slots * self.format.slot_samples

    @cached_property
    def subcarriers(self) -> Ints:
        """The occupied FFT bins: those of the data from low to high, then those of the pilots."""
        carriers = self.format.symbols.carriers
        is_pilot = np.arange(len(carriers)) % _PILOT_EVERY == _PILOT_EVERY // 2
        return np.concatenate([carriers[~is_pilot], carriers[is_pilot]])

    @property
    def data_subcarriers(self) -> int:
        return len(self.subcarriers) // _PILOT_EVERY * (_PILOT_EVERY - 1)

    @property
    def frames(self) -> int:
        return self.data_slots * self.streams * self.modulation.depth

    @property
    def frame_bytes(self) -> int:
        """Of data, without the CRC."""
        return self.data_subcarriers // 4 - _CRC_BYTES

    @property
    def data_bytes(self) -> int:
        return self.frames * self.frame_bytes

    @cached_property
    def pilots(self) -> Complex:
        """(streams, slots, pilots)."""
        shape = self.streams, self.data_slots, len(self.subcarriers) - self.data_subcarriers
        return QPSK.symbols(random_bytes(math.prod(shape), 1))[::4].reshape(shape)

    def symbols(self, data: Bytes) -> Complex:
        """Frame and map `data_bytes` bytes to (streams, slots, data subcarriers)."""
        rows = data.reshape(self.frames, self.frame_bytes)
        checks = _crcs(rows).view(np.uint8)
        frames = _scrambled(np.hstack([rows, checks.reshape(self.frames, _CRC_BYTES)]))
        by_slot = frames.reshape(self.data_slots, self.streams, -1)
        return self.modulation.symbols(by_slot.swapaxes(0, 1))

    def decide(self, symbols: Complex) -> tuple[Bytes, Flags]:
        """Return (frames, bytes) of data, and whether each frame's CRC holds."""
        by_slot = self.modulation.decide(symbols).swapaxes(0, 1)
        frames = _scrambled(by_slot.reshape(self.frames, -1))
        return frames[:, :-_CRC_BYTES], _crcs(frames) == _CRC_RESIDUE

    def waveform(self, data: Bytes, precoder: Complex) -> Complex:
        """Return (2, samples). A (2, streams) `precoder` of norm 1 gives the data burst's power."""
        symbols = np.concatenate([self.symbols(data), self.pilots], axis=-1)
        weights = (data_amplitude(self.format) * precoder).astype(np.complex64)
        spectra = np.zeros((2, self.frame.payload_slots, self.format.symbol_samples), np.complex64)
        spectra[:, :REFERENCE_SLOTS] = self.format.symbols.reference[:, None]
        spectra[:, REFERENCE_SLOTS:, self.subcarriers] = np.tensordot(weights, symbols, 1)
        return peak_limited(self.frame.waveform(spectra))


def peak_limited(samples: Complex) -> Complex:
    """Cut the rare peaks in magnitude, so that no carrier phase takes them past full scale."""
    limited: Complex = samples * (_PEAK / np.maximum(np.abs(samples), _PEAK))
    return limited


def random_bytes(count: int, *seed: int) -> Bytes:
    """Raw PCG64 output is the one stream that NumPy promises never to change."""
    words = np.random.PCG64(seed).random_raw(-(-count // 8))
    return words.astype("<u8", copy=False).view(np.uint8)[:count]


def _crcs(rows: Bytes) -> NDArray[np.uint32]:
    joined, size = rows.tobytes(), rows.shape[1]
    return np.array([zlib.crc32(joined[at : at + size]) for at in range(0, rows.size, size)], "<u4")


def _scrambled(frames: Bytes) -> Bytes:
    """Unscrambled, a run of equal bytes would put all of a symbol's energy into one sample."""
    return frames ^ _scrambler(frames.size).reshape(frames.shape)


@lru_cache(maxsize=8)
def _scrambler(count: int) -> Bytes:
    return random_bytes(count, 2)
