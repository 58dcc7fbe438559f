"""An air written from the textbook, which shares no code with the emulator."""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

RATE_HZ, CARRIER_HZ = 30.72e6, 10e9
OCCUPIED = 0.75
"""Of the band."""
_UP = 16


@dataclass
class PlainAir:
    gains: np.ndarray = field(default_factory=lambda: np.eye(2)[None])
    """(paths, receive, transmit)."""
    delays_s: tuple = (0.0,)
    noise_variance: float = 1e-8
    """Of a sample."""
    ppm: float = 0.0
    linewidth_hz: float = 0.0
    image: complex = 0.0
    dc: complex = 0.0
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    @property
    def offset_hz(self):
        return 1e-6 * self.ppm * CARRIER_HZ

    def response(self, frequencies_hz):
        """Return (frequencies, receive, transmit)."""
        delayed = np.exp(-2j * np.pi * np.outer(frequencies_hz, self.delays_s))
        return np.tensordot(delayed, self.gains, 1)

    def capture(self, cyclic, count):
        period = cyclic.shape[1]
        response = self.response(np.fft.fftfreq(period, 1 / RATE_HZ))
        arriving = np.fft.ifft(np.einsum("fab,bf->af", response, np.fft.fft(cyclic)))
        fine = signal.resample(arriving.astype(np.complex64), _UP * period, axis=1)
        ticks = np.arange(count)
        whole, part = np.divmod(
            _UP * (self.rng.uniform(0, period) + ticks * (1 + 1e-6 * self.ppm)), 1
        )
        before, after = (fine.take(whole.astype(int) + k, axis=1, mode="wrap") for k in (0, 1))
        steps = self.rng.normal(0, np.sqrt(2 * np.pi * self.linewidth_hz / RATE_HZ), count)
        phase = 2 * np.pi * (self.rng.random() + self.offset_hz / RATE_HZ * ticks) + steps.cumsum()
        heard = (before + part * (after - before)) * np.exp(1j * phase)
        noise = self.rng.normal(0, np.sqrt(self.noise_variance / 2), (len(heard), 2 * count))
        heard += noise.view(complex)
        return (heard + self.image * heard.conj() + self.dc).astype(np.complex64)


def noise_for(snr_db, signal_power=0.09):
    """Return the variance of a sample that gives this SNR in the occupied band."""
    return signal_power / OCCUPIED / 10 ** (snr_db / 10)


# The same air as a user's own devices: 16 elements, with every path at 25 degrees.
bench = {"air": PlainAir(), "weights": np.ones((2, 16)), "samples": None, "plays": 0}
RESPONSE = np.exp(-1j * np.pi * np.sin(np.radians(25)) * np.arange(16)) / 16


class Array:
    def steer(self, codes):
        bench["weights"] = np.exp(2j * np.pi * codes / 64)

    def power(self, on):
        pass

    def close(self):
        pass


class Transmitter:
    def play(self, samples):
        bench.update(samples=samples, plays=bench["plays"] + 1)

    def mute(self):
        bench["samples"] = None

    close = mute


class Receiver:
    def capture(self, count):
        sent = np.zeros((2, 1)) if bench["samples"] is None else bench["samples"]
        return bench["air"].capture((bench["weights"] @ RESPONSE)[:, None] * sent, count)

    def close(self):
        pass
