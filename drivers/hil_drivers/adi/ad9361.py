"""An AD9361 or a Pluto, with one chain or two, as a transmitter and as a receiver."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.backend import ADC, DAC, PHY, REGISTER_ACCESS, Backend, Driver
from hil_drivers.adi.load_pulses import LoadPulses, open_receive_gate
from hil_drivers.capabilities import End
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.firmware import firmware_dir
from hil_drivers.interfaces import Capture
from hil_drivers.settings import Hardware

FULL_SCALE = 2048
MAX_BUFFER_SAMPLES = 2**21
"""The kernel's default 16 MiB block, at 8 bytes for a sample of both channels."""
MIN_LOAD_PERIOD = 32
MUTED_DB = -89.75

_DAC_SHIFT = 16  # the converter takes the top 12 of 16 bits
_DDS_TONES_A_CHAIN = 4
_DATA_SELECT, _FROM_DMA = 0x80000418, 2
_PLUTO_BUS_HZ = 61.44e6  # its chains share the AD9361's CMOS data bus
_READBACK_TOLERANCE_HZ = 10  # the synthesisers land a few hertz off
_ON_THE_AIR = {
    "ensm_mode": "fdd",
    "debug/loopback": "0",
    "debug/bist_prbs": "0",
    "debug/bist_tone": "0 0 0 0",
}


def require_radio(backend: Backend, hardware: Hardware, end: End) -> int:
    """Return how many chains it has, which may be more than the bench uses."""
    chains = sum(backend.has(PHY, f"in/voltage{chain}/hardwaregain") for chain in (0, 1))
    if not chains:
        raise DeviceError(
            f"{backend.name} has no AD9361; it has {', '.join(backend.labels())}. Check the URI."
        )
    if chains < hardware.chains(end):
        raise DeviceError(
            f"{backend.name} has one channel, as a Pluto does when new. Put it in 2r2t: run "
            f"{firmware_dir() / 'pluto-2r2t.sh'} on it. With one polarization, {end}.chains = 1 "
            "will do."
        )
    rate_hz, most_hz = hardware.radio.sample_rate_hz, _PLUTO_BUS_HZ / chains
    if _is_pluto(backend) and rate_hz > most_hz:
        raise InputError(
            f"radio.sample_rate_hz is {rate_hz:g}, but {backend.name} is a Pluto in 2r2t, which "
            f"stops at {most_hz / 1e6:g} MS/s. Lower it."
        )
    return chains


def _is_pluto(backend: Backend) -> bool:
    return "pluto" in backend.about().get("hw_model", "").lower()


class _Ad9361(Driver):
    _end: ClassVar[End]
    _side: ClassVar[str]
    """`out` or `in`, as IIO calls the transmit and receive channels."""
    _oscillator: ClassVar[str]

    def __init__(self, backend: Backend, hardware: Hardware) -> None:
        super().__init__(backend)
        self._hardware = hardware
        self._chains = hardware.chains(self._end)

    def describe(self) -> dict[str, Any]:
        return self._perform(self._read_back)

    def _read_back(self) -> dict[str, Any]:
        channel = f"{self._side}/voltage0"
        attributes = {
            "lo_hz": f"{self._oscillator}/frequency",
            "sample_rate_hz": f"{channel}/sampling_frequency",
            "bandwidth_hz": f"{channel}/rf_bandwidth",
            "xo_correction_hz": "xo_correction",
        }
        if self._end == "receiver":
            attributes.update(
                gain=f"{channel}/hardwaregain", gain_mode=f"{channel}/gain_control_mode"
            )
        backend = self._backend
        return {
            "devices": backend.labels(),
            "firmware": backend.about().get("fw_version"),
            **{
                name: backend.read(PHY, it)
                for name, it in attributes.items()
                if backend.has(PHY, it)
            },
        }

    def _tune(self, core: str, port: str, lo_hz: float, widest_hz: float) -> None:
        """Retuning moves the phase between channels, so what is already right is left alone."""
        backend, channel = self._backend, f"{self._side}/voltage0"
        connectors = {f"{channel}/rf_port_select": port} if _is_pluto(backend) else {}
        for attribute, value in (_ON_THE_AIR | connectors).items():
            if backend.has(PHY, attribute) and not value.startswith(backend.read(PHY, attribute)):
                backend.write(PHY, attribute, value)
        rate_hz = self._hardware.radio.sample_rate_hz
        if self._differs(PHY, f"{channel}/sampling_frequency", rate_hz):
            backend.set_sample_rate(round(rate_hz))
        for device, attribute, value_hz in (
            (core, f"{channel}/sampling_frequency", rate_hz),  # a Pluto's FPGA can divide it by 8
            (PHY, f"{self._oscillator}/frequency", lo_hz),
            (PHY, f"{channel}/rf_bandwidth", min(rate_hz, widest_hz)),
        ):
            if backend.has(device, attribute) and self._differs(device, attribute, value_hz):
                backend.write(device, attribute, str(round(value_hz)))
        self._set(PHY, f"{self._oscillator}/powerdown", "0")

    def _differs(self, device: str, attribute: str, value_hz: float) -> bool:
        return abs(float(self._backend.read(device, attribute)) - value_hz) > _READBACK_TOLERANCE_HZ


class Ad9361Transmitter(_Ad9361):
    """Plays cyclic buffers, and pulses the array's load line in step with them."""

    _end, _side, _oscillator = "transmitter", "out", "out/altvoltage1"
    _risk = "It may still be sending."

    def __init__(self, backend: Backend, hardware: Hardware) -> None:
        super().__init__(backend, hardware)
        self.rewind_array: Callable[[int], None] = lambda _places: None
        """Called with the number of load periods just before the pulses start."""
        self._playing: NDArray[np.complex64] | None = None
        self._load_period: int | None = None
        self._turn = threading.RLock()  # a receiver's thread may call `_resume`
        self._perform(lambda: None)
        self._senders = backend.senders
        self._senders.append(self._resume)

    def play(self, samples: NDArray[np.complex64], load_period: int | None = None) -> None:
        with self._turn:
            if self._is_playing(samples, load_period):
                return
            samples = np.array(samples, dtype=np.complex64, order="C")
            integers = _dac_integers(samples, self._chains)
            if self._hardware.inverts(self._hardware.transmitter):
                integers = integers.conj()
            count = samples.shape[1]
            if load_period is not None and (load_period < MIN_LOAD_PERIOD or count % load_period):
                raise InputError(
                    f"load_period is {load_period}; give at least {MIN_LOAD_PERIOD} samples, and "
                    f"a divisor of the waveform's {count}."
                )
            if integers.size % 2:  # a buffer comes in steps of 8 bytes
                integers = np.tile(integers, 2)
            self._perform(partial(self._start, integers, load_period))
            self._playing = samples

    def stop_pulses(self) -> None:
        """End a burst, whose waveform means nothing without its beams."""
        with self._turn:
            if self._load_period is not None and not self._is_closed:
                self._perform(self._stop)

    def mute(self) -> None:
        with self._turn:
            self._playing = None
            self._perform(self._mute)

    def close(self) -> None:
        if not self._is_closed:
            self._senders.remove(self._resume)
        self._close_after(self.mute)

    def _resume(self) -> None:
        with self._turn:
            if self._playing is not None:
                self.play(self._playing, self._load_period)

    def _is_playing(self, samples: NDArray[np.complex64], load_period: int | None) -> bool:
        return (
            self._is_set_up
            and self._playing is not None
            and load_period == self._load_period
            and np.array_equal(samples, self._playing)
            and self._perform(self._has_buffer)
        )

    def _has_buffer(self) -> bool:
        """A buffer dies unannounced with its connection, and only the data-select register tells.

        `_start` has chosen that register. Should another program have chosen another since, the
        waveform is sent again for nothing.
        """
        return self._playing is not None and (
            int(self._backend.read(DAC, REGISTER_ACCESS), 0) & 0xF == _FROM_DMA
        )

    def _set_up(self) -> None:
        self._playing = None
        self._all_chains = range(require_radio(self._backend, self._hardware, "transmitter"))
        self._pulses = LoadPulses(self._backend, self._set)
        self._mute()
        self._tune(DAC, "A", self._hardware.transmitter.lo_hz, widest_hz=40e6)

    def _mute(self) -> None:
        self._set_gain(self._all_chains, MUTED_DB)
        # The DDS takes over whenever a buffer closes.
        for tone in range(_DDS_TONES_A_CHAIN * len(self._all_chains)):
            self._set(DAC, f"out/altvoltage{tone}/scale", "0")
        self._stop()

    def _set_gain(self, chains: range, gain_db: float) -> None:
        for chain in chains:
            self._set(PHY, f"out/voltage{chain}/hardwaregain", f"{round(gain_db * 4) / 4:.2f}")

    def _stop(self) -> None:
        self._playing = None
        self._backend.stop_transmitting()
        self._pulses.stop()
        self._load_period = None

    def _start(self, integers: NDArray[np.complex64], load_period: int | None) -> None:
        self._stop()
        if load_period is not None:
            # First, since taking the pin may glitch it.
            self._pulses.arm(load_period, self._hardware.radio.sample_rate_hz)
            self.rewind_array(integers.shape[1] // load_period)
            self._load_period = load_period
        self._backend.transmit(integers)
        self._backend.write(DAC, REGISTER_ACCESS, f"0x{_DATA_SELECT:x}")
        self._set_gain(range(self._chains), self._hardware.transmitter.gain_db)
        if load_period is not None:
            self._pulses.start()


class Ad9361Receiver(_Ad9361):
    """Captures at a manual gain, each time into one kernel block.

    It never reports an overflow. The FPGA raises that flag whenever no block is waiting, which is
    after every capture, and a block takes its samples at any rate, however slow the link.
    """

    _end, _side, _oscillator = "receiver", "in", "out/altvoltage0"

    def __init__(self, backend: Backend, hardware: Hardware) -> None:
        super().__init__(backend, hardware)
        self._gain_db = round(hardware.receiver.gain_db)
        self._perform(lambda: None)

    def set_gain(self, gain_db: float) -> float:
        """Take the nearest whole gain that this band has, and return it."""
        least_db, most_db = self._perform(lambda: self._gain_range_db)
        self._gain_db = round(min(max(gain_db, least_db), most_db))
        self._perform(self._apply_gain)
        return float(self._gain_db)

    def capture(self, count: int) -> Capture:
        if not 1 <= count <= MAX_BUFFER_SAMPLES:
            raise InputError(
                f"a capture of {count} samples does not fit a buffer; ask for 1 to "
                f"{MAX_BUFFER_SAMPLES:,}."
            )
        whole = int(count + count * self._chains % 2)  # a buffer comes in steps of 8 bytes
        samples = self._perform(partial(self._backend.receive, self._chains, whole))[:, :count]
        parts = samples.view(np.float32)
        clipped = bool(parts.max() >= FULL_SCALE - 1 or parts.min() <= -FULL_SCALE)
        if self._hardware.inverts(self._hardware.receiver):
            np.minimum(-samples.imag, FULL_SCALE - 1, out=samples.imag)
        parts /= FULL_SCALE
        return Capture(samples, clipped)

    def close(self) -> None:
        self._close_after(lambda: None)

    def _set_up(self) -> None:
        receiver = self._hardware.receiver
        require_radio(self._backend, self._hardware, "receiver")
        open_receive_gate(self._backend)
        self._tune(ADC, "A_BALANCED", receiver.lo_hz, widest_hz=56e6)
        available = self._backend.read(PHY, "in/voltage0/hardwaregain_available")
        least_db, _step_db, most_db = map(float, available.strip("[]").split())
        self._gain_range_db = least_db, most_db
        self._apply_gain()
        for resume in list(self._backend.senders):
            resume()

    def _apply_gain(self) -> None:
        for channel in range(self._chains):  # a gain is ignored until the mode is manual
            self._set(PHY, f"in/voltage{channel}/gain_control_mode", "manual")
            self._set(PHY, f"in/voltage{channel}/hardwaregain", str(self._gain_db))


def _dac_integers(samples: NDArray[np.complex64], chains: int) -> NDArray[np.complex64]:
    if samples.shape[:-1] != (chains,) or not 1 <= samples.shape[1] <= MAX_BUFFER_SAMPLES:
        raise InputError(
            f"samples have shape {samples.shape}; give ({chains}, count) with a count of 1 to "
            f"{MAX_BUFFER_SAMPLES:,}."
        )
    parts = samples.view(np.float32)
    if not (peak := np.abs(parts).max()) <= 1:
        raise InputError(f"samples reach {peak:g}; scale them so that I and Q lie in [-1, 1].")
    # Symmetric limits: +2048 would wrap to -2048, and so would a conjugated -2048.
    integers = np.rint(parts * FULL_SCALE).clip(1 - FULL_SCALE, FULL_SCALE - 1) * _DAC_SHIFT
    return np.asarray(integers.view(np.complex64))
