"""The odds on a path are under 100 to 1, and the data burst does not say otherwise."""

from hil.core.check.diagnostics import LOST_GAIN, Finding
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert

ORDER, NEEDS_PATTERNS = 50, False

_ALERT = Alert(
    "no-link",
    f"No link: the soundings look like noise. Use more of them, or more power. {LOST_GAIN}",
)


def diagnose(evidence: Evidence) -> Finding | None:
    return None if evidence.linked else Finding(_ALERT, keeps_paths=False, like_phase_noise=True)
