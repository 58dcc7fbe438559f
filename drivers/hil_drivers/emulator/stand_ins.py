"""What the emulator puts in the place of each device of a bench file."""

from typing import TypeVar

from hil_drivers.adi.plugin import AD9361_RANGES
from hil_drivers.capabilities import ArrayRole
from hil_drivers.emulator.boards import Board, PhaserBoard, ReceiveBoard, TransmitBoard
from hil_drivers.emulator.plain_array import PlainBoard
from hil_drivers.errors import InputError
from hil_drivers.settings import Faults, Hardware

Settings = TypeVar("Settings", bound=Hardware)


def with_stand_ins(settings: Settings) -> Settings:
    """Return the same bench with devices that the emulator has, and no driver of anyone else's.

    Any other radio becomes an AD9361, with its gain and frequency brought within range. Any other
    array becomes a plain one, and any other rotator a serial one.
    """
    emulated = settings.model_copy(update={"backend": "emulated"})
    changes: dict[str, object] = {}
    for role in settings.roles:
        section, name = settings.section(role), emulated.driver_name(role)
        if name in ("adi", "rotator"):
            continue
        driver = name if name == "emulator" else ""
        update: dict[str, object] = {"driver": driver, "options": {}, "uri": ""}
        for key, (least, most) in AD9361_RANGES.items():
            if (own := key.removeprefix(f"{role}.")) != key:
                update[own] = float(min(max(getattr(section, own), least), most))
        changes[role] = section.model_copy(update=update)
    return emulated.model_copy(update=changes)


def board_for(hardware: Hardware, faults: Faults, role: ArrayRole) -> Board | PlainBoard:
    if not hardware.array_settings(role).levels:
        raise InputError(f"{role}.beams is not set; give the number of beams in its codebook.")
    if hardware.driver_name(role) == "emulator":
        return PlainBoard(hardware, faults, role)
    if hardware.traits(role).summed_channels:
        return PhaserBoard(hardware, faults, role)
    kind = TransmitBoard if hardware.end_of(role) == "transmitter" else ReceiveBoard
    return kind(hardware, faults, role)
