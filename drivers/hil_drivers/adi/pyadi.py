"""The door to real hardware: pyadi-iio's objects on one libiio context."""

import errno
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.boards import Role
from hil_drivers.adi.door import PHY, PLL, TDD
from hil_drivers.errors import ConnectionLostError, DeviceError, InputError
from hil_drivers.settings import Hardware

INSTALL_LIBIIO = "sudo apt install libiio0, then pip install pylibiio==0.25"

_REFUSALS = {errno.EINVAL, errno.ERANGE, errno.EBUSY, errno.EACCES, errno.ENOMEM, errno.ENOTSUP}
"""Answers from a healthy server. After any other error a late reply may still be on its way,
and would be taken for the answer to the next request."""

T = TypeVar("T")


def load_pyadi() -> tuple[Any, Any]:
    """Return the modules `adi` and `iio`, or say what is wrong with the installation."""
    try:
        import iio

        major = iio.version[0]
        import adi
    except (ImportError, AttributeError, OSError, TypeError) as error:
        raise DeviceError(
            f"libiio cannot be loaded ({error}). Run: {INSTALL_LIBIIO}. Uninstall any other "
            "package named iio."
        ) from error
    if major != 0:
        raise DeviceError(
            f"libiio {major}.x is installed, with which pyadi-iio corrupts cyclic buffers. "
            f"Use 0.24 to 0.26: {INSTALL_LIBIIO}."
        )
    return adi, iio


class PyadiDoor:
    """Connects on first use, and again after a connection is lost."""

    def __init__(self, hardware: Hardware, role: Role, starts_phaser: bool = False) -> None:
        """With `starts_phaser`, each connection begins with `adi.CN0566`'s board set-up."""
        self._uri: str = getattr(hardware, role).uri
        if not self._uri:
            raise InputError(
                f'{role}.uri is empty. Give the address of the {role}, as in uri = "ip:HOST"; '
                "`hil emulate --write FILE` makes a bench file for the emulator."
            )
        self.name = f"the {role} at {self._uri}"
        self._timeout_s = hardware.device_timeout_s
        self._starts_phaser = starts_phaser
        self._context: Any = None
        self._busy_until_s = 0.0
        self._parts: dict[str, Any] = {}
        self._attributes: dict[tuple[str, str], Any] = {}

    def labels(self) -> list[str]:
        return [device.label or device.name or device.id for device in self._connected().devices]

    def has(self, device: str, attribute: str) -> bool:
        return self._find(device, attribute) is not None

    def read(self, device: str, attribute: str) -> str:
        found = self._require(device, attribute)
        return str(self._call(f"reading {device} {attribute}", lambda: found.value))

    def write(self, device: str, attribute: str, value: str) -> None:
        found = self._require(device, attribute)
        self._call(
            f"setting {device} {attribute} to {value}", partial(setattr, found, "value", value)
        )

    def set_sample_rate(self, rate_hz: int) -> None:
        set_rate = partial(setattr, self._part(PHY), "sample_rate", rate_hz)
        self._call(f"setting the sample rate to {rate_hz} Hz", set_rate)

    def transmit(self, samples: NDArray[np.complex64]) -> None:
        radio = self._part(PHY)
        radio.tx_cyclic_buffer = True
        self._call(f"sending {samples.shape[1]} samples", partial(radio.tx, list(samples)))

    def stop_transmitting(self) -> None:
        if PHY in self._parts:
            self._parts[PHY].tx_destroy_buffer()

    def receive(self, count: int) -> NDArray[np.complex64]:
        radio = self._part(PHY)
        radio.rx_buffer_size = count
        # The count belongs to the device, so another client may have changed it.
        self._call("setting the buffer count", partial(radio._rxadc.set_kernel_buffers_count, 1))
        try:
            rows = self._call(f"capturing {count} samples", radio.rx)
        finally:
            radio.rx_destroy_buffer()
        if len(rows[0]) != count:
            self.close()
            raise ConnectionLostError(f"{self.name} sent {len(rows[0])} of {count} samples.")
        return np.array(rows, dtype=np.complex64)

    def close(self) -> None:
        self.stop_transmitting()
        self._attributes.clear()
        self._parts.clear()
        self._context = None

    def _connected(self) -> Any:
        if self._context is None:
            adi, iio = load_pyadi()
            # Made here because pyadi-iio turns every failure to connect into "No device found".
            context = self._call("connecting", partial(iio.Context, self._uri))
            self._call("connecting", partial(context.set_timeout, round(1e3 * self._timeout_s)))
            if self._starts_phaser:
                if context.find_device(PLL) is None:
                    raise DeviceError(
                        f"{self.name} has no {PLL}, as a Phaser would. Give its Pi's URI."
                    )
                self._call("starting the Phaser", partial(self._adopt, adi.CN0566, context))
            self._context = context
        return self._context

    def _adopt(self, kind: Any, context: Any, **attributes: Any) -> Any:
        """Build a pyadi-iio object whose constructor takes only a URI on our own context."""
        part = kind.__new__(kind)
        vars(part).update(_ctx=context, **attributes)
        part.__init__(self._uri)
        return part

    def _part(self, name: str) -> Any:
        """Return pyadi-iio's object for a device, or None where it has no class that we use."""
        if name not in self._parts:
            adi, context = load_pyadi()[0], self._connected()
            device = self._device(name)
            if name == PHY:
                self._parts[name] = self._call("opening the AD9361", partial(adi.ad9361, context))
            elif name == TDD:  # its channel list is otherwise shared by every instance
                self._parts[name] = self._adopt(adi.tddn, context, channel=[])
            elif "beam_mem_enable" in device.attrs:
                channels = [1, 2, 3, 4]
                self._parts[name] = adi.adar1000(self._uri, context, name, 1, [channels], channels)
        return self._parts.get(name)

    def _device(self, name: str) -> Any:
        for device in self._connected().devices:
            if name.lower() in ((device.label or "").lower(), device.name):
                return device
        return None

    def _find(self, name: str, attribute: str) -> Any:
        if (name, attribute) not in self._attributes:
            if name not in self._parts and self._device(name) is None:
                return None
            part = self._part(name)
            device = part._ctrl if part else self._device(name)
            match attribute.split("/"):
                case ["debug", leaf]:
                    found = device.debug_attrs.get(leaf)
                case [side, channel_id, leaf]:
                    channel = device.find_channel(channel_id, side == "out")
                    found = channel and channel.attrs.get(leaf)
                case _:
                    found = device.attrs.get(attribute)
            self._attributes[name, attribute] = found
        return self._attributes[name, attribute]

    def _require(self, device: str, attribute: str) -> Any:
        if (found := self._find(device, attribute)) is None:
            raise DeviceError(
                f"{self.name} has no attribute {attribute} on {device}. Check the URI, and update "
                "the board's kernel or firmware."
            )
        return found

    def _once_free(self, action: Callable[[], T]) -> T:
        """A server holds the buffer of a lost connection until it has noticed the loss too."""
        while time.monotonic() < self._busy_until_s:
            try:
                return action()
            except OSError as error:
                if error.errno != errno.EBUSY:
                    raise
            time.sleep(self._timeout_s / 10)
        return action()

    def _call(self, doing: str, action: Callable[[], T]) -> T:
        try:
            return self._once_free(action)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "unknown host"
            if error.errno in _REFUSALS and doing != "connecting":
                remedy = (
                    "Another program may be using it."
                    if error.errno == errno.EBUSY
                    else "Check the value against the device's range."
                )
                raise DeviceError(f"{self.name} refused {doing} ({cause}). {remedy}") from None
            self.close()
            self._busy_until_s = time.monotonic() + self._timeout_s
            raise ConnectionLostError(
                f"{self.name} did not answer while {doing} ({cause}). Check its power, its cable "
                "and the URI."
            ) from None
        except Exception as error:  # pyadi-iio raises nothing narrower
            raise DeviceError(f"{self.name} failed while {doing}: {error}.") from error
