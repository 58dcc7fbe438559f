"""The Phaser (CN0566): a receive array of two ADAR1000s, and one switched transmit path."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.ad9361 import Ad9361Transmitter
from hil_drivers.adi.adar1000 import ReceiveArray
from hil_drivers.adi.backend import PLL, Backend, Driver
from hil_drivers.adi.gpio import require_line
from hil_drivers.errors import DeviceError, InputError

PLL_DIVIDER = 4

_NO_BURST = 'a Phaser has no load pulses for a burst; set sweep = "stepped".'
_NOT_A_PHASER = "Give the URI of the Phaser's Pi."
_ROUTING = {
    "vctrl_1": "1",  # the board's own LO
    "vctrl_2": "1",  # which goes to the transmit mixer too
    **dict.fromkeys(("div_mr", "div_s0", "div_s1", "div_s2"), "0"),  # tx_sw alone picks the output
    **dict.fromkeys(("rx_load", "tr"), "0"),
}
"""The levels that pyadi-iio's `CN0566` sets. That class finds no GPIO lines on iiod 1.x."""


def _route(backend: Backend, write: Callable[[str, str, str], object]) -> None:
    for label, level in _ROUTING.items():
        write(*require_line(backend, label, _NOT_A_PHASER), level)


class PhaserArray(ReceiveArray):
    """The eight receive elements, and the LO that both of the board's mixers share."""

    def _set_up(self) -> None:
        if not self._backend.has(PLL, "out/altvoltage0/frequency"):
            raise DeviceError(
                f"{self._backend.name} has no {PLL}, as a Phaser would. {_NOT_A_PHASER}"
            )
        _route(self._backend, self._set)
        lo_hz = self._hardware.radio.carrier_hz + self._hardware.receiver.lo_hz
        self._set(PLL, "out/altvoltage0/ramp_mode", "disabled")
        self._set(PLL, "out/altvoltage0/frequency", str(round(lo_hz / PLL_DIVIDER)))
        self._set(PLL, "out/altvoltage0/powerdown", "0")
        super()._set_up()


class OutputSwitch(Driver):
    """Sends the transmit path to OUT_1, which stands for V, or OUT_2, which stands for H."""

    def select(self, row: int) -> None:
        # Never skipped as unchanged: any program that builds a `CN0566` resets this line.
        self._perform(lambda: self._backend.write(*self._line, "0" if row else "1"))

    def close(self) -> None:
        self._close_after(lambda: None)

    def _set_up(self) -> None:
        self._line = require_line(self._backend, "tx_sw", _NOT_A_PHASER)
        _route(self._backend, self._set)


class PhaserTransmitter:
    """The Pluto's second channel, through the board's mixer and output switch."""

    def __init__(self, radio: Ad9361Transmitter, switch: OutputSwitch) -> None:
        self._radio = radio
        self._switch = switch

    def describe(self) -> dict[str, Any]:
        return self._radio.describe()

    def play(self, samples: NDArray[np.complex64], load_period: int | None = None) -> None:
        if load_period is not None:
            raise InputError(_NO_BURST)
        samples = np.asarray(samples)
        if samples.ndim != 2 or len(samples) != 2 or samples.any(axis=1).all():
            raise InputError(
                "a Phaser sends from one output at a time; give (2, count) samples with one row "
                "of zeros."
            )
        row = int(samples[1].any())
        self._switch.select(row)
        # Both channels stay enabled: pyadi-iio misframes the data after going from two to one.
        self._radio.play(samples if row else samples[::-1])

    def mute(self) -> None:
        self._radio.mute()

    def close(self) -> None:
        try:
            self._radio.close()
        finally:
            self._switch.close()
