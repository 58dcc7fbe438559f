"""The data burst is weaker than the soundings promised, by more than their errors allow."""

from scipy import special

from hil.alignment.confidence.figures import burst_amplitude, own_share
from hil.core.check.diagnostics import EVEN, LOST_GAIN, Finding
from hil.core.check.evidence import FALSE_ALARM, Evidence
from hil.core.sounder import Alert

ORDER, NEEDS_PATTERNS = 60, False

_ALERT = Alert(
    "weak-data",
    "The data burst is far weaker than the soundings promised, so the beam is probably wrong. "
    "Noise has misled the search, or the channel has changed since. Use more soundings. "
    f"{LOST_GAIN}",
)


def diagnose(evidence: Evidence) -> Finding | None:
    if evidence.burst is None:
        return None
    posterior, bits = evidence.posterior, evidence.conditions.phase_bits
    amplitude, variance = burst_amplitude(posterior, bits, evidence.burst)
    share, _ = own_share(posterior, evidence.beam, bits)
    if special.ndtr((amplitude - share**0.5) / variance**0.5) > FALSE_ALARM:
        return None
    return Finding(_ALERT, EVEN, evidence.sector_deg, keeps_paths=False, like_phase_noise=True)
