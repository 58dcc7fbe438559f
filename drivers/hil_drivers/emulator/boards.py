"""Boards of ADAR1000s: their devices, and the weights that their registers put on the air."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from hil_drivers.capabilities import ArrayRole
from hil_drivers.emulator.adar1000 import RX, TX, Side, channel_gains
from hil_drivers.emulator.adar1000_kernel import Adar1000Device
from hil_drivers.emulator.amplifiers import Amplifiers, drain_switch
from hil_drivers.emulator.iio import Device
from hil_drivers.emulator.support import PHASER_OUTPUTS, Gpio, phaser_monitor, phaser_pll
from hil_drivers.settings import Faults, Hardware
from hil_drivers.wiring import CHIP_CHANNELS

Complex = NDArray[np.complex128]

_CHIPS_ON_A_SELECT = 4
_PHASER_BAND = 0.1  # the board passes this fraction to each side of the carrier


class Board:
    """Wired as the bench file says."""

    _side: Side

    def __init__(self, hardware: Hardware, faults: Faults, role: ArrayRole = "array") -> None:
        wiring = hardware.wiring(role)
        self.chips = [Adar1000Device(index, label) for index, label in enumerate(wiring.labels)]
        for index, device in enumerate(self.chips):
            first = index - index % _CHIPS_ON_A_SELECT
            device.chip_select = self.chips[first : first + _CHIPS_ON_A_SELECT]
            if faults.dead_spi_reads is not None:
                device.cut_off(faults.dead_spi_reads)
        self.devices: list[Device] = list(self.chips)
        self._hardware = hardware
        self._steering_sign = hardware.array_settings(role).steering_sign
        self._channels = wiring.channels
        self._role = role
        self.set_faults(faults)

    def set_faults(self, faults: Faults) -> None:
        for device in self.chips:
            device.chip.is_clocked = not faults.missing_burst_clocks
            device.chip.is_late = faults.late_latch and self._role == "array"

    def before_each_beam(self, call: Callable[[], None]) -> None:
        self.chips[0].chip.on_steer = call

    def latched_weights(self) -> Complex:
        """Return (polarizations, elements), with rows of unit norm at full gain."""
        beam = b"".join(device.chip.latched[self._side] for device in self.chips)
        return self._decoded(np.frombuffer(beam, np.uint8))

    def weights(self, pulses: NDArray[np.int64] | None = None) -> Complex:
        """Return what is on air after each load pulse: (pulses or 1, polarizations, elements)."""
        return np.asarray(self.latched_weights()[None] * self._passing())

    def obstacles(self) -> Iterator[str]:
        """Say what keeps every signal from getting through."""
        way = "tx" if self._side is TX else "rx"
        if not Board._passing(self).any():
            yield f'no channel is on; initialize(), then set mode = "{way}" and each {way}_enable'
        if not self.latched_weights().any() and not self.chips[0].chip.is_pulsed:
            yield f"no beam is latched; turn beam_mem_enable off, and call latch_{way}_settings()"

    def _decoded(self, beams: NDArray[np.uint8]) -> Complex:
        gains = channel_gains(beams, self._side)[..., self._channels]
        gains /= np.sqrt(self._channels.shape[1])
        return np.asarray(gains if self._steering_sign > 0 else gains.conj())

    def _passing(self) -> NDArray[np.bool_]:
        """Tell for each polarization and element whether a signal gets through."""
        enabled = [device.chip.enabled_channels(self._side) for device in self.chips]
        return np.array(enabled).ravel()[self._channels]


class TransmitBoard(Board):
    """Transmit chain 1 feeds the V chips and chain 2 the H chips."""

    _side = TX

    def __init__(self, hardware: Hardware, faults: Faults, role: ArrayRole = "array") -> None:
        super().__init__(hardware, faults, role)
        self.amplifiers = Amplifiers(self.chips, hardware.bias)
        self.devices += drain_switch(self.amplifiers, hardware.bias)

    def follow_pulses(self, running: bool) -> None:
        for device in self.chips:
            if running:
                device.chip.is_pulsed = True
            else:
                device.chip.end_pulses()

    def weights(self, pulses: NDArray[np.int64] | None = None) -> Complex:
        if pulses is None:
            return super().weights()
        beams = np.hstack([device.chip.pulsed_beams(pulses) for device in self.chips])
        return np.asarray(self._decoded(beams) * self._passing())

    def obstacles(self) -> Iterator[str]:
        yield from super().obstacles()
        bias = self._hardware.bias
        if not self.amplifiers.is_drain_on:
            switch = f"switch it on with {bias.drain_gpio}" if bias.drain_gpio else "it comes on"
            yield (
                f"the drain supply is off; {switch} once every gate of all {len(self.chips)} chips "
                f"is pinched off, at {bias.pa_off_v:g} V"
            )
        elif self.amplifiers.pinched_off:
            yield f"the amplifiers are pinched off; set each pa_bias_on to {bias.pa_on_v:g} V"

    def _passing(self) -> NDArray[np.bool_]:
        conducting = np.array(self.amplifiers.conducting())[self._channels]
        return np.asarray(super()._passing() & conducting)


class ReceiveBoard(Board):
    """The V chips feed receive chain 1 and the H chips chain 2."""

    _side = RX


class PhaserBoard(ReceiveBoard):
    """Each chip feeds one receive chain. Transmit chain 2 goes to the switched outputs."""

    def __init__(self, hardware: Hardware, faults: Faults, role: ArrayRole = "array") -> None:
        super().__init__(hardware, faults, role)
        self._gpio = Gpio(PHASER_OUTPUTS, self._follow_gpio, {"MUXOUT": lambda: 1})
        self._pll = phaser_pll()
        self.chain_of_element = self._channels[0] // CHIP_CHANNELS % 2
        self.devices += [self._gpio, self._pll, phaser_monitor()]

    @property
    def output(self) -> int:
        """0 while the switch sends to OUT_1, which stands for V, and 1 for OUT_2."""
        return 0 if self._gpio.levels["TX_SW"] else 1

    def obstacles(self) -> Iterator[str]:
        yield from super().obstacles()
        if not self._is_tuned():
            lo_hz = self._hardware.radio.carrier_hz + self._hardware.receiver.lo_hz
            yield f"the LO is not steady at {lo_hz:.0f} Hz; set lo to that, with ramp_mode disabled"

    def _passing(self) -> NDArray[np.bool_]:
        return super()._passing() & self._is_tuned()

    def _is_tuned(self) -> bool:
        """The PLL counts a quarter of the LO, which sits above the carrier."""
        levels, pll = self._gpio.levels, self._pll
        is_routed = levels["VCTRL_1"] and levels["VCTRL_2"]
        is_toggling = levels["DIV_S0"] or levels["DIV_S1"] or levels["DIV_S2"]
        is_steady = pll.texts["out/altvoltage0/ramp_mode"] == "disabled"
        if is_toggling or pll.values["out/altvoltage0/powerdown"] or not (is_routed and is_steady):
            return False
        lo_hz = 4 * self._pll.values["out/altvoltage0/frequency"]
        on_air_hz = lo_hz - self._hardware.receiver.lo_hz
        return abs(on_air_hz / self._hardware.radio.carrier_hz - 1) <= _PHASER_BAND

    def _follow_gpio(self, label: str, level: int) -> None:
        if label == "RX_LOAD" and level:
            for device in self.chips:
                device.chip.load(RX)
