"""What reaches the receiver's converter in one scene: the air, noise and interference."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil_drivers.emulator.air import Air, Emission, Samples
from hil_drivers.emulator.antenna import Complex, Real
from hil_drivers.emulator.converter import digitise, plan_levels
from hil_drivers.emulator.interference import interference
from hil_drivers.emulator.slips import with_slips
from hil_drivers.settings import Faults, Hardware

_LEAK = np.exp(1j * np.array([[1.1, 2.0], [-0.6, 0.3 + np.pi]])) / np.sqrt(2)
"""From each transmit chain to each receive chain. It is unitary, as a plain path is."""


class Reception:
    def __init__(
        self,
        hardware: Hardware,
        faults: Faults,
        delay_s: Real,
        peak_gain: float,
        full_scale_snr_db: float,
        seed: int | Sequence[int],
    ) -> None:
        self._hardware, self._snr_db = hardware, full_scale_snr_db
        self._air = Air(delay_s, hardware.radio.carrier_hz, faults, seed)
        self._is_first_path = np.arange(len(delay_s)) == np.argmin(delay_s)
        self._slip_rng, others = np.random.default_rng(seed).spawn(2)
        self._interference_key = int(others.integers(2**62))
        self.set_faults(faults, peak_gain)

    def set_faults(self, faults: Faults, peak_gain: float) -> None:
        """The level is set anew, so that a fault clips the converter only if it is meant to."""
        self._faults = faults
        self._air.set_faults(faults)
        self._leak = _LEAK * (0 if faults.leakage_db is None else 10 ** (faults.leakage_db / 20))
        peak_gain += float(np.abs(self._leak[0]).sum())
        summed_channels = 2 if self._hardware.capabilities.summed_channels else 1
        self.levels = plan_levels(self._snr_db, peak_gain, summed_channels, faults)

    def in_converter_steps(self, gains: Complex, radio_gains: NDArray[np.floating]) -> Complex:
        """Take (..., rx chain, tx chain, paths) gains. A leak arrives with the first path."""
        scale = 0.0 if self._faults.silent_transmitter else self.levels.signal_lsb
        if self._faults.leakage_db is not None:
            gains = gains + self._leak[..., None] * self._is_first_path
        return np.asarray(scale * radio_gains[..., None] * gains)

    def take(
        self,
        emission: Emission | None,
        count: int,
        rate_hz: float,
        rx_gains: NDArray[np.float32],
        automatic: Sequence[bool] = (False, False),
        gapless: bool = False,
    ) -> Samples:
        """Return (2, count) converter integers. `automatic` tells which chains have AGC on."""
        air, faults, noise_lsb = self._air, self._faults, self.levels.noise_lsb * rx_gains

        def stream(count: int) -> Samples:
            samples = np.ascontiguousarray(air.receive(emission, count, rate_hz, gapless))
            air.add_noise(samples, noise_lsb)
            if faults.interference:
                key, first = self._interference_key, air.now - count
                samples += noise_lsb[:, None] * interference(faults, key, first, count, rate_hz)
            if self._hardware.inverts(self._hardware.receiver):
                np.conjugate(samples, out=samples)
            return digitise(samples, automatic, faults)

        return with_slips(stream, count, faults, self._slip_rng)
