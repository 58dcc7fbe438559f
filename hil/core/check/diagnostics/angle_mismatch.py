"""A method's angle is outside the interval, and its own beam does not point there."""

from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert

ORDER = 110

_ALERT = Alert(
    "angle-mismatch",
    "The method's beam does not point where its angle says. Check the sign and the unit of the "
    "angle_deg that it returns.",
)


def diagnose(evidence: Evidence) -> Finding | None:
    sure = evidence.confidence
    is_covered = sure.low_deg <= evidence.estimate.angle_deg <= sure.high_deg
    return (
        None if is_covered or evidence.serves(evidence.beam, evidence.claimed) else Finding(_ALERT)
    )
