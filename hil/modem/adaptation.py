"""Link adaptation: the precoder, and the modulation and streams that carry the most."""

import math
from dataclasses import dataclass

import numpy as np

from hil.modem.block import Block
from hil.ndarrays import Complex, Real

WORKING_FRAME_LOSS = 0.1
"""A mode works if it loses no more of its frames, the usual aim of link adaptation."""
_STEPS = 1024  # of a precoder's weight, so that a replay on another machine finds the same one


def eigenbeams(channel: Complex) -> Complex:
    """Return the (transmit, streams) precoder for a (subcarriers, receive, transmit) channel.

    Its columns are the right singular vectors over the band, strongest first, at equal power.
    """
    rows = np.linalg.svd(channel.reshape(-1, 2).astype(complex), full_matrices=False)[2]
    beams = np.ascontiguousarray(rows.conj().T * np.exp(1j * np.angle(rows[:, 0]))) / math.sqrt(2)
    return np.asarray(np.trunc(beams.view(float) * _STEPS).view(complex) / _STEPS)


@dataclass(frozen=True, eq=False)
class Mode:
    """A modulation and a number of streams, and what to expect of them."""

    block: Block
    sinr: Real
    """(streams, data subcarriers), as measured with so many streams."""

    def __str__(self) -> str:
        streams = "one stream" if self.block.streams == 1 else "two streams"
        return f"{self.block.modulation.label} on {streams}"

    @property
    def whole_share(self) -> float:
        """Of the frames, those with no error."""
        modulation = self.block.modulation
        by_frame = np.log1p(-modulation.ber(self.sinr)).reshape(
            self.block.streams, modulation.depth, -1
        )
        return float(np.exp(2 * modulation.depth * by_frame.sum(axis=-1)).mean())

    @property
    def works(self) -> bool:
        return self.whole_share >= 1 - WORKING_FRAME_LOSS

    @property
    def bits_per_sample(self) -> float:
        """In frames with no error."""
        return self.whole_share * 8 * self.block.data_bytes / self.block.samples

    @property
    def least_sinr_db(self) -> float:
        """What it takes on every subcarrier for this mode to work."""
        frame_bits = 2 * self.block.data_subcarriers
        ber = 1 - (1 - WORKING_FRAME_LOSS) ** (1 / frame_bits)
        return 10 * math.log10(self.block.modulation.snr_for(ber))


def best_of(modes: list[Mode]) -> Mode:
    """Return the one that carries the most; if none carries a frame in a block, the most robust."""
    best = max(modes, key=lambda mode: mode.bits_per_sample)
    if best.whole_share * best.block.frames >= 1:
        return best
    return min(modes, key=lambda mode: (mode.block.modulation.depth, mode.block.streams))


def advice(used: Mode, modes: list[Mode], sample_rate_hz: float) -> str:
    """Say what would work in place of `used`. The most robust of `modes` comes first."""
    needs = f"It needs an SINR of {used.least_sinr_db:.1f} dB throughout the band"
    if working := [mode for mode in modes if mode.works and mode.block != used.block]:
        best = best_of(working)
        rate_mbps = best.bits_per_sample * sample_rate_hz / 1e6
        return f"{needs}. {best} would work, at about {rate_mbps:.3g} Mbit/s."
    if (easiest := modes[0]).block != used.block:
        needs += f", and not even {easiest} would work, which needs {easiest.least_sinr_db:.1f} dB"
    return f"{needs}. Raise transmitter.gain_db, shorten the path, or align again."
