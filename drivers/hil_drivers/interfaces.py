"""What a station needs from its devices.

Every call is absolute and can be repeated, so a retry is always safe. Polarization V comes first.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

SEQUENCE_PLACES = 121
"""Beams that an ADAR1000 holds in RAM."""


@dataclass(frozen=True)
class Capture:
    """Consecutive samples of both receive channels."""

    samples: NDArray[np.complex64]
    """(2, count): the converter's integers over 2048, so I and Q lie in [-1, 1)."""
    clipped: bool = False
    overflowed: bool = False


class PhasedArray(Protocol):
    """Equal-gain phase shifters. Code k weights an element by exp(+2j pi k / 2**phase_bits)."""

    def steer(self, codes: NDArray[np.int64]) -> None:
        """Latch one beam, (polarizations, elements), leaving any sequence."""

    def load_sequence(self, codes: NDArray[np.int64]) -> None:
        """Hold (places, polarizations, elements) in RAM, ready to start from the first place."""

    def power(self, on: bool) -> None:
        """Bias the amplifiers for operation, or pinch them off, in the safe order."""

    def close(self) -> None:
        """Power down and let go of the device."""


class Transmitter(Protocol):
    def play(self, samples: NDArray[np.complex64], load_period: int | None = None) -> None:
        """Send (2, count) samples over and over; I and Q lie in [-1, 1].

        With `load_period`, a load pulse every so many samples steps the array's sequence, so that
        place k is on air during samples [k, k + 1) * load_period of every repetition.
        A board with one switched chain takes samples on one row only, and sends them from that
        row's output.
        """

    def mute(self) -> None:
        """Take all RF off the air."""

    def close(self) -> None:
        """Mute and let go of the device."""


class Receiver(Protocol):
    def capture(self, count: int) -> Capture:
        """Return `count` samples, all taken after this call began."""

    def close(self) -> None:
        """Let go of the device."""


class Rotator(Protocol):
    """Turns the array. A source at angle x with the rotator at 0 is at x - r with it at r."""

    def turn_to(self, angle_deg: float) -> float:
        """Turn, wait for arrival, and return the angle that the controller reports."""

    def angle_deg(self) -> float:
        """Return the present angle."""

    def close(self) -> None:
        """Stop and let go of the port."""


@dataclass(frozen=True)
class TransmitDevices:
    radio: Transmitter
    array: PhasedArray | None
    """None where the array is at the receiving end."""


@dataclass(frozen=True)
class ReceiveDevices:
    radio: Receiver
    array: PhasedArray | None
    """None where the array is at the transmitting end."""
