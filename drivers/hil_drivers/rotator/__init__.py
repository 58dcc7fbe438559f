"""GS-232A, GS-232B and EasyComm II rotators, through pyserial."""

from hil_drivers.errors import DeviceError, InputError
from hil_drivers.interfaces import Rotator
from hil_drivers.rotator.driver import SerialRotator
from hil_drivers.settings import RotatorSettings

__all__ = ["open_rotator"]

_READ_SLICE_S = 0.05


def open_rotator(settings: RotatorSettings) -> Rotator:
    import serial

    if not settings.port:
        raise InputError("rotator.port is empty. Give the serial port, such as /dev/ttyUSB0.")
    try:
        port = serial.Serial(
            settings.port,
            settings.baud,
            timeout=min(_READ_SLICE_S, settings.timeout_s),
            write_timeout=settings.timeout_s,
            exclusive=True,
        )
    except (OSError, ValueError) as error:
        raise DeviceError(
            f"the rotator on {settings.port} cannot be opened ({error}). Check rotator.port, that "
            "no other program has it, and that you are in its group (often dialout)."
        ) from None
    return SerialRotator(port, settings)
