"""Where one of SoapySDR's device modules needs other treatment than the rest."""

import math
from dataclasses import dataclass, field

_QUEUE_S = 0.1  # enough to outlast a busy host, and short enough to wait for
_HACKRF_TRANSFER = 2**17
_LIME = ("lime", "FX3", "FT601", "PCIEXillybus")  # LimeSuite's key is that of its connection


@dataclass(frozen=True)
class Module:
    sending_args: dict[str, object] = field(default_factory=dict)
    """For `setupStream`, unless the bench file says otherwise."""
    receiving_args: dict[str, object] = field(default_factory=dict)
    samples_ahead: int = 0
    """Silence that goes out before the first sample written, and so delays all the others."""
    keeps_queue: bool = False
    """A stopped transmit stream keeps what it had not sent, until it is closed."""
    reports_underflows: bool = True
    calibrates_at_start: bool = False
    """A new stream calibrates its channels as it starts, at the gain that they have then."""


def module_of(names: set[str], rate_hz: float, chains: int) -> Module:
    """`names` are the driver in the URI and the device's own key, which SoapyRemote passes on."""
    if names & {"hackrf", "HackRF"}:
        # libhackrf starts with 4 transfers in flight, and a fifth is empty if the ring is.
        buffers = max(math.ceil(_QUEUE_S * rate_hz / _HACKRF_TRANSFER), 3)
        return Module({"buffers": buffers}, samples_ahead=5 * _HACKRF_TRANSFER, keeps_queue=True)
    if names & {"bladerf", "bladeRF"}:  # libbladeRF never sets BLADERF_META_STATUS_UNDERRUN
        return Module(reports_underflows=False)
    if names.intersection(_LIME):
        return Module(
            sending_args={"bufferLength": round(_QUEUE_S * rate_hz)},  # else 4 M samples
            receiving_args={"alignPhase": "true"} if chains == 2 else {},
            reports_underflows=False,  # only of a gap of 100 ms or more
            calibrates_at_start=True,
        )
    return Module()
