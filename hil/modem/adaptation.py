"""Link adaptation: the precoder, and the modulation and streams that carry the most."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hil.modem.block import Block
from hil.ndarrays import Complex, Real

WORKING_FRAME_LOSS = 0.1
"""A mode works if it loses no more of its frames, the usual aim of link adaptation."""
_FURTHEST_DB = 150.0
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

    def whole_share(self, gain_db: float = 0.0) -> float:
        """Return the share of frames with no error, were the SINR so much higher."""
        modulation = self.block.modulation
        ber = modulation.ber(self.sinr * 10 ** (gain_db / 10))
        by_frame = np.log1p(-ber).reshape(len(ber) * modulation.depth, -1).sum(axis=1)
        return float(np.exp(2 * modulation.depth * by_frame).mean())

    @property
    def works(self) -> bool:
        return self.whole_share() >= 1 - WORKING_FRAME_LOSS

    @property
    def bits_per_sample(self) -> float:
        """In frames with no error."""
        return self.whole_share() * 8 * self.block.data_bytes / self.block.samples

    def shortfall_db(self) -> float:
        """Return how much more SINR it takes for this mode to work."""

        def margin(gain_db: float) -> float:
            return self.whole_share(gain_db) - (1 - WORKING_FRAME_LOSS)

        if self.works or margin(_FURTHEST_DB) < 0:
            return 0.0 if self.works else math.inf
        return float(brentq(margin, 0, _FURTHEST_DB, xtol=0.01))


def best_of(modes: list[Mode]) -> Mode:
    """Return the one that carries the most; if none carries a frame in a block, the most robust."""
    best = max(modes, key=lambda mode: mode.bits_per_sample)
    if best.whole_share() * best.block.frames >= 1:
        return best
    return min(modes, key=lambda mode: (mode.block.modulation.depth, mode.block.streams))


def advice(used: Mode, modes: list[Mode], sample_rate_hz: float) -> str:
    """Say what would work in place of `used`."""
    shortfall_db = used.shortfall_db()
    lacks = f"It needs about {shortfall_db:.1f} dB more SINR. " if shortfall_db else ""
    if working := [mode for mode in modes if mode.works and mode.block != used.block]:
        best = best_of(working)
        rate_mbps = best.bits_per_sample * sample_rate_hz / 1e6
        return f"{lacks}{best} would work, at about {rate_mbps:.0f} Mbit/s."
    easiest = min(modes, key=Mode.shortfall_db)
    if easiest.block != used.block:
        lacks += f"Even {easiest} needs {easiest.shortfall_db():.1f} dB more. "
    return f"{lacks}Raise transmitter.gain_db, shorten the path, or align again if anything moved."
