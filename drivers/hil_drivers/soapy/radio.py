"""What transmitter and receiver have in common: tuning, gain, a stream, and closing."""

import atexit
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

from hil_drivers.capabilities import End
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.findings import Finding
from hil_drivers.settings import Hardware
from hil_drivers.soapy.device import Device
from hil_drivers.soapy.library import RX, TX, load_library
from hil_drivers.soapy.modules import module_of
from hil_drivers.soapy.options import Options, check_end, device_arguments, shares_device
from hil_drivers.soapy.stream import Stream

FULL_SCALE = 2047 / 2048
"""A bladeRF multiplies by 2048 with no limit, so +1 would wrap."""

_ROUNDING = 1e-6  # a rate or frequency this close is as good as a crystal makes it
_LOCK_POLL_S = 0.05
_RATE_REMEDY = (
    "at both ends. Or let a USRP reach it: 30.72e6 and its whole fractions need "
    "master_clock_rate=184.32e6 in the uri of an X310, and 122.88e6 in that of an N310"
)


class Radio:
    """One direction of a device. Nothing that the last program left is relied on."""

    def __init__(self, hardware: Hardware, role: End) -> None:
        self._hardware, self._role = hardware, role
        self._end = hardware.transmitter if role == "transmitter" else hardware.receiver
        self._direction = TX if role == "transmitter" else RX
        self._rate_hz = hardware.radio.sample_rate_hz
        if not self._end.uri:
            raise InputError(f'{role}.uri is empty; give one such as "driver=uhd,serial=31F5E2A".')
        try:
            check_end(hardware, role)  # settings that were copied with changes are not validated
        except ValueError as error:
            raise InputError(f"{error}.") from None
        self._options = Options.model_validate(self._end.options)
        self._channels = self._options.channels or tuple(range(hardware.chains(role)))
        self._stack: ExitStack | None = ExitStack()
        atexit.register(self.close)  # a thread inside the library would outlive its modules
        try:
            self._device = Device.acquire(self._end.uri, hardware.device_timeout_s)
            self._stack.callback(self._device.release)
            self._set_up()
            names = {
                device_arguments(self._end.uri)["driver"],
                self._device.control("getDriverKey"),
            }
            self._module = module_of(names, self._rate_hz, len(self._channels))
            self._stream = self._open_stream()
            self._stack.callback(self._stream.close)
            self._prepare(self._stack)
        except BaseException:
            with suppress(DeviceError):
                self.close()
            raise

    def describe(self) -> dict[str, Any]:
        """Return what the device says of itself."""
        self._require_open()
        return {
            "uri": self._end.uri,
            "soapysdr": load_library().version,
            "hardware": self._device.control("getHardwareKey"),
            "information": self._device.control("getHardwareInfo"),
            "clock_source": self._device.control("getClockSource"),
            "channels": list(self._channels),
            "antenna": self._first("getAntenna"),
            "lo_hz": self._first("getFrequency"),
            "sample_rate_hz": self._first("getSampleRate"),
            "bandwidth_hz": self._first("getBandwidth"),
            "gain_db": self._first("getGain"),
        }

    def diagnose(self) -> Iterator[Finding]:
        state = self.describe()
        yield Finding(
            f"{self._role} tuning",
            "ok",
            f"{state['hardware']} through SoapySDR {state['soapysdr']}: {state['lo_hz']:.10g} Hz "
            f"at {state['sample_rate_hz']:.10g} samples/s, port {state['antenna'] or 'default'}, "
            f"clock source {state['clock_source'] or 'default'}.",
        )

    def close(self) -> None:
        stack, self._stack = self._stack, None
        if stack:
            atexit.unregister(self.close)
            stack.close()

    def _prepare(self, stack: ExitStack) -> None:
        """Finish opening, and put on `stack` whatever must be undone."""

    def _require_open(self) -> None:
        if self._stack is None:
            raise InputError(f"the {self._role} is closed; open it again.")

    def _first(self, name: str, *arguments: Any) -> Any:
        return self._device.control(name, self._direction, self._channels[0], *arguments)

    def _each(self, name: str, *arguments: Any) -> list[Any]:
        return [
            self._device.control(name, self._direction, channel, *arguments)
            for channel in self._channels
        ]

    def _set_up(self) -> None:
        self._check_channels()
        self._gains_db: tuple[float, float] = self._first("getGainRange")
        least_db, most_db = self._gains_db
        self._each("setGain", least_db)  # first, so that a transmitter is quiet while it tunes
        if not least_db <= self._end.gain_db <= most_db:
            raise InputError(
                f"{self._role}.gain_db is {self._end.gain_db:g}; {self._end.uri} takes "
                f"{least_db:g} to {most_db:g}."
            )
        if source := self._options.clock_source:
            self._choose_clock(source)
        if antenna := self._options.antenna:
            self._require_among("antenna", antenna, self._first("listAntennas"))
            self._each("setAntenna", antenna)
        self._each("setSampleRate", self._rate_hz)
        self._require_reached("radio.sample_rate_hz", self._rate_hz, "getSampleRate", _RATE_REMEDY)
        self._rate_hz = self._first("getSampleRate")
        self._each("setFrequency", self._end.lo_hz, {})
        remedy = "and move the converter's LO to match"
        self._require_reached(f"{self._role}.lo_hz", self._end.lo_hz, "getFrequency", remedy)
        if ranges := self._first("getBandwidthRange"):
            wanted_hz = self._options.bandwidth_hz or self._rate_hz
            offered = (min(max(wanted_hz, low), high) for low, high in ranges)
            self._each("setBandwidth", min(offered, key=lambda each: abs(each - wanted_hz)))

    def _open_stream(self) -> Stream:
        usual = self._module.sending_args if self._direction == TX else self._module.receiving_args
        arguments = usual | self._options.stream_args
        try:
            return Stream(self._device, self._direction, self._channels, arguments)
        except DeviceError as error:
            sending, receiving = (
                self._hardware.chains("transmitter"),
                self._hardware.chains("receiver"),
            )
            if not shares_device(self._hardware) or sending == receiving:
                raise
            raise InputError(
                f"transmitter.chains is {sending} and receiver.chains is {receiving}, which "
                f"{self._end.uri} refused, as a B210 does. Set both to 2, and terminate the spare "
                "port; or give each end its own radio."
            ) from error

    def _check_channels(self) -> None:
        role = self._role
        if max(self._channels) >= (
            count := self._device.control("getNumChannels", self._direction)
        ):
            remedy = f"Set {role}.chains = 1" if count else "Use another radio"
            raise InputError(
                f"the {role} needs channel {max(self._channels)}, counted from 0, and "
                f"{self._end.uri} has {count} in that direction. {remedy}, or check "
                f"{role}.options.channels."
            )
        if shares_device(self._hardware) and not self._first("getFullDuplex"):
            raise InputError(
                f"{self._end.uri} cannot send and receive at once. Give each end its own radio."
            )

    def _choose_clock(self, source: str) -> None:
        control = self._device.control
        self._require_among("clock_source", source, control("listClockSources"))
        if control("getClockSource") != source:
            control("setClockSource", source)
        if source == "internal" or "ref_locked" not in control("listSensors"):
            return
        deadline_s = time.monotonic() + self._hardware.device_timeout_s
        while control("readSensor", "ref_locked") != "true":
            if time.monotonic() > deadline_s:
                raise DeviceError(
                    f"{self._end.uri} did not lock to its {source} reference within "
                    f"{self._hardware.device_timeout_s:g} s. Connect the reference, or change "
                    f"{self._role}.options.clock_source."
                )
            time.sleep(_LOCK_POLL_S)

    def _require_among(self, option: str, value: str, offered: list[str]) -> None:
        if value not in offered:
            raise InputError(
                f"{self._role}.options.{option} is {value!r}; {self._end.uri} has "
                f"{', '.join(offered) or 'none to choose from'}."
            )

    def _require_reached(self, key: str, wanted_hz: float, getter: str, remedy: str) -> None:
        """Devices round without a word, and the other end would not know."""
        for reached_hz in self._each(getter):
            if not abs(reached_hz - wanted_hz) <= _ROUNDING * max(wanted_hz, self._rate_hz):
                raise InputError(
                    f"{key} is {wanted_hz:.10g}, and the nearest that {self._end.uri} can do is "
                    f"{reached_hz:.10g}. Set that, {remedy}."
                )
