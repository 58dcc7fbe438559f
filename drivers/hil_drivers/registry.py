"""Opens any device by the name of its driver, built in or a user's own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from hil_drivers import plugins
from hil_drivers.adapters import OneChain, SteeredTwice, StoredBeams
from hil_drivers.capabilities import End, Role
from hil_drivers.driver import Driver, built_in, built_in_names
from hil_drivers.errors import DeviceError, HilError, InputError
from hil_drivers.findings import Finding
from hil_drivers.interfaces import ReceiveDevices, Rotator, TransmitDevices
from hil_drivers.settings import Hardware
from hil_drivers.user_devices import GuardedDriver, UserDevice, UserDriver
from hil_drivers.watched import Watched, limit_s
from hil_drivers.worker import HungError, Worker

StandIns = Callable[[Role], Driver]
"""An emulated bench's `driver`, which takes the place of those that the settings name."""

_STATES = {  # by whether the radio could be muted, and any array powered down
    (True, True): "RF is off. ",
    (True, None): "RF is off. ",
    (True, False): "The radio is muted, but the amplifiers may be on: switch them off by hand. ",
    (False, True): "The amplifiers are off, but the radio may still be sending to them. ",
    (False, False): "RF may still be on: switch the radio and the amplifiers off by hand. ",
    (False, None): "RF may still be on: switch the radio off by hand. ",
}


def driver_of(hardware: Hardware, role: Role, stand_ins: StandIns | None = None) -> Driver:
    """Return a device's driver. This, and not reading the settings, loads a user's code."""
    if stand_ins:
        return stand_ins(role)
    name = hardware.driver_name(role)
    if driver := built_in(name):
        return driver
    plugin = _plugin(name, role)
    return GuardedDriver(plugin) if isinstance(plugin.code, Driver) else UserDriver(plugin)


def open_transmit_devices(hardware: Hardware, stand_ins: StandIns | None = None) -> TransmitDevices:
    """Open the transmitting end, muted. Close its radio, then its array."""
    radio, array = _open_end(hardware, "transmitter", stand_ins)

    def go_quiet(failed: Watched, error: DeviceError) -> str:
        if not isinstance(error, HungError) and not isinstance(failed.device, UserDevice):
            return ""  # a built-in driver has left its device safe, or says that it could not
        return _STATES[radio.make_safe(), array.make_safe() if array else None]

    for device in filter(None, (radio, array)):
        device.on_failure = partial(go_quiet, device)
    sender = _adapted(hardware, "transmitter", radio)
    return TransmitDevices(sender, _adapted(hardware, hardware.array_at("transmitter"), array))


def open_receive_devices(hardware: Hardware, stand_ins: StandIns | None = None) -> ReceiveDevices:
    """Open the receiving end. Close its radio, then its array."""
    radio, array = _open_end(hardware, "receiver", stand_ins)
    listener = _adapted(hardware, "receiver", radio)
    return ReceiveDevices(listener, _adapted(hardware, hardware.array_at("receiver"), array))


def open_rotator(hardware: Hardware) -> Rotator:
    if hardware.rotator is None:
        raise InputError("this bench has no rotator; add a [rotator] section with its port.")
    rotator: Rotator = open_device(hardware, "rotator")
    return rotator


def open_device(hardware: Hardware, role: Role, stand_ins: StandIns | None = None) -> Any:
    """Open one device alone, as the station would see it."""
    opening = partial(driver_of(hardware, role, stand_ins).open, hardware, role)
    if hardware.driver_name(role) == "rotator":  # it times itself, and stops the motor on Ctrl-C
        return opening()
    return _adapted(hardware, role, Watched(hardware, role, opening))


def diagnose(
    hardware: Hardware, role: Role, stand_ins: StandIns | None = None
) -> Iterator[Finding]:
    """Check a device that is not open, and put nothing on the air."""
    try:
        driver = driver_of(hardware, role, stand_ins)
    except HilError as error:
        yield Finding(f"{role} driver", "problem", str(error))
        return
    check_next = partial(next, iter(driver.diagnose(hardware, role)), None)
    worker, name = Worker(), f"checking the {role.replace('_', ' ')}"
    try:
        while finding := worker.start(name, limit_s(hardware, "diagnose"), check_next).result():
            yield finding
    except HungError as error:
        yield Finding(f"{role} connection", "problem", str(error))


def describe(hardware: Hardware, role: Role, device: object) -> dict[str, Any]:
    """Return what an open device says of itself, with the hash of a user's code."""
    name, is_real = hardware.driver_name(role), not hardware.is_emulated
    report: dict[str, Any] = {
        "driver": name,
        "uri": hardware.section(role).uri if is_real else "emulated",
    }
    if is_real and not built_in(name):
        report["sha256"] = _plugin(name, role).sha256
    own = device.describe() if hasattr(device, "describe") else {}
    return report | (_plain(own) if isinstance(own, dict) else {"description": str(own)})


def _plugin(name: str, role: Role) -> plugins.Plugin:
    try:
        return plugins.load(name, plugins.DEVICES, built_in_names())
    except InputError as error:
        raise InputError(f"{role}.driver: {error}") from error.__cause__


def _open_end(
    hardware: Hardware, end: End, stand_ins: StandIns | None
) -> tuple[Watched, Watched | None]:
    """The radio comes first, so that it is muted before the array is touched."""
    drivers = {role: driver_of(hardware, role, stand_ins) for role in hardware.roles_at(end)}
    with ExitStack() as on_failure:
        radio = Watched(hardware, end, partial(drivers[end].open, hardware, end))
        on_failure.callback(_close_quietly, radio)
        array = None
        if role := hardware.array_at(end):
            array = Watched(
                hardware, role, partial(drivers[role].open, hardware, role, radio.device)
            )
        on_failure.pop_all()
    return radio, array


def _adapted(hardware: Hardware, role: Role | None, device: Any) -> Any:
    if role == "transmitter" and hardware.chains(role) == 1:
        return OneChain(device)
    if role == "array" or role == "receive_array":
        array = hardware.array_settings(role)
        steered = StoredBeams(device, array.levels) if array.is_codebook else device
        return SteeredTwice(steered) if array.steer_twice else steered
    return device


def _close_quietly(device: Any) -> None:
    """The error that is on its way says more than one from closing would."""
    with suppress(HilError):
        device.close()


def _plain(value: Any) -> Any:
    """Return what JSON can hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)
