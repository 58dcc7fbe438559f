"""The thin backend through which a driver reaches one IIO context, and the drivers' common base.

The drivers are written once. The backend is either pyadi-iio or the emulator's chip model, so
both get the same writes in the same order.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.errors import ConnectionLostError, DeviceError

PHY = "ad9361-phy"
ADC = "cf-ad9361-lpc"
DAC = "cf-ad9361-dds-core-lpc"
TDD = "iio-axi-tdd-0"
GPIO = "one-bit-adc-dac"
PLL = "adf4159"
REGISTER_ACCESS = "debug/direct_reg_access"

T = TypeVar("T")


class GpioChannel(NamedTuple):
    device_id: str
    channel: str
    """Such as `out/voltage4`."""
    device_label: str
    label: str


class Backend(Protocol):
    """A device goes by its id, name or label. An attribute is `name`, `debug/name`,
    `in/channel/name` or `out/channel/name`. Samples are (chains, count) converter integers."""

    name: str
    """Stands for the context in messages."""

    @property
    def senders(self) -> list[Callable[[], None]]:
        """Each puts a transmitter's waveform back, should a shared connection have been lost."""

    def about(self) -> dict[str, str]:
        """Return the attributes of the context, such as `fw_version`."""

    def gpio_channels(self) -> list[GpioChannel]:
        """Return the labelled lines of every one-bit-adc-dac device."""

    def labels(self) -> list[str]:
        """Return the label of each device, or its name if it has none."""

    def has(self, device: str, attribute: str) -> bool: ...

    def read(self, device: str, attribute: str) -> str: ...

    def write(self, device: str, attribute: str, value: str) -> None: ...

    def set_sample_rate(self, rate_hz: int) -> None:
        """Set the AD9361's rate, with a filter to suit."""

    def transmit(self, samples: NDArray[np.complex64]) -> None:
        """Open a cyclic buffer."""

    def stop_transmitting(self) -> None:
        """Close that buffer, if there is one."""

    def receive(self, chains: int, count: int) -> NDArray[np.complex64]:
        """Read one kernel block, all of it taken after this call began."""

    def close(self) -> None: ...


def read_register(backend: Backend, device: str, address: int) -> int:
    backend.write(device, REGISTER_ACCESS, f"0x{address:x}")
    return int(backend.read(device, REGISTER_ACCESS), 0)


def write_register(backend: Backend, device: str, address: int, value: int) -> None:
    backend.write(device, REGISTER_ACCESS, f"0x{address:x} 0x{value:x}")


class Driver(ABC):
    """Writes only what changed, and starts afresh once when the connection is lost."""

    _risk: ClassVar[str] = ""
    """What the user must know when the device can no longer be reached."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._written: dict[tuple[str, str], str] = {}
        self._is_set_up = False
        self._has_opened = False
        self._is_closed = False

    @abstractmethod
    def _set_up(self) -> None:
        """Bring the device from any state to a known one: it may have rebooted."""

    def _perform(self, action: Callable[[], T]) -> T:
        if self._is_closed:
            raise DeviceError(f"{self._backend.name} has been closed; open the bench again.")
        # The second try is outside the handler, where the traceback would keep a buffer open.
        with suppress(ConnectionLostError):
            return self._attempt(action)
        try:
            return self._attempt(action)
        except ConnectionLostError as error:
            if self._has_opened and self._risk not in str(error):
                raise ConnectionLostError(f"{error} {self._risk}") from None
            raise

    def _attempt(self, action: Callable[[], T]) -> T:
        # Whatever cuts the action short, Ctrl-C included, leaves the device's state unknown.
        was_set_up, self._is_set_up = self._is_set_up, False
        if not was_set_up:
            self._written.clear()
            self._set_up()
        result = action()
        self._is_set_up = self._has_opened = True
        return result

    def _set(self, device: str, attribute: str, value: str) -> bool:
        """Write an attribute unless it holds that value already. Return whether it changed."""
        if self._written.get((device, attribute)) == value:
            return False
        self._backend.write(device, attribute, value)
        self._written[device, attribute] = value
        return True

    def _close_after(self, action: Callable[[], None]) -> None:
        if self._is_closed:
            return
        try:
            action()
        finally:
            self._is_closed = True
            self._backend.close()
