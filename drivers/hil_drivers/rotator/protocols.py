"""The words of each rotator controller. Angles here are the controller's own azimuths."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    query: bytes
    position: re.Pattern[bytes]
    """Matches the reply to `query`; its groups are azimuth and elevation."""
    move: str
    stop: bytes
    step_deg: float

    def move_command(self, azimuth_deg: float, elevation_deg: float) -> bytes:
        return self.move.format(azimuth_deg, elevation_deg).encode()

    def parse_position(self, line: bytes) -> tuple[float, float] | None:
        """Return azimuth and elevation, which is 0 on a controller without that axis."""
        found = self.position.fullmatch(line.strip())
        return (float(found[1]), float(found[2] or 0)) if found else None


def _gs232(position: bytes) -> Dialect:
    return Dialect(b"C2\r", re.compile(position), "W{:03.0f} {:03.0f}\r", b"S\r", step_deg=1.0)


_DECIMAL = rb"([-+]?\d{1,3}(?:\.\d{1,6})?)"

DIALECTS = {
    "gs232a": _gs232(rb"\+0(\d{3})(?: ?\+0(\d{3}))?"),
    "gs232b": _gs232(rb"AZ=(\d{3})(?: *EL=(\d{3}))?"),
    "easycomm2": Dialect(
        b"AZ EL \n",
        re.compile(rb"AZ" + _DECIMAL + rb"(?: +EL" + _DECIMAL + rb")?"),
        "AZ{:.1f} EL{:.1f}\n",
        b"SA SE \n",
        step_deg=0.1,
    ),
}
