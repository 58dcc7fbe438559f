"""Arrays of ADAR1000s.

Phases are quantised on the host and sent as non-negative text with six decimals, the one form
that every known kernel driver reads alike, directly and into RAM. The chips are never reset: a
reset puts 0 V on the amplifiers' gates.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi import registers
from hil_drivers.adi.backend import Backend, Driver, read_register, write_register
from hil_drivers.adi.beam_memory import BeamMemory
from hil_drivers.adi.drain import DrainSupply
from hil_drivers.adi.registers import PHASE_STATES, PHASE_TEXTS, Side, bias_code
from hil_drivers.adi.spi_bus import Broadcast, require_answers, require_chips
from hil_drivers.capabilities import ArrayRole
from hil_drivers.errors import ConnectionLostError, DeviceError, InputError
from hil_drivers.interfaces import SEQUENCE_PLACES
from hil_drivers.settings import Hardware
from hil_drivers.wiring import CHIP_CHANNELS

FULL_GAIN = "127"
ATTENUATOR_OUT = "1"

_GATES = [
    f"out/voltage{channel}/pa_bias_{state}"
    for channel in range(CHIP_CHANNELS)
    for state in ("on", "off")
]


class Adar1000Array(Driver):
    """What transmit and receive arrays share: wiring, safe gates and the way to a beam.

    A beam goes into the chips' RAM and is recalled from there, so that it costs three writes for
    each select line from then on. The option `recall = false` writes the phase registers instead.
    """

    _side: ClassVar[Side]

    def __init__(self, backend: Backend, hardware: Hardware, role: ArrayRole) -> None:
        super().__init__(backend)
        wiring = hardware.wiring(role)
        self._hardware = hardware
        self._role = role
        self._array = hardware.array_settings(role)
        self._recalls = bool(self._array.options.get("recall", True))
        self._chips = wiring.labels
        self._shape = wiring.channels.shape
        self._channels = [
            (chip, f"{self._side.iio}/voltage{channel}")
            for chip in self._chips
            for channel in range(CHIP_CHANNELS)
        ]
        self._elements = [self._channels[index] for index in wiring.channels.flat]
        self._beam = np.zeros(len(self._elements), dtype=np.int64)

    def power(self, on: bool) -> None:
        self._is_powered = on
        self._perform(self._apply_power)

    def close(self) -> None:
        self._close_after(lambda: self.power(False))

    def describe(self) -> dict[str, Any]:
        return {"devices": self._perform(self._backend.labels)}

    @abstractmethod
    def _apply_power(self) -> None: ...

    def _states_of(self, codes: NDArray[np.int64], leading_axes: int) -> NDArray[np.int64]:
        """Return the chips' phase states, with polarizations and elements on one last axis."""
        codes, levels = np.asarray(codes), self._array.levels
        if codes.shape[leading_axes:] != self._shape or codes.dtype.kind not in "iu":
            raise InputError(
                f"phase codes are {codes.dtype} of shape {codes.shape}; each beam needs whole "
                f"numbers of shape {self._shape}."
            )
        if codes.size and not 0 <= codes.min() <= codes.max() < levels:
            raise InputError(
                f"phase codes run from {codes.min()} to {codes.max()}; with "
                f"{levels.bit_length() - 1} bits they lie in 0 to {levels - 1}."
            )
        step = self._array.steering_sign * PHASE_STATES // levels
        flat = codes.reshape(*codes.shape[:leading_axes], len(self._elements))
        return np.asarray(flat.astype(np.int64) * step % PHASE_STATES)

    def _set_chips(self, **values: str) -> None:
        for attribute, value in values.items():
            for chip in self._chips:
                self._set(chip, attribute, value)

    def _pinch_off(self) -> None:
        """A receive array too may be on a board with amplifiers, and with their supply on."""
        code = bias_code(self._hardware.bias.pa_off_v)
        self._set_chips(**dict.fromkeys(_GATES, str(code)))

    def _set_up_chips(self) -> None:
        """Only once the gates' registers hold safe codes may they drive the gates."""
        # The kernel sets a flag by reading its register first, which a dead bus would garble.
        require_answers(self._backend, self._chips)
        self._every_chip = Broadcast(self._backend, self._chips)
        for chip in self._chips:
            for address, value in registers.KNOWN_STATE:
                write_register(self._backend, chip, address, value)
        self._set_chips(bias_ctrl="1", bias_enable="1")
        self._set_chips(tr_source="0", rx_en="0", tx_en="0", tr_spi="0")
        self._set_chips(sw_drv_tr_state="1", sw_drv_en_tr="1")
        wired = set(self._elements)
        for chip, channel in self._channels:
            self._set(chip, f"{channel}/powerdown", "0" if (chip, channel) in wired else "1")
            if not self._recalls:
                self._set(chip, f"{channel}/attenuation", ATTENUATOR_OUT)
                self._set(chip, f"{channel}/hardwaregain", FULL_GAIN)
        self._memory = BeamMemory(len(self._elements), self._save)
        self._latched: NDArray[np.int64] | None = None

    def _save(self, place: int, element: int, state: int) -> None:
        chip, channel = self._elements[element]
        entry = f"{place}, {ATTENUATOR_OUT}, {FULL_GAIN}, {PHASE_TEXTS[state]}"
        self._backend.write(chip, f"{channel}/beam_pos_save", entry)

    def _latch(self) -> None:
        is_latched = self._latched is not None and np.array_equal(self._beam, self._latched)
        if is_latched and not self._array.steer_twice:
            return
        self._set_chips(sequencer_enable="0")
        if self._recalls:
            self._recall()
        else:
            self._write_phases()
        self._latched = self._beam

    def _recall(self) -> None:
        self._set_chips(beam_mem_enable="1")
        place = self._memory.place_of(self._beam)
        self._every_chip.write(self._side.beam_index, registers.FETCH | place)
        self._every_chip.clock()
        self._every_chip.write(registers.LOAD, self._side.load_bit)

    def _write_phases(self) -> None:
        changed = set(self._chips if self._array.steer_twice else ())
        for (chip, channel), state in zip(self._elements, self._beam.tolist(), strict=True):
            if self._set(chip, f"{channel}/phase", PHASE_TEXTS[state]):
                changed.add(chip)
        for chip in self._chips:
            if self._set(chip, "beam_mem_enable", "0") or chip in changed:
                self._backend.write(chip, f"{self._side.name}_load_spi", "1")


class ReceiveArray(Adar1000Array):
    """Each polarization's chips feed one receive chain. Any LNAs outside bias themselves."""

    _side = registers.RECEIVE

    def __init__(self, backend: Backend, hardware: Hardware, role: ArrayRole = "array") -> None:
        super().__init__(backend, hardware, role)
        self._is_powered = True  # a receive array has nothing to protect
        self._perform(lambda: None)

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._beam = self._states_of(codes, leading_axes=0)
        self._perform(self._latch)

    def load_sequence(self, codes: NDArray[np.int64]) -> None:
        raise InputError(f'{self._hardware.capabilities.burst_obstacle}; set sweep = "stepped".')

    def _set_up(self) -> None:
        require_chips(self._backend, self._chips, self._role)
        self._pinch_off()
        self._set_up_chips()
        self._set_chips(lna_bias_out_enable="0", bias_current_rx="22", bias_current_rx_lna="8")
        self._set_chips(rx_vga_enable="1", rx_vm_enable="1", rx_lna_enable="1")
        self._latch()
        self._apply_power()

    def _apply_power(self) -> None:
        self._set_chips(rx_en="1" if self._is_powered else "0")


class TransmitArray(Adar1000Array):
    """An array with an external power amplifier on each channel.

    Once it is open, the chips have answered and every gate has read back as pinched off.
    """

    _side = registers.TRANSMIT
    _risk = "The amplifiers may still be biased: switch their drain supply off by hand."

    def __init__(
        self, backend: Backend, hardware: Hardware, stop_pulses: Callable[[], None]
    ) -> None:
        """`stop_pulses` quiets the load line, which must not move while beams are rewritten."""
        super().__init__(backend, hardware, "array")
        self._stop_pulses = stop_pulses
        self._is_powered = False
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
        self._perform(lambda: self._rewind(held))

    def _set_up(self) -> None:
        require_chips(self._backend, self._chips)
        self._pinch_off()
        self._drain = DrainSupply(
            self._backend, self._hardware.bias, self._hardware.device_timeout_s
        )
        with self._drain_off_on_failure():
            self._set_up_chips()
        self._set_chips(bias_current_tx="45", bias_current_tx_drv="6")
        self._set_chips(tx_vga_enable="1", tx_vm_enable="1", tx_drv_enable="1")
        self._holds_beams = False
        self._applied_power: bool | None = None
        self._apply_power()

    def _apply_power(self) -> None:
        """The drain supply moves only between gates that have just proved to be pinched off."""
        if self._applied_power == self._is_powered:
            return
        with self._drain_off_on_failure():
            self._pinch_off()
            self._prove_pinched_off()
        self._set_chips(tx_en="0", tr_spi="0")
        self._drain.turn(self._is_powered)
        if self._is_powered:
            self._set_chips(tr_spi="1", tx_en="1")
            if not self._holds_beams:
                self._apply_beams()
            code = bias_code(self._hardware.bias.pa_on_v)
            for chip, channel in self._elements:
                self._set(chip, f"{channel}/pa_bias_on", str(code))
        self._applied_power = self._is_powered

    def _prove_pinched_off(self) -> None:
        require_answers(self._backend, self._chips)
        code = bias_code(self._hardware.bias.pa_off_v)
        for chip in self._chips:
            readings = {gate: (int(self._backend.read(chip, gate)), code) for gate in _GATES}
            for name, (address, bit, wanted) in registers.GATE_SWITCHES.items():
                readings[name] = (
                    int(read_register(self._backend, chip, address) & bit > 0),
                    wanted,
                )
            for name, (found, wanted) in readings.items():
                if found != wanted:
                    raise DeviceError(
                        f"on {chip} of {self._backend.name}, {name} reads {found} and not "
                        f"{wanted}, so its gates may be open. Keep the drain supply off, and "
                        "check the chips' supplies and SPI lines, and that no other program has "
                        "them."
                    )

    @contextmanager
    def _drain_off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if not isinstance(error, ConnectionLostError):
                self._drain.turn(False)
            raise

    def _apply_beams(self) -> None:
        self._stop_pulses()
        if self._sequence is None:
            self._latch()
        else:
            self._latched = None
            self._memory.store(self._sequence)
            self._set_chips(beam_mem_enable="1", sequencer_enable="1")
        self._holds_beams = True

    def _rewind(self, places: int) -> None:
        """ADI's steps: the first place, the last one, and then clocks that fetch the first."""
        self._apply_beams()
        self._every_chip.write(registers.SEQUENCE_START, 0)
        self._every_chip.write(registers.SEQUENCE_END, places - 1)
        self._every_chip.clock()
