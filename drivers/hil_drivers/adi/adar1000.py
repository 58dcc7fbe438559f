"""Arrays of ADAR1000s.

Phases are quantised on the host and sent as non-negative text with six decimals, the one form
that every known kernel driver reads alike, directly and into RAM. The chips are never reset: a
reset puts 0 V on the amplifiers' gates.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.door import GPIO, Door, Driver, find_gpio, read_register
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.interfaces import SEQUENCE_PLACES
from hil_drivers.settings import Hardware
from hil_drivers.wiring import CHIP_CHANNELS

PHASE_STATES = 128
PHASE_TEXTS = tuple(f"{state * 360 / PHASE_STATES:.6f}" for state in range(PHASE_STATES))
FULL_GAIN = "127"
ATTENUATOR_OUT = "1"
VOLTS_PER_BIAS_CODE = -0.018824

_PA_BIAS_REGISTERS = (0x29, 0x46)


def require_chips(door: Door, labels: Sequence[str]) -> None:
    present = door.labels()
    known = {label.lower() for label in present}
    if missing := [chip for chip in labels if chip.lower() not in known]:
        raise DeviceError(
            f"{door.name} has no chip labelled {', '.join(missing)}; it has "
            f"{', '.join(present)}. Set array.chip_labels to the labels in its device tree."
        )


class Adar1000Array(Driver):
    """What transmit and receive arrays share: wiring, phase states and the latch."""

    _side: ClassVar[str]
    """`out` or `in`, as IIO calls the transmit and receive channels."""
    _load: ClassVar[str]

    def __init__(self, door: Door, hardware: Hardware) -> None:
        super().__init__(door)
        wiring = hardware.wiring()
        self._hardware = hardware
        self._chips = wiring.labels
        self._shape = wiring.channels.shape
        self._elements = [
            (self._chips[index // CHIP_CHANNELS], f"{self._side}/voltage{index % CHIP_CHANNELS}")
            for index in wiring.channels.ravel().tolist()
        ]
        self._channels = [
            (chip, f"{self._side}/voltage{channel}")
            for chip in self._chips
            for channel in range(CHIP_CHANNELS)
        ]

    def _states_of(self, codes: NDArray[np.int64], leading_axes: int) -> NDArray[np.int64]:
        """Return the chips' phase states, with polarizations and elements on one last axis."""
        codes, array = np.asarray(codes), self._hardware.array
        levels = 2**array.phase_bits
        if codes.shape[leading_axes:] != self._shape or codes.dtype.kind not in "iu":
            raise InputError(
                f"phase codes are {codes.dtype} of shape {codes.shape}; each beam needs whole "
                f"numbers of shape {self._shape}."
            )
        if codes.size and not 0 <= codes.min() <= codes.max() < levels:
            raise InputError(
                f"phase codes run from {codes.min()} to {codes.max()}; with {array.phase_bits} "
                f"bits they lie in 0 to {levels - 1}."
            )
        step = array.steering_sign * PHASE_STATES // levels
        flat = codes.reshape(*codes.shape[:leading_axes], len(self._elements))
        return np.asarray(flat.astype(np.int64) * step % PHASE_STATES)

    def _set_chips(self, **values: str) -> None:
        for attribute, value in values.items():
            for chip in self._chips:
                self._set(chip, attribute, value)

    def _set_up_channels(self) -> None:
        wired = set(self._elements)
        for chip, channel in self._channels:
            self._set(chip, f"{channel}/powerdown", "0" if (chip, channel) in wired else "1")
            self._set(chip, f"{channel}/attenuation", ATTENUATOR_OUT)
            self._set(chip, f"{channel}/hardwaregain", FULL_GAIN)

    def _latch(self, states: NDArray[np.int64]) -> None:
        changed = set()
        for (chip, channel), state in zip(self._elements, states.tolist(), strict=True):
            if self._set(chip, f"{channel}/phase", PHASE_TEXTS[state]):
                changed.add(chip)
        for chip in self._chips:
            self._set(chip, "sequencer_enable", "0")
            if self._set(chip, "beam_mem_enable", "0") or chip in changed:
                self._door.write(chip, self._load, "1")


class TransmitArray(Adar1000Array):
    """A dual-polarized array with an external power amplifier on each channel."""

    _side = "out"
    _load = "tx_load_spi"

    def __init__(self, door: Door, hardware: Hardware, stop_pulses: Callable[[], None]) -> None:
        """`stop_pulses` quiets the load line, which must not move while beams are rewritten."""
        super().__init__(door, hardware)
        self._stop_pulses = stop_pulses
        self._is_powered = False
        self._beam = np.zeros(len(self._elements), dtype=np.int64)
        self._sequence: NDArray[np.int64] | None = None
        self._holds_beams = False
        self._perform(lambda: None)

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._beam, self._sequence = self._states_of(codes, leading_axes=0), None
        self._perform(self._apply_beams)

    def load_sequence(self, codes: NDArray[np.int64]) -> None:
        sequence = self._states_of(codes, leading_axes=1)
        if not 1 <= len(sequence) <= SEQUENCE_PLACES:
            raise InputError(
                f"a sequence of {len(sequence)} beams does not fit; give 1 to {SEQUENCE_PLACES}."
            )
        held = self._sequence if self._is_set_up and self._holds_beams else None
        self._sequence = sequence
        if held is None or not np.array_equal(sequence, held):
            self._perform(self._apply_beams)

    def rewind(self, places: int) -> None:
        """Make the next load pulse bring up the first place. The radio calls this."""
        held = 0 if self._sequence is None else len(self._sequence)
        if not held or places % held:
            raise InputError(
                f"the waveform has {places} load periods but the array holds a sequence of "
                f"{held} beams; call load_sequence with one beam for each period."
            )
        self._perform(self._rewind)

    def power(self, on: bool) -> None:
        self._is_powered = on
        self._perform(self._apply_power)

    def gate_volts(self) -> list[float]:
        """Return what each channel's bias registers put on its gate, transmitting and not."""
        return [
            VOLTS_PER_BIAS_CODE * read_register(self._door, chip, first + channel)
            for chip in self._chips
            for first in _PA_BIAS_REGISTERS
            for channel in range(CHIP_CHANNELS)
        ]

    def close(self) -> None:
        self._close_after(lambda: self.power(False))

    def _set_up(self) -> None:
        require_chips(self._door, self._chips)
        self._pinch_off()
        # Only now that the registers hold safe codes may they drive the gates. pyadi-iio's
        # setter for common_mem_enable writes bias_enable instead, so it is not used.
        self._set_chips(bias_mem_enable="0", bias_ctrl="1", bias_enable="1")
        self._set_chips(tr_source="0", rx_en="0", tx_en="0", tr_spi="0", common_mem_enable="1")
        self._set_chips(sw_drv_tr_state="1", sw_drv_en_tr="1")
        self._set_chips(bias_current_tx="45", bias_current_tx_drv="6")
        self._set_chips(tx_vga_enable="1", tx_vm_enable="1", tx_drv_enable="1")
        self._set_up_channels()
        label = self._hardware.bias.drain_gpio
        self._drain = find_gpio(self._door, label) if label else None
        self._ram = np.full((SEQUENCE_PLACES, len(self._elements)), -1)
        self._holds_beams = False
        self._apply_power()

    def _pinch_off(self) -> None:
        code = _bias_code(self._hardware.bias.pa_off_v)
        for chip, channel in self._channels:
            self._set(chip, f"{channel}/pa_bias_on", code)
            self._set(chip, f"{channel}/pa_bias_off", code)

    def _apply_power(self) -> None:
        if not self._is_powered:
            self._pinch_off()
            self._set_chips(tx_en="0", tr_spi="0")
        if self._drain:
            self._set(GPIO, self._drain, "1" if self._is_powered else "0")
        if self._is_powered:
            self._set_chips(tr_spi="1", tx_en="1")
            if not self._holds_beams:
                self._apply_beams()
            for chip, channel in self._elements:
                self._set(chip, f"{channel}/pa_bias_on", _bias_code(self._hardware.bias.pa_on_v))

    def _apply_beams(self) -> None:
        self._stop_pulses()
        if self._sequence is None:
            self._latch(self._beam)
        else:
            self._store(self._sequence)
        self._holds_beams = True

    def _store(self, sequence: NDArray[np.int64]) -> None:
        ram = self._ram[: len(sequence)]
        for place, element in np.argwhere(ram != sequence).tolist():
            chip, channel = self._elements[element]
            phase = PHASE_TEXTS[sequence[place, element]]
            entry = f"{place}, {ATTENUATOR_OUT}, {FULL_GAIN}, {phase}"
            self._door.write(chip, f"{channel}/beam_pos_save", entry)
        ram[:] = sequence
        for chip in self._chips:
            self._set(chip, "out/voltage0/sequence_end", str(len(ram) - 1))
        self._set_chips(beam_mem_enable="1", sequencer_enable="1")

    def _rewind(self) -> None:
        self._apply_beams()
        for chip in self._chips:
            self._door.write(chip, "out/voltage0/sequence_start", "0")
            self._door.write(chip, "gen_clk_cycles", "")  # without clocks, nothing is fetched


def _bias_code(volts: float) -> str:
    return str(round(volts / VOLTS_PER_BIAS_CODE))
