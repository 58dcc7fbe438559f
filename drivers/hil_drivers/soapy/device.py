"""One open SoapySDR device, which both ends of a bench may share."""

import threading
from typing import Any, ClassVar

from hil_drivers.errors import DeviceError, InputError
from hil_drivers.sharing import Pool
from hil_drivers.soapy.library import SoapyError, load_library, module_package
from hil_drivers.soapy.options import device_arguments, device_key


class Device:
    """Get one from `acquire`, and `release` it once for each time."""

    _pool: ClassVar[Pool["Device"]] = Pool()

    def __init__(self, uri: str, timeout_s: float) -> None:
        self.uri, self._timeout_s = uri, timeout_s
        self._library = load_library()
        self._lock = threading.Lock()
        self._handle = self._make(device_arguments(uri))

    @classmethod
    def acquire(cls, uri: str, timeout_s: float) -> "Device":
        return cls._pool.take(device_key(uri), lambda: cls(uri, timeout_s))

    def release(self) -> None:
        self._pool.give_back(device_key(self.uri), lambda device: device.control("unmake"))

    def control(self, name: str, *arguments: Any) -> Any:
        """Call a function that sets or reads something. Modules expect one of these at a time."""
        if not self._lock.acquire(timeout=self._timeout_s):  # a mute must go on to stop the samples
            raise DeviceError(f"the SoapySDR device {self.uri} is stuck in an earlier call.")
        try:
            return self.call(name, *arguments)
        finally:
            self._lock.release()

    def call(self, name: str, *arguments: Any) -> Any:
        try:
            return self._library.call(name, self._handle, *arguments)
        except SoapyError as error:
            raise DeviceError(
                f"the SoapySDR device {self.uri} failed in {name}: {error}. Check its cable and "
                "its power, then open the bench again."
            ) from None

    def _make(self, arguments: dict[str, str]) -> int:
        try:
            # SoapySDR would take the first of several, and transmit from whichever that is.
            if len(found := self._library.call("enumerate", arguments)) > 1:
                names = "; ".join(each.get("serial") or each.get("label", "?") for each in found)
                raise InputError(
                    f"{self.uri} fits {len(found)} devices ({names}). Add one's serial= to the uri."
                )
            return int(self._library.call("make", arguments))
        except SoapyError as error:
            driver = arguments["driver"]
            if str(error).endswith("make() no match"):
                raise DeviceError(
                    f"SoapySDR has no driver named {driver}. Check the uri, or install the "
                    f"module; on Debian or Ubuntu: sudo apt install {module_package(driver)}. "
                    "A module elsewhere is found through SOAPY_SDR_PLUGIN_PATH."
                ) from None
            raise DeviceError(
                f"SoapySDR could not open {self.uri}: {error}. Check the uri, the cable and your "
                "right to the device, and that no other program has it open."
            ) from None
