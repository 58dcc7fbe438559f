"""The frame that the transmitter repeats.

A slot is a cyclic prefix and one symbol. A frame is a row of equal groups, each led by a sync
slot (S). With several groups, a marker (M) tells which is the first:

    S M 0 1 2 3   S 4 5 6 7 8   S 9 10 11 12 -

The receiver may therefore start listening at any time, and has a phase reference every few slots.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from hil.ndarrays import Complex, Ints
from hil.waveform.symbols import Symbols, symbols_of
from hil_drivers.settings import Section, Usual

SYNC_RMS = 0.3
"""Of the converter's full scale, which leaves room for the peaks."""
_STRONG_SYNC_DB = 25.0
CRYSTALS_APART = 60e-6
"""The most by which the clocks of the two ends differ: two of 25 ppm, and some drift."""


class FrameFormat(Section):
    symbol_samples: Literal[256, 512, 1024, 2048] = 512
    """Length of one reference signal."""
    prefix_samples: int = Field(default=64, ge=24)
    """Cyclic prefix. Two thirds of it must cover the delay spread and a beam's settling."""
    reference_backoff_db: float = Field(default=30.0, ge=0, le=40)
    """How far soundings and data lie below the sync. 0 is full power, which a real link wants.
    A large value stages a low SNR with perfect sync, as the paper assumes."""
    sync_every: int = Field(default=8, ge=2, le=32)
    """The most slots between two sync slots of a burst. Noisy oscillators need fewer."""
    max_offset_hz: Annotated[float, Usual(1e3, 1e9, "hertz, as in 600e3")] = Field(
        default=600e3, ge=0
    )
    """The carrier offset is sought this far to each side. Above 10 GHz the default is 60 ppm."""
    max_listen_s: Annotated[float, Usual(0, 99, "seconds, as in 0.5")] = Field(
        default=0.5, gt=0, le=600
    )
    """The longest search for a faint transmitter, in time on air. A strong sync needs none."""

    @model_validator(mode="after")
    def _prefix_fits(self) -> Self:
        if self.prefix_samples > self.symbol_samples // 4:
            raise ValueError(
                f"prefix_samples is {self.prefix_samples}; keep it to a quarter of symbol_samples "
                f"({self.symbol_samples // 4}), or V and H can overlap in delay"
            )
        return self

    @property
    def slot_samples(self) -> int:
        return self.symbol_samples + self.prefix_samples

    @property
    def symbols(self) -> Symbols:
        return symbols_of(self.symbol_samples)

    @property
    def backoff(self) -> float:
        """`reference_backoff_db` as a ratio of powers."""
        return float(10 ** (self.reference_backoff_db / 10))

    @property
    def has_strong_sync(self) -> bool:
        """Whether a short capture detects the sync at every SNR at which soundings are of use."""
        return self.reference_backoff_db >= _STRONG_SYNC_DB

    def at_carrier(self, carrier_hz: float) -> Self:
        """Return this format with an offset range that suits the carrier, unless one was given."""
        range_hz = float(round(CRYSTALS_APART * carrier_hz))
        if "max_offset_hz" in self.model_fields_set or range_hz <= self.max_offset_hz:
            return self
        return self.model_copy(update={"max_offset_hz": range_hz})

    @property
    def reference_energy(self) -> float:
        """Of one reference symbol on one chain, in samples at full scale."""
        return SYNC_RMS**2 * self.symbol_samples / self.backoff

    def most_soundings(self, places: int) -> int:
        """Return how many soundings fit a frame of `places` slots."""
        return places // (self.sync_every + 1) * self.sync_every - 1


@dataclass(frozen=True)
class Frame:
    """Where the slots of a frame lie."""

    format: FrameFormat
    payload_slots: int
    """Slots that carry a sounding or data."""
    is_one_beam: bool = False
    """True of a stepped sounding, which goes out on the same beam as its sync."""

    @cached_property
    def groups(self) -> int:
        fits_one = self.payload_slots <= self.format.sync_every
        return 1 if fits_one else math.ceil((self.payload_slots + 1) / self.format.sync_every)

    @property
    def has_marker(self) -> bool:
        return self.groups > 1

    @cached_property
    def group_slots(self) -> int:
        return 1 + math.ceil((self.payload_slots + self.has_marker) / self.groups)

    @property
    def slots(self) -> int:
        return self.groups * self.group_slots

    @cached_property
    def payload_places(self) -> Ints:
        """The slot of each sounding or data symbol."""
        after_syncs = np.flatnonzero(np.arange(self.slots) % self.group_slots)
        return after_syncs[int(self.has_marker) :][: self.payload_slots]

    def capture_samples(self, repeats: int = 1) -> int:
        """Return a length that holds `repeats` frames and a closing sync, wherever it starts."""
        slots = repeats * self.slots + self.group_slots + 1
        return slots * self.format.slot_samples + self.format.prefix_samples

    def repeats_in(self, samples: int) -> int:
        """Undo `capture_samples`, rounding down."""
        return (samples - self.capture_samples(0)) // (self.slots * self.format.slot_samples)

    def waveform(self, payload: Complex) -> Complex:
        """Return (2, samples) around (2, payload slots, bins) spectra, scaled like the sync."""
        known = self.format.symbols
        spectra = np.zeros((2, self.slots, self.format.symbol_samples), np.complex64)
        spectra[:, :: self.group_slots] = known.sync[:, None]
        if self.has_marker:
            spectra[:, 1] = known.marker
        spectra[:, self.payload_places] = payload
        symbols = SYNC_RMS * fft.ifft(spectra, norm="forward")
        slots = np.concatenate([symbols[..., -self.format.prefix_samples :], symbols], axis=-1)
        return slots.reshape(2, -1)


@lru_cache(maxsize=16)
def sounding_waveform(frame: Frame) -> Complex:
    """Return a frame with the reference signals of V and H in every payload slot, read-only."""
    samples = frame.waveform(frame.format.symbols.reference[:, None] / frame.format.backoff**0.5)
    samples.flags.writeable = False
    return samples
