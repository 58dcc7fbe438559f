"""An array of no particular make: any number of phase levels, or stored beams.

It is one IIO device, so that both backends reach it. Codes are written to `stage` a few at a time,
each write led by the place of its first code, and take effect when their number of beams is
written to `store`.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from hil_drivers.capabilities import ArrayRole
from hil_drivers.emulator.iio import Attribute, Device, parse_flag, parse_whole
from hil_drivers.settings import Faults, Hardware

DEVICE = "plain-array"

Complex = NDArray[np.complex128]


class PlainBoard:
    """Wired as the bench file says. It starts powered down, on the beam whose codes are all 0."""

    def __init__(self, hardware: Hardware, faults: Faults, role: ArrayRole) -> None:
        self._array = next(it for it in hardware.capabilities.arrays if it.role == role)
        self._sign = hardware.array_settings(role).steering_sign
        self._channels = hardware.wiring(role).channels
        self._on_steer: Callable[[], None] = lambda: None
        self._staged = np.zeros((self._array.beam_memory, *self._array.code_shape), np.int64)
        self._beams = self._last_stored = self._staged[:1].copy()
        self._device = device = Device(DEVICE)
        device.add_number("power", 0, parse_flag)
        device.attributes["stage"] = Attribute(write=self._stage)
        device.attributes["store"] = Attribute(write=self._store)
        self.devices = [device]
        self.set_faults(faults)

    def set_faults(self, faults: Faults) -> None:
        self._steps = not faults.missing_burst_clocks
        self._is_late = faults.late_latch and self._array.role == "array"

    def before_each_beam(self, call: Callable[[], None]) -> None:
        self._on_steer = call

    @property
    def is_powered(self) -> bool:
        return bool(self._device.values["power"])

    def latched_weights(self) -> Complex:
        return np.asarray(self._weights_of(self._beams[:1])[0])

    def weights(self, pulses: NDArray[np.int64] | None) -> Complex:
        places = [0] if pulses is None or not self._steps else pulses - self._is_late
        return self._weights_of(self._beams[np.mod(places, len(self._beams))]) * self.is_powered

    def obstacles(self) -> Iterator[str]:
        if not self.is_powered:
            yield f"the power is off; write 1 to power on {DEVICE}, or POWER 1 on its serial line"

    def _weights_of(self, codes: NDArray[np.int64]) -> Complex:
        array = self._array
        if array.is_codebook:
            chosen = (codes == np.arange(array.levels)).astype(complex)
            return np.repeat(chosen, array.polarizations, axis=1)
        wired = np.take_along_axis(codes, self._channels[None], axis=-1)
        weights = np.exp(2j * np.pi * self._sign * wired / array.levels) / np.sqrt(array.elements)
        return np.asarray(weights)

    def _stage(self, text: str) -> None:
        first, *words = text.split() or [""]
        codes = [parse_whole(word, self._array.levels - 1) for word in words]
        start = parse_whole(first, self._staged.size - len(codes))
        self._staged.reshape(-1)[start : start + len(codes)] = codes

    def _store(self, text: str) -> None:
        beams = self._staged[: parse_whole(text, len(self._staged), least=1)].copy()
        self._on_steer()
        self._beams = self._last_stored[:1] if self._is_late and len(beams) == 1 else beams
        self._last_stored = beams
