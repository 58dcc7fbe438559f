"""A lab's own devices in a room with three paths. It shares no code with the emulator.

The carriers are 61 kHz apart, and every capture has a new phase and a new, fractional timing.
"""

import numpy as np

RATE_HZ, OFFSET_HZ, NOISE = 30.72e6, 61e3, 0.005
ANGLES_DEG, DELAYS_NS = np.array([31.0, -12.0, 48.0]), np.array([0.0, 75.0, 410.0])
LEVELS_DB = np.array([0.0, -5.0, -11.0])
ELEMENTS = 8

rng = np.random.default_rng(5)
GAINS = np.array([[1, 0.3], [0.3, 0.8]]) * np.exp(2j * np.pi * rng.random((3, 2, 2)))
GAINS *= 10 ** (LEVELS_DB / 20)[:, None, None]
PHASE_ERRORS = np.exp(2j * np.pi * rng.random((2, ELEMENTS)))
air = {"weights": None, "wave": None}


def by_path(angles_deg=ANGLES_DEG, uncalibrated=False):
    """Return (paths, receive, transmit, elements)."""
    toward = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), range(ELEMENTS)))
    return GAINS[..., None] * toward[:, None, None] * (PHASE_ERRORS if uncalibrated else 1)


class Array:
    def steer(self, codes):
        air["weights"] = np.exp(2j * np.pi * np.asarray(codes) / 64) / np.sqrt(ELEMENTS)

    def power(self, on):
        pass

    def close(self):
        pass


class Transmitter:
    def play(self, samples):
        air["wave"] = samples

    def mute(self):
        air["wave"] = None

    close = mute


class Receiver:
    def __init__(self, level=0.008, uncalibrated=False, moves_after=None, moves_deg=9.0):
        self.level, self.uncalibrated = level, uncalibrated
        self.moves_after, self.moves_deg = moves_after, moves_deg
        self.rng, self.captures = np.random.default_rng(6), 0

    def capture(self, count):
        self.captures += 1
        heard = NOISE * self.rng.normal(size=(2, count, 2)) @ [1, 1j]
        if (wave := air["wave"]) is None:
            return heard
        has_moved = self.moves_after is not None and self.captures > self.moves_after
        channel = by_path(ANGLES_DEG + self.moves_deg * has_moved, self.uncalibrated)
        gains = np.einsum("pabn,bn->pab", channel[:, :, : len(wave)], air["weights"])
        late = 1e-9 * DELAYS_NS * RATE_HZ + wave.shape[1] * self.rng.random()
        delays = np.exp(-2j * np.pi * np.outer(late, np.fft.fftfreq(wave.shape[1])))
        period = np.fft.ifft(np.einsum("pab,pf,bf->af", gains, delays, np.fft.fft(wave)))
        times = np.arange(count)
        carrier = np.exp(2j * np.pi * (OFFSET_HZ / RATE_HZ * times + self.rng.random()))
        return heard + self.level * period[:, times % wave.shape[1]] * carrier

    def close(self):
        pass
