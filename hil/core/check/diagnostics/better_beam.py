"""The posterior makes a miss more than 90% likely."""

from hil.core.check.diagnostics import LOST_GAIN, Finding
from hil.core.check.evidence import PROBABLY_WRONG, Evidence
from hil.core.sounder import Alert

ORDER, NEEDS_PATTERNS = 90, False

_ALERT = Alert(
    "better-beam",
    "The soundings point to another beam than the method chose, so it is probably wrong. Use more "
    f"soundings, or another method. {LOST_GAIN}",
)


def diagnose(evidence: Evidence) -> Finding | None:
    is_wrong = evidence.confidence.miss_probability > PROBABLY_WRONG
    return Finding(_ALERT, like_phase_noise=True) if is_wrong else None
