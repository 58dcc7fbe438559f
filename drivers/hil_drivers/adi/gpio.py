"""The labelled lines of a context's one-bit-adc-dac devices."""

from typing import Literal, NamedTuple

from hil_drivers.adi.backend import Backend
from hil_drivers.errors import DeviceError


class Line(NamedTuple):
    device: str
    attribute: str


def find_lines(backend: Backend, label: str, side: Literal["in", "out"] = "out") -> list[Line]:
    """Return every line that goes by `label`, or by DEVICE/LABEL, in any case."""
    return [
        Line(it.device_id, f"{it.channel}/raw")
        for it in backend.gpio_channels()
        if it.channel.startswith(side)
        and label.lower() in (it.label.lower(), f"{it.device_label}/{it.label}".lower())
    ]


def require_line(
    backend: Backend, label: str, remedy: str, side: Literal["in", "out"] = "out"
) -> Line:
    if len(lines := find_lines(backend, label, side)) == 1:
        return lines[0]
    known = [
        f"{it.device_label}/{it.label}" if lines else it.label.lower()
        for it in backend.gpio_channels()
        if it.channel.startswith(side)
    ]
    raise DeviceError(
        f"{backend.name} has {len(lines) or 'no'} GPIO {side}put{'s' if lines else ''} labelled "
        f"{label}; it has {', '.join(known) or 'none'}. {remedy}"
    )
