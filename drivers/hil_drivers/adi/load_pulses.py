"""A Pluto's TDD engine as the array's load line.

Channel 0 goes to pin L10P. Channel 2 starts the transmit DMA, so that the waveform and the pulses
begin together. The engine keeps a channel's idle level when it is turned off, and a DMA never
starts while that level is low.
"""

from collections.abc import Callable
from functools import cached_property

from hil_drivers.adi.door import GPIO, TDD, Door, gpio_outputs
from hil_drivers.errors import DeviceError

_PIN, _TRANSMIT_DMA = "out/channel0", "out/channel2"
_PIN_SWITCH = "phaser_enable"  # while it is low, L10P belongs to the SPI port
_PULSE_TICKS = "12"  # not the usual 10, so that pulses which a killed run left are known as ours


def require_load_pulses(door: Door) -> None:
    if not door.has(TDD, "enable"):
        raise DeviceError(
            f'{door.name} has no TDD engine to send load pulses. Set sweep = "stepped", or '
            "install Pluto firmware 0.39 or later."
        )


class LoadPulses:
    """Lasts as long as its driver's set-up. `write` skips a value that is there already."""

    def __init__(
        self, door: Door, write: Callable[[str, str, str], bool], sample_rate_hz: float
    ) -> None:
        self._door = door
        self._write = write
        self._sample_rate_hz = sample_rate_hz
        self._is_present = door.has(TDD, "enable")
        self._is_armed = self._is_present and all(
            door.read(TDD, f"{_TRANSMIT_DMA}/{name}") == value
            for name, value in (("enable", "1"), ("off_raw", _PULSE_TICKS))
        )

    def arm(self, period_samples: int) -> None:
        """Hold the next transmit buffer back until `start`."""
        require_load_pulses(self._door)
        self._is_armed = True
        if self._pin_switch:
            self._write(GPIO, self._pin_switch, "1")
        # The engine counts from 0 up to and including the frame length.
        ticks = self._ticks_per_sample * period_samples - 1
        self._set(frame_length_raw=str(ticks), startup_delay_raw="0", burst_count="0")
        self._set(sync_external="0")  # that pin may be floating
        for channel in (_PIN, _TRANSMIT_DMA):
            self._set(f"{channel}/", on_raw="0", off_raw=_PULSE_TICKS, enable="1", polarity="0")
        # Enabling latches every idle level, the receive DMA's too.
        self._set("out/channel1/", polarity="1", enable="0")
        self._set(enable="1")

    def start(self) -> None:
        self._door.write(TDD, "sync_soft", "1")

    def stop(self) -> None:
        """Stop the pulses, and let the transmit DMA start freely again."""
        if self._is_present:
            self._set(enable="0")
        if self._is_armed:
            self._set(f"{_TRANSMIT_DMA}/", polarity="1")
            self._set(enable="1")
            self._set(enable="0")
            self._set(f"{_TRANSMIT_DMA}/", enable="0")
            self._is_armed = False

    def _set(self, channel: str = "", **values: str) -> None:
        for name, value in values.items():
            self._write(TDD, channel + name, value)

    @cached_property
    def _pin_switch(self) -> str | None:
        return gpio_outputs(self._door).get(_PIN_SWITCH)

    @cached_property
    def _ticks_per_sample(self) -> int:
        """The engine's clock is a multiple of the sample rate that depends on the FPGA design."""
        ticks = 1_000_000
        self._set(frame_length_raw=str(ticks))
        duration_s = float(self._door.read(TDD, "frame_length_ms")) / 1e3
        return max(1, round(ticks / (duration_s * self._sample_rate_hz)))
