"""The supply of the power amplifiers' drains."""

import time

from hil_drivers.adi.backend import Backend
from hil_drivers.adi.gpio import require_line
from hil_drivers.errors import DeviceError
from hil_drivers.settings import BiasSettings

_TOGGLES_OF_A_STINGRAY = ("5v_ctrl", "pwr_up_down")
_POLL_S = 0.02


class DrainSupply:
    """A switch that follows a level, one that toggles on a pulse, or none but the user's hand."""

    def __init__(self, backend: Backend, bias: BiasSettings, timeout_s: float) -> None:
        line = bias.drain_gpio.lower().rpartition("/")[2]
        if line in _TOGGLES_OF_A_STINGRAY and not (bias.drain_toggles and line == "5v_ctrl"):
            raise DeviceError(
                f"bias.drain_gpio is {bias.drain_gpio}. On an ADAR1000EVAL1Z, each pulse on "
                "5V_CTRL turns the drain supply over, and PWR_UP_DOWN switches the chips' own. "
                "Give 5V_CTRL with bias.drain_toggles = true and bias.drain_sense_gpio, or leave "
                "bias.drain_gpio empty."
            )
        self._backend = backend
        self._bias = bias
        self._timeout_s = timeout_s
        self._switch = self._sense = None
        if bias.drain_gpio:
            self._switch = require_line(backend, bias.drain_gpio, "Check bias.drain_gpio.")
        if bias.drain_sense_gpio:
            remedy = "Check bias.drain_sense_gpio."
            self._sense = require_line(backend, bias.drain_sense_gpio, remedy, "in")

    def turn(self, on: bool) -> None:
        """Call it only while the gates are pinched off, or to turn the supply off."""
        if self._switch and self._bias.drain_toggles:
            self._backend.write(*self._switch, "0")  # a pulse may have been cut off halfway
            if self._is_on() != on:
                self._backend.write(*self._switch, "1")
                self._backend.write(*self._switch, "0")
        elif self._switch:
            self._backend.write(*self._switch, str(int(on)))
        if self._sense and (on or self._switch):
            self._await(on)

    def _is_on(self) -> bool:
        assert self._sense is not None
        return self._backend.read(*self._sense) != "0"

    def _await(self, on: bool) -> None:
        deadline_s = time.monotonic() + self._timeout_s
        while self._is_on() != on:
            if time.monotonic() > deadline_s:
                remedy = "Check the supply and its switch." if self._switch else "Switch it on."
                raise DeviceError(
                    f"{self._bias.drain_sense_gpio} says that the drain supply is still "
                    f"{'off' if on else 'on'} after {self._timeout_s:g} s. {remedy}"
                )
            time.sleep(_POLL_S)
