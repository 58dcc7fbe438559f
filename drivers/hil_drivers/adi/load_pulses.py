"""A Pluto's TDD engine, as the array's load line and as the gate of both DMAs.

Channel 0 goes to pin L10P. Channel 1 starts the receive DMA. Channel 2 starts the transmit DMA, so
that the waveform and the pulses begin together. The engine takes up each channel's idle level when
it is turned on and keeps it when turned off, and a DMA never starts while that level is low.

In firmware 0.38, channel 2 holds the transmitter in reset while it is high.
"""

import re
from collections.abc import Callable
from functools import cached_property

from hil_drivers.adi.backend import TDD, Backend
from hil_drivers.adi.gpio import Line, find_lines
from hil_drivers.errors import DeviceError

_PIN, _RECEIVE_DMA, _TRANSMIT_DMA = _CHANNELS = tuple(f"out/channel{n}/" for n in range(3))
_PIN_SWITCH = "phaser_enable"  # while it is low, L10P belongs to the SPI port
_PULSE_TICKS = "12"
_RESETS_UNPACKER = (0, 38)
_REMEDY = 'Set sweep = "stepped", or install Pluto firmware 0.39 or later.'


def firmware_version(backend: Backend) -> tuple[int, int] | None:
    """Return that of ADI's firmware with a TDD engine, or None for any other."""
    found = re.match(r"v?(\d+)\.(\d+)", backend.about().get("fw_version", ""))
    version = (int(found[1]), int(found[2])) if found else (0, 0)
    return version if version >= _RESETS_UNPACKER else None


def require_load_pulses(backend: Backend) -> None:
    if not backend.has(TDD, "enable"):
        raise DeviceError(f"{backend.name} has no TDD engine to send load pulses. {_REMEDY}")
    if firmware_version(backend) == _RESETS_UNPACKER:
        raise DeviceError(
            f"{backend.name} has firmware {backend.about()['fw_version']}, whose TDD engine cannot "
            f"start a waveform with the load pulses. {_REMEDY}"
        )


def open_receive_gate(backend: Backend) -> None:
    """Leave the engine alone if it lets captures through, since it may be sending a burst."""
    if backend.has(TDD, "enable") and any(
        backend.read(TDD, name) != "1" for name in ("enable", f"{_RECEIVE_DMA}polarity")
    ):
        LoadPulses(backend, backend.write).stop()


class LoadPulses:
    """Lasts as long as its driver's set-up. `write` may skip a value that is there already."""

    def __init__(self, backend: Backend, write: Callable[[str, str, str], object]) -> None:
        self._backend = backend
        self._write = write
        self._version = firmware_version(backend)
        # The levels cannot be read. An unknown FPGA design keeps those that it booted with.
        self._may_hold_gates = backend.has(TDD, "enable") and (
            self._version is not None
            or any(backend.read(TDD, f"{part}enable") == "1" for part in ("", *_CHANNELS))
        )
        self._ticks_per_sample = 0

    def arm(self, period_samples: int, sample_rate_hz: float) -> None:
        """Hold the next transmit buffer back until `start`. Call `stop` first."""
        require_load_pulses(self._backend)
        self._may_hold_gates = True
        for line in self._pin_switches:
            self._write(*line, "1")
        self._ticks_per_sample = self._ticks_per_sample or self._count_ticks(sample_rate_hz)
        # The engine counts from 0 up to and including the frame length.
        ticks = self._ticks_per_sample * period_samples - 1
        self._set(frame_length_raw=str(ticks), startup_delay_raw="0", burst_count="0")
        self._set(sync_external="0")  # that pin may be floating
        for channel in (_PIN, _TRANSMIT_DMA):
            self._set(channel, on_raw="0", off_raw=_PULSE_TICKS, enable="1", polarity="0")
        self._set(_RECEIVE_DMA, polarity="1", enable="0")
        self._set(enable="1")

    def start(self) -> None:
        self._backend.write(TDD, "sync_soft", "1")

    def stop(self) -> None:
        """Stop any pulses, and let both DMAs start freely."""
        if not self._may_hold_gates:
            return
        self._set(enable="0", sync_external="0")
        idle_levels = (0, 1, int(self._version != _RESETS_UNPACKER))
        for channel, level in zip(_CHANNELS, idle_levels, strict=True):
            self._set(channel, enable="0", polarity=str(level))
        self._set(enable="1")
        self._set(enable="0")
        self._may_hold_gates = False

    def _set(self, channel: str = "", **values: str) -> None:
        for name, value in values.items():
            self._write(TDD, channel + name, value)

    @cached_property
    def _pin_switches(self) -> list[Line]:
        return find_lines(self._backend, _PIN_SWITCH)

    def _count_ticks(self, sample_rate_hz: float) -> int:
        """The engine's clock is a multiple of the sample rate that depends on the FPGA design."""
        ticks = 1_000_000
        self._set(frame_length_raw=str(ticks))
        duration_s = float(self._backend.read(TDD, "frame_length_ms")) / 1e3
        return max(1, round(ticks / (duration_s * sample_rate_hz)))
