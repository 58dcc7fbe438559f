"""SoapySDR's C interface.

Its Python binding has no wheel and is built for the system's interpreter alone, whereas the C
library serves any virtual environment.
"""

import ctypes
import os
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t
from ctypes import c_void_p as pointer
from ctypes.util import find_library
from enum import IntEnum
from functools import cache
from typing import Any

from hil_drivers.errors import DeviceError

TX, RX = 0, 1
END_BURST, HAS_TIME = 1 << 1, 1 << 2

_NAMES = ("libSoapySDR.so.0.8", "libSoapySDR.0.8.dylib", "SoapySDR.dll")
_WARNING_LEVEL = 4
_MODULE_PACKAGES = {"lime": "lms7"}


class Status(IntEnum):
    """What a stream returns in place of a count."""

    TIMEOUT = -1
    STREAM_ERROR = -2
    CORRUPTION = -3
    OVERFLOW = -4
    NOT_SUPPORTED = -5
    TIME_ERROR = -6
    UNDERFLOW = -7


class SoapyError(Exception):
    """A C++ exception of a device module, with its text."""


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, pairs: Mapping[str, object]) -> "Kwargs":
        strings = c_char_p * len(pairs)
        keys, values = (
            strings(*(str(each).encode() for each in part)) for part in (pairs, pairs.values())
        )
        return cls(len(pairs), keys, values)

    def as_dict(self) -> dict[str, str]:
        return {_text(self.keys[index]): _text(self.values[index]) for index in range(self.size)}


_STRING, _STRINGS, _RANGES = POINTER(ctypes.c_char), POINTER(c_char_p), POINTER(Range)
_CHANNEL = (pointer, c_int, c_size_t)
_STREAM = (pointer, pointer)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    # The result, then the arguments. A function that returns a list also takes its length.
    "enumerate": (POINTER(Kwargs), POINTER(Kwargs)),
    "make": (pointer, POINTER(Kwargs)),
    "unmake": (c_int, pointer),
    "getDriverKey": (_STRING, pointer),
    "getHardwareKey": (_STRING, pointer),
    "getHardwareInfo": (Kwargs, pointer),
    "getNumChannels": (c_size_t, pointer, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "listClockSources": (_STRINGS, pointer),
    "setClockSource": (c_int, pointer, c_char_p),
    "getClockSource": (_STRING, pointer),
    "listSensors": (_STRINGS, pointer),
    "readSensor": (_STRING, pointer, c_char_p),
    "hasHardwareTime": (c_bool, pointer, c_char_p),
    "getHardwareTime": (c_longlong, pointer, c_char_p),
    "listAntennas": (_STRINGS, *_CHANNEL),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (_STRING, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getBandwidthRange": (_RANGES, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "setupStream": (pointer, pointer, c_int, c_char_p, pointer, c_size_t, POINTER(Kwargs)),
    "closeStream": (c_int, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "readStream": (c_int, *_STREAM, pointer, c_size_t, pointer, pointer, c_long),
    "writeStream": (c_int, *_STREAM, pointer, c_size_t, pointer, c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, pointer, pointer, pointer, c_long),
}
_LISTS = (_STRINGS, _RANGES, POINTER(Kwargs))


class Library:
    def __init__(self, shared: ctypes.CDLL) -> None:
        self._shared = shared
        for name in (
            "SoapySDR_getLibVersion",
            "SoapySDR_getABIVersion",
            "SoapySDRDevice_lastError",
        ):
            getattr(shared, name).restype = c_char_p
        self.version = _text(shared.SoapySDR_getLibVersion())
        if not shared.SoapySDR_getABIVersion().startswith(b"0.8"):
            raise DeviceError(
                f"SoapySDR {self.version} is installed, and beamhil speaks the interface of 0.8. "
                "Install that version: sudo apt install libsoapysdr0.8."
            )
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(shared, f"SoapySDRDevice_{name}")
            function.restype = result
            function.argtypes = [*arguments, pointer] if result in _LISTS else arguments
        if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
            shared.SoapySDR_setLogLevel(_WARNING_LEVEL)

    def call(self, name: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_<name>, with Python's strings, lists and dicts both ways."""
        function, length = getattr(self._shared, f"SoapySDRDevice_{name}"), c_size_t()
        converted = [_to_c(argument) for argument in arguments]
        result = function(*converted, *([byref(length)] if function.restype in _LISTS else []))
        if self._shared.SoapySDRDevice_lastStatus():  # each thread has its own
            raise SoapyError(_text(self._shared.SoapySDRDevice_lastError()).strip().rstrip("."))
        return self._taken(result, length)

    def _taken(self, result: Any, length: c_size_t) -> Any:
        """Copy what the library allocated, and free it."""
        shared, value = self._shared, result
        if isinstance(result, _STRING):
            value = _text(ctypes.string_at(result))
            shared.SoapySDR_free(result)
        elif isinstance(result, _STRINGS):
            value = [_text(each) for each in result[: length.value]]
            shared.SoapySDRStrings_clear(byref(result), length)
        elif isinstance(result, _RANGES):
            value = [(each.minimum, each.maximum) for each in result[: length.value]]
            shared.SoapySDR_free(result)
        elif isinstance(result, POINTER(Kwargs)):
            value = [each.as_dict() for each in result[: length.value]]
            shared.SoapySDRKwargsList_clear(result, length)
        elif isinstance(result, Kwargs):
            value = result.as_dict()
            shared.SoapySDRKwargs_clear(byref(result))
        elif isinstance(result, Range):
            value = result.minimum, result.maximum
        return value


@cache
def load_library() -> Library:
    for name in _NAMES:
        try:
            return Library(ctypes.CDLL(name))
        except OSError:
            continue
    if found := find_library("SoapySDR"):
        return Library(ctypes.CDLL(found))
    raise DeviceError(
        "SoapySDR is not installed. Install it with your radio's module; for a USRP on Debian or "
        f"Ubuntu: sudo apt install libsoapysdr0.8 {module_package('uhd')}. The others are "
        f"{', '.join(map(module_package, ('lime', 'bladerf', 'hackrf')))}."
    )


def module_package(driver: str) -> str:
    """Return Debian's name for the package that holds a SoapySDR driver."""
    return f"soapysdr-module-{_MODULE_PACKAGES.get(driver, driver)}"


def _to_c(argument: Any) -> Any:
    if isinstance(argument, str):
        return argument.encode()
    return Kwargs.of(argument) if isinstance(argument, Mapping) else argument


def _text(raw: bytes) -> str:
    return raw.decode(errors="replace")
