"""A stream of complex floats to or from some channels of a device."""

from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil_drivers.errors import DeviceError
from hil_drivers.soapy.device import Device
from hil_drivers.soapy.library import END_BURST, HAS_TIME, Status

Samples = NDArray[np.complex64]
"""(channels, count), each row contiguous."""


class Stream:
    """`read`, `write` and `status` return a count, which may be short, or a negative `Status`."""

    def __init__(
        self, device: Device, direction: int, channels: tuple[int, ...], arguments: dict[str, Any]
    ) -> None:
        self._device = device
        numbers = (c_size_t * len(channels))(*channels)
        self._set_up = partial(
            device.control, "setupStream", direction, "CF32", numbers, len(channels), arguments
        )
        self._opened: int | None = self._set_up()

    def start(self, at_ns: int | None = None) -> None:
        flags = 0 if at_ns is None else HAS_TIME
        if status := self._device.control("activateStream", self._handle, flags, at_ns or 0, 0):
            raise self.failure(status, "would not start its stream")

    def stop(self) -> None:
        if status := self._device.control("deactivateStream", self._handle, 0, 0):
            raise self.failure(status, "would not stop its stream")

    def read(self, into: Samples, timeout_s: float) -> tuple[int, int | None]:
        """Also return the time of the first sample in nanoseconds, if the device gives one."""
        flags, time_ns = c_int(), c_longlong()
        count = self._call(
            "readStream", _rows(into), into.shape[1], byref(flags), byref(time_ns), _us(timeout_s)
        )
        return count, time_ns.value if flags.value & HAS_TIME else None

    def write(self, samples: Samples, timeout_s: float, *, last: bool = False) -> int:
        flags = c_int(END_BURST if last else 0)
        return self._call(
            "writeStream", _rows(samples), samples.shape[1], byref(flags), 0, _us(timeout_s)
        )

    def status(self) -> int:
        """Take the next report of a transmitter, without waiting."""
        outputs = byref(c_size_t()), byref(c_int()), byref(c_longlong())
        return self._call("readStreamStatus", *outputs, 0)

    def close(self) -> None:
        """The module drops whatever it still holds of it. A later use sets it up anew."""
        handle, self._opened = self._opened, None
        if handle is not None:
            self._device.control("closeStream", handle)

    def failure(self, status: int, what: str) -> DeviceError:
        name = next((each.name for each in Status if each == status), status)
        return DeviceError(
            f"the SoapySDR device {self._device.uri} {what} ({name}). Check its cable and its "
            "power, then open the bench again."
        )

    @property
    def _handle(self) -> int | None:
        if self._opened is None:
            self._opened = self._set_up()
        return self._opened

    def _call(self, name: str, *arguments: Any) -> int:
        return int(self._device.call(name, self._handle, *arguments))


def _rows(samples: Samples) -> Any:
    return (c_void_p * len(samples))(*(row.ctypes.data for row in samples))


def _us(seconds: float) -> int:
    return round(1e6 * seconds)
