"""Both ends of a bench of ADI's devices, behind backends of either kind."""

from collections.abc import Callable

from hil_drivers import registry
from hil_drivers.adi.backend import Backend
from hil_drivers.adi.plugin import AdiDriver
from hil_drivers.capabilities import Role
from hil_drivers.interfaces import ReceiveDevices, TransmitDevices
from hil_drivers.settings import Hardware


def transmit_devices(
    hardware: Hardware, open_backend: Callable[[Role], Backend]
) -> TransmitDevices:
    return registry.open_transmit_devices(hardware, lambda _role: AdiDriver(open_backend))


def receive_devices(hardware: Hardware, open_backend: Callable[[Role], Backend]) -> ReceiveDevices:
    return registry.open_receive_devices(hardware, lambda _role: AdiDriver(open_backend))
