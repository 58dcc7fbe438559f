"""The Phaser (CN0566): a receive array of two ADAR1000s, and one switched transmit path."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.ad9361 import Ad9361Transmitter
from hil_drivers.adi.adar1000 import Adar1000Array, require_chips
from hil_drivers.adi.door import GPIO, PLL, Door, Driver, find_gpio
from hil_drivers.errors import InputError
from hil_drivers.settings import Hardware

PLL_DIVIDER = 4
_NO_BURST = 'a Phaser has no load pulses for a burst; set sweep = "stepped".'


class PhaserArray(Adar1000Array):
    """The eight receive elements, and the LO that both of the board's mixers share."""

    _side = "in"
    _load = "rx_load_spi"

    def __init__(self, door: Door, hardware: Hardware) -> None:
        super().__init__(door, hardware)
        self._is_powered = True  # a receive array has nothing to protect
        self._beam = np.zeros(len(self._elements), dtype=np.int64)
        self._perform(lambda: None)

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._beam = self._states_of(codes, leading_axes=0)
        self._perform(partial(self._latch, self._beam))

    def load_sequence(self, codes: NDArray[np.int64]) -> None:
        raise InputError(_NO_BURST)

    def power(self, on: bool) -> None:
        self._is_powered = on
        self._perform(self._apply_power)

    def close(self) -> None:
        self._close_after(lambda: self.power(False))

    def _set_up(self) -> None:
        require_chips(self._door, self._chips)
        lo_hz = self._hardware.radio.carrier_hz + self._hardware.receiver.lo_hz
        self._set(PLL, "out/altvoltage0/frequency", str(round(lo_hz / PLL_DIVIDER)))
        self._set(PLL, "out/altvoltage0/powerdown", "0")  # this write also applies the frequency
        self._set_chips(bias_mem_enable="0", tr_source="0", tr_spi="0", tx_en="0")
        self._set_chips(sw_drv_tr_state="1", sw_drv_en_tr="1")
        self._set_chips(lna_bias_out_enable="0")  # the board's LNAs bias themselves
        self._set_chips(bias_current_rx="22", bias_current_rx_lna="8")
        self._set_chips(rx_vga_enable="1", rx_vm_enable="1", rx_lna_enable="1")
        self._set_up_channels()
        self._latch(self._beam)
        self._apply_power()

    def _apply_power(self) -> None:
        self._set_chips(rx_en="1" if self._is_powered else "0")


class OutputSwitch(Driver):
    """Sends the transmit path to OUT_1, which stands for V, or OUT_2, which stands for H."""

    def select(self, row: int) -> None:
        # Never skipped as unchanged: a receiver that opens the board resets this line.
        self._perform(lambda: self._door.write(GPIO, self._line, "0" if row else "1"))

    def close(self) -> None:
        self._close_after(lambda: None)

    def _set_up(self) -> None:
        self._line = find_gpio(self._door, "tx_sw")


class PhaserTransmitter:
    """The Pluto's second channel, through the board's mixer and output switch."""

    def __init__(self, radio: Ad9361Transmitter, switch: OutputSwitch) -> None:
        self._radio = radio
        self._switch = switch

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
