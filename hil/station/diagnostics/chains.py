"""A receive chain that gives zeros, or has I and Q swapped. The front end has made up for both."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception
from hil_drivers.wiring import POLARIZATIONS


def diagnose(reception: Reception) -> Iterator[Alert]:
    band = reception.band
    for chain in band.dead_chains:
        yield Alert(
            "dead-chain",
            f"Receive chain {_named(chain)} gives only zeros, so nothing was received on it. Check "
            "that the radio streams both channels, and its channel map.",
        )
    for chain in band.mirrored_chains:
        yield Alert(
            "swapped-iq",
            f"Receive chain {_named(chain)} has I and Q swapped, which mirrors its spectrum; the "
            "receiver undid that. Swap them back in its cables or its driver.",
        )


def _named(chain: int) -> str:
    return f"{chain} ({POLARIZATIONS[chain]})"
