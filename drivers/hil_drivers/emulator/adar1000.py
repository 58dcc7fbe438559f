"""The ADAR1000 itself: registers, beam RAM, the latch, the sequencer and the bias outputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hil_drivers.firmware import phase_table

CHANNELS = range(4)
PLACES = 121
ATTENUATOR_OUT = 0x80
FETCH = 0x80
VOLTS_PER_BIAS_CODE = -0.018824

LOAD, PA_BIAS_ON, PA_BIAS_OFF = 0x28, 0x29, 0x46
MISC, BIAS_FOLLOWS_TR, BIAS_DISABLED = 0x30, 0x40, 0x20
SWITCH, TRANSMITTING = 0x31, 0x02
MEMORY, BEAM_RAM_BYPASS, BIAS_RAM_BYPASS = 0x38, 0x40, 0x20

_SOFT_RESET = 0x81
# From ADI's fits to measured boards: `gain_codes` in pyadi-iio, branch XBDK_V3, ADSY2301.py.
_ATTENUATOR_DB = 15.3
_GAIN_CODES = (0, 2, 4, 8, 12, 16, 24, 32, 48, 64, 80, 96, 112, 127)
_LOSSES_DB = {
    "in": (21.3, 19.5, 18.0, 15.8, 14.1, 12.7, 10.7, 9.2, 7.2, 5.6, 4.2, 2.9, 1.5, 0.0),
    "out": (26.7, 24.5, 22.7, 19.6, 17.3, 15.5, 12.6, 10.4, 7.4, 5.3, 3.6, 2.1, 0.9, 0.0),
}
_BIAS_REGISTERS = {0, MISC, SWITCH, MEMORY, *range(0x29, 0x2D), *range(0x46, 0x4A), 0x52}
_RAM_START, _RAM_END = 0x1000, 0x2000


@dataclass(frozen=True, eq=False)
class Side:
    """Where the receive or the transmit half keeps its registers and bits."""

    iio: str
    gain: int
    phase: int
    enables: int
    common_index: int
    channel_index: int
    sequence_start: int
    bias_index: int
    beam_ram: int
    load_bit: int
    enable_bit: int
    step_bit: int
    own_index_bit: int


RX = Side("in", 0x10, 0x14, 0x2E, 0x39, 0x3D, 0x4F, 0x51, 0x1000, 0x01, 0x20, 0x04, 0x01)
TX = Side("out", 0x1C, 0x20, 0x2F, 0x3A, 0x41, 0x4D, 0x52, 0x1800, 0x02, 0x40, 0x08, 0x02)


class Adar1000:
    """A beam is 16 bytes: gain, I, Q and a spare for each channel, as in RAM."""

    def __init__(self) -> None:
        self.registers = bytearray(_RAM_END)
        self.on_bias_change: Callable[[], None] = lambda: None
        self.is_pulsed = False
        """Whether load pulses are arriving on the pin."""
        self.is_clocked = True
        """Whether SPI clocks arrive between them, to fetch the next beam."""
        self.is_late = False
        """Whether each load brings up the beam of the load before."""
        self.on_steer: Callable[[], None] = lambda: None
        self._reset()

    def write(self, address: int, value: int) -> None:
        if address == TX.sequence_start:
            self.on_steer()
        if address == 0:
            if value & _SOFT_RESET == _SOFT_RESET:
                self._reset()
        elif address == LOAD:
            for side in (RX, TX):
                if value & side.load_bit:
                    self.load(side)
        else:
            self.registers[address] = value
            if address in (RX.sequence_start, TX.sequence_start):
                side = RX if address == RX.sequence_start else TX
                # Pulses that keep coming carry a rewound sequencer off its first place again.
                self._step[side], self._is_primed[side] = int(self.is_pulsed), False
        if address in _BIAS_REGISTERS:
            self.on_bias_change()

    def clock(self) -> None:
        """Six or more SPI clocks fetch the selected beams from RAM, ready for one load.

        EngineerZone threads 535072 and 599387: every load needs them anew.
        """
        for side in (RX, TX):
            if self._is_fetching(side):
                self._fetched[side] = self._selected_beam(side)
            self._is_primed[side] = True

    def load(self, side: Side) -> None:
        """Nothing that is written reaches the RF path before this."""
        self.on_steer()
        self._load(side)

    def pulsed_beams(self, pulses: NDArray[np.int64]) -> NDArray[np.uint8]:
        """Return the transmit beam after each load pulse, counted from 0, as (pulses, 16)."""
        if self._is_sequencing(TX) and not self.is_clocked:
            return np.tile(np.frombuffer(self._fetched[TX], np.uint8), (len(pulses), 1))
        if not self._is_sequencing(TX):
            is_direct = self.registers[MEMORY] & BEAM_RAM_BYPASS
            beam = self._direct_beam(TX) if is_direct else self._selected_beam(TX)
            return np.tile(np.frombuffer(beam, np.uint8), (len(pulses), 1))
        late = 0 if self._is_primed[TX] else 1  # the first pulse then loads what was there
        late += self.is_late
        first, length = self._sequence(TX)
        ram = np.frombuffer(self.registers, np.uint8, 128 * 16, TX.beam_ram).reshape(128, 16)
        return ram[first + (self._step[TX] - late + pulses) % length]

    def end_pulses(self) -> None:
        """The sequencer stops wherever the last pulse left it, which is not where it began."""
        self.is_pulsed = False
        if self.is_clocked:
            self.clock()
        self._load(TX)

    def enabled_channels(self, side: Side) -> list[bool]:
        switch, enables = self.registers[SWITCH], self.registers[side.enables]
        is_on = switch & side.enable_bit and bool(switch & TRANSMITTING) == (side is TX)
        if not is_on or enables & 0x07 != 0x07:
            return [False] * len(CHANNELS)
        return [bool(enables & 0x40 >> channel) for channel in CHANNELS]

    def gate_volts(self) -> list[float]:
        """Return what the four bias outputs put on the gates of the external amplifiers."""
        registers = self.registers
        if registers[MISC] & BIAS_DISABLED:
            return [0.0] * len(CHANNELS)
        is_on = registers[SWITCH] & TRANSMITTING or not registers[MISC] & BIAS_FOLLOWS_TR
        if registers[MEMORY] & BIAS_RAM_BYPASS:
            first = PA_BIAS_ON if is_on else PA_BIAS_OFF
            codes = list(registers[first : first + 4])
        else:
            first = bias_set_address(TX, 1 + (registers[TX.bias_index] & 0x07) % 7)
            codes = [registers[first + at] for at in ((3, 4, 5, 7) if is_on else (0, 1, 2, 6))]
        return [code * VOLTS_PER_BIAS_CODE for code in codes]

    def _load(self, side: Side) -> None:
        is_direct = self.registers[MEMORY] & BEAM_RAM_BYPASS
        beam = self._direct_beam(side) if is_direct else self._fetched[side]
        self.latched[side] = self._last_loaded[side] if self.is_late else beam
        self._last_loaded[side] = beam
        if self._is_sequencing(side) and self._is_primed[side]:
            self._step[side] += 1
            self._is_primed[side] = False

    def _reset(self) -> None:
        """At boot every RAM mode is on, the channels are off and the bias codes are 0."""
        self.registers[:_RAM_START] = bytes(_RAM_START)
        self.latched = dict.fromkeys((RX, TX), bytes(16))
        self._fetched, self._last_loaded = dict(self.latched), dict(self.latched)
        self._step = dict.fromkeys((RX, TX), 0)
        self._is_primed = dict.fromkeys((RX, TX), False)

    def _is_sequencing(self, side: Side) -> bool:
        return self.registers[MEMORY] & (BEAM_RAM_BYPASS | side.step_bit) == side.step_bit

    def _is_fetching(self, side: Side) -> bool:
        is_common = not self.registers[MEMORY] & side.own_index_bit
        index = self.registers[side.common_index if is_common else side.channel_index]
        return self._is_sequencing(side) or bool(index & FETCH)

    def _sequence(self, side: Side) -> tuple[int, int]:
        first, last = (self.registers[side.sequence_start + at] & 0x7F for at in (0, 1))
        return first, max(last - first, 0) + 1

    def _direct_beam(self, side: Side) -> bytes:
        beam = bytearray(16)
        beam[0::4] = self.registers[side.gain : side.gain + 4]
        beam[1::4] = self.registers[side.phase : side.phase + 8 : 2]
        beam[2::4] = self.registers[side.phase + 1 : side.phase + 8 : 2]
        return bytes(beam)

    def _selected_beam(self, side: Side) -> bytes:
        if self._is_sequencing(side):
            first, length = self._sequence(side)
            places = [first + self._step[side] % length] * 4
        elif self.registers[MEMORY] & side.own_index_bit:
            places = [self.registers[side.channel_index + channel] for channel in CHANNELS]
        else:
            places = [self.registers[side.common_index]] * 4
        starts = (beam_address(side, place & 0x7F, channel) for channel, place in enumerate(places))
        return b"".join(self.registers[start : start + 4] for start in starts)


class DeadBus(Adar1000):
    """What the kernel finds in place of a chip that has no supply or no SPI lines."""

    class _Stuck(bytearray):
        def __setitem__(self, *_lost: object) -> None:
            pass

    def __init__(self, reads: int) -> None:
        super().__init__()
        self.registers = self._Stuck([reads] * _RAM_END)


def beam_address(side: Side, place: int, channel: int) -> int:
    return side.beam_ram + 16 * place + 4 * channel


def bias_set_address(side: Side, bias_set: int) -> int:
    return side.beam_ram + 0x780 + 16 * bias_set


def channel_gains(beams: NDArray[np.uint8], side: Side) -> NDArray[np.complex128]:
    """Decode (..., 4 * channels) bytes into (..., channels) gains, of magnitude 1 at full gain."""
    amplitudes, phasors = _decoding_tables(side)
    gain, in_phase, quadrature = beams[..., 0::4], beams[..., 1::4], beams[..., 2::4]
    return np.asarray(amplitudes[gain] * phasors[in_phase & 0x3F, quadrature & 0x3F])


@cache
def _decoding_tables(side: Side) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The data sheet's I and Q pairs give their nominal phase; any other gives I + jQ."""
    losses_db = np.interp(np.arange(128), _GAIN_CODES, _LOSSES_DB[side.iio])
    amplitudes = 10 ** (-np.concatenate([losses_db + _ATTENUATOR_DB, losses_db]) / 20)
    signed = np.concatenate([-np.arange(32), np.arange(32)]) / 31
    phasors = signed[:, None] + 1j * signed
    for state, pair in enumerate(phase_table()):
        phasors[pair] = np.exp(2j * np.pi * state / 128)
    return amplitudes, phasors
