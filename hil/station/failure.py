"""An alignment that gave no result, as a line among those that did."""

from dataclasses import dataclass
from typing import Any

from hil.errors import NoSyncError, RunError

_UNKNOWN = (
    "angle_deg",
    "miss_probability",
    "snr_db",
    "link_snr_db",
    "inband_snr_db",
    "evm_percent",
    "rate_bps_hz",
    "phase_codes",
)
FAILED_SCORE = {"measured_gain": 0.0, "measured_miss": True}
"""An alignment that gave no beam needs no measurement to be scored."""


@dataclass(frozen=True)
class Failure:
    error: RunError
    elapsed_s: float
    truth: dict[str, float] | None = None
    """The true angles, on a bench that is emulated in this process."""
    is_scored: bool = False

    def as_record(self, *, timed: bool = False) -> dict[str, Any]:
        """Return the keys of `Outcome.as_record` that have a meaning. An outage has its costs."""
        outage = self.error if isinstance(self.error, NoSyncError) else None
        costs = {"rounds": 0, **(outage or NoSyncError()).costs()}
        return {
            **dict.fromkeys(_UNKNOWN),
            "linked": False,
            **(costs if outage else dict.fromkeys(costs)),
            **({"elapsed_s": self.elapsed_s} if timed else {}),
            "warnings": [],
            "warning_codes": self.error.warning_codes,
            **({"gain": 0.0, "miss": True, **self.truth} if self.truth else {}),
            **(FAILED_SCORE if self.is_scored else {}),
        }
