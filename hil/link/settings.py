"""The `[link]` section of a bench file, and the rule that only loopback may go without keys."""

import ipaddress
import re

from pydantic import Field

from hil.errors import InputError
from hil_drivers.settings import Section

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"


class LinkSettings(Section):
    bind: str = DEFAULT_ADDRESS
    """Where `hil tx` listens. Any address but loopback needs `keys`."""
    connect: str | None = None
    """Where `hil tx` is. Without it, both stations run in one process."""
    keys: str | None = None
    """The folder that `hil keys` made, or this station's part of it."""
    timeout_s: float = Field(default=1.0, ge=0.01, le=600)
    """The wait for a reply before a request is sent again."""
    patience_s: float = Field(default=20.0, ge=0.01, le=86_400)
    """How long to keep trying before the transmitter counts as gone."""
    watchdog_s: float = Field(default=5.0, ge=0.1, le=600)
    """The transmitter powers down when its receiver has been quiet this long."""


def endpoint(address: str, *, has_keys: bool) -> str:
    """Return `address` as ZeroMQ spells it; HOST:PORT is short for tcp://HOST:PORT."""
    if address.startswith("ipc://"):
        return address
    parts = re.fullmatch(r"(?:tcp://)?([\w.*-]+|\[[\w:.%]+\]):(\d{1,5}|\*)", address)
    if not parts or (parts[2] != "*" and int(parts[2]) > 65535):
        raise InputError(f"cannot read the address {address!r}; write it like {DEFAULT_ADDRESS}.")
    host = "127.0.0.1" if parts[1].lower() == "localhost" else parts[1]
    if not has_keys and not _is_loopback(host):
        raise InputError(
            f"{address} is not a loopback address, so the link needs keys: anyone who reached it "
            "could key the transmitter. Make them with `hil keys` and give --keys."
        )
    return f"tcp://{host}:{parts[2]}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
