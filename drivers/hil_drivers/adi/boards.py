"""Puts each board's drivers together, behind doors of either kind."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Literal

from hil_drivers.adi.ad9361 import Ad9361Receiver, Ad9361Transmitter
from hil_drivers.adi.adar1000 import TransmitArray
from hil_drivers.adi.door import Door
from hil_drivers.adi.phaser import OutputSwitch, PhaserArray, PhaserTransmitter
from hil_drivers.interfaces import ReceiveDevices, TransmitDevices
from hil_drivers.settings import Hardware

Role = Literal["array", "transmitter", "receiver"]
"""The section of a bench file that holds a context's URI."""
ROLES: tuple[Role, ...] = ("array", "transmitter", "receiver")


def transmit_devices(hardware: Hardware, open_door: Callable[[Role], Door]) -> TransmitDevices:
    """The radio comes first, so that it is muted before the array is touched."""
    radio_door, array_door = open_door("transmitter"), open_door("array")
    with ExitStack() as on_failure:
        on_failure.callback(radio_door.close)
        on_failure.callback(array_door.close)
        radio = Ad9361Transmitter(radio_door, hardware)
        if hardware.board == "phaser":
            devices = TransmitDevices(PhaserTransmitter(radio, OutputSwitch(array_door)), None)
        else:
            array = TransmitArray(array_door, hardware, radio.stop_pulses)
            radio.rewind_array = array.rewind
            devices = TransmitDevices(radio, array)
        on_failure.pop_all()
    return devices


def receive_devices(hardware: Hardware, open_door: Callable[[Role], Door]) -> ReceiveDevices:
    radio_door = open_door("receiver")
    array_door = open_door("array") if hardware.board == "phaser" else None
    with ExitStack() as on_failure:
        on_failure.callback(radio_door.close)
        if array_door:
            on_failure.callback(array_door.close)
        radio = Ad9361Receiver(radio_door, hardware)
        array = PhaserArray(array_door, hardware) if array_door else None
        on_failure.pop_all()
    return ReceiveDevices(radio, array)
