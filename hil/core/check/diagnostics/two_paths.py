"""A second path, in a lobe of its own, is nearly as strong. The beam is then right either way."""

from hil.alignment.confidence.posterior import LOBE_RAD, turn_rad
from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert

ORDER = 100

_ALERT = Alert(
    "two-paths",
    "Two paths are about equally strong, so the angle may be that of either; `fallback` has the "
    "other. If the place has no such reflection, the array may be uncalibrated, miswired or partly "
    "dead: run `hil doctor`.",
)
_SHARE = 0.55
"""Of the strongest path's energy: within 3 dB, with a margin for the fit."""


def diagnose(evidence: Evidence) -> Finding | None:
    strongest, second, *_ = [*evidence.paths, None]
    if strongest is None or second is None or second.energy < _SHARE * strongest.energy:
        return None
    # For two paths in neighbouring lobes, a wider interval says enough.
    is_apart = turn_rad(evidence.seen.array, strongest.direction, second.direction) > 2 * LOBE_RAD
    angles_deg = evidence.around_deg(strongest.direction, second.direction)
    return Finding(_ALERT if is_apart else None, angles_deg=angles_deg, like_phase_noise=True)
