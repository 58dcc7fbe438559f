"""A user's own devices around an air that shares no code with beamhil or its emulator.

The carriers are 41 kHz apart, each capture starts at any sample and phase, and the second path
comes two samples late. A test moves `paths` between steps.
"""

import numpy as np

ELEMENTS = np.arange(16)
OFFSET_CYCLES = 41e3 / 30.72e6
NOISE = 0.02
AMPLITUDE = 0.112 * NOISE  # 0 dB in a slot

paths = []
"""(angle in degrees, 2 x 2 gains, delay in samples) of each."""
weights = samples = None
is_powered, steers = False, 0


def channel(angle_deg, gains):
    """Return (receive, transmit, elements)."""
    return gains[..., None] * np.exp(-1j * np.pi * np.sin(np.radians(angle_deg)) * ELEMENTS)


class Array:
    def steer(self, codes):
        global weights, steers
        was, weights = weights, np.exp(2j * np.pi * codes / 64) / 4
        steers += not np.array_equal(was, weights)

    def power(self, on):
        global is_powered
        is_powered = on

    def close(self):
        pass


class Transmitter:
    def play(self, waveform):
        global samples
        samples = waveform

    def mute(self):
        global samples
        samples = None

    def close(self):
        pass


class Receiver:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def capture(self, count):
        heard = self.rng.standard_normal((2, 2 * count), np.float32).view(np.complex64)
        heard *= NOISE / np.sqrt(2)
        if samples is not None and is_powered:
            period = sum(
                (channel(angle_deg, gains) * weights).sum(axis=-1) @ np.roll(samples, delay, axis=1)
                for angle_deg, gains, delay in paths
            )
            times = np.arange(count) + self.rng.integers(100_000)
            carrier = np.exp(2j * np.pi * (OFFSET_CYCLES * times + self.rng.random()))
            heard += AMPLITUDE * carrier * period.take(times, axis=1, mode="wrap")
        return heard

    def close(self):
        pass
