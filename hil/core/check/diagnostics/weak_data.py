"""The data burst is weaker than promised, by more than the errors allow at our false-alarm rate.

The soundings make one promise. The level that a wide beam found before them makes a vaguer one,
which still holds where the array is unlike its model and the soundings are too faint to show it.
"""

import math

from scipy import special

from hil.alignment.confidence.figures import burst_amplitude, own_share
from hil.core.check.diagnostics import EVEN, LOST_GAIN, UNSURE, Finding
from hil.core.check.evidence import FALSE_ALARM, Evidence
from hil.core.sounder import Alert

ORDER, NEEDS_PATTERNS = 60, False

_ALERT = Alert(
    "weak-data",
    "The data burst is far weaker than the soundings promised, so the beam is probably wrong. "
    "Noise has misled the search, or the channel has changed since. Use more soundings. "
    f"{LOST_GAIN}",
)
_GATHERED_DB = -2.5, 2.0
"""The mean and deviation of what a right beam gathers, of all the power that the array could: one
stream has one polarization, and one beam one path."""


def diagnose(evidence: Evidence) -> Finding | None:
    if (burst := evidence.burst) is None:
        return None
    posterior, conditions, array = evidence.posterior, evidence.conditions, evidence.seen.array
    amplitude, variance = burst_amplitude(posterior, conditions.phase_bits, burst)
    share, _ = own_share(posterior, evidence.beam, conditions.phase_bits)
    best_power = array.best_power(posterior.direction, conditions.phase_bits)
    whole = math.prod(conditions.pairs) * evidence.pair_power * best_power * share
    gathered_db = 10 * math.log10(burst.energy / whole)
    belies_soundings = special.ndtr((amplitude - share**0.5) / variance**0.5) < FALSE_ALARM
    lacks_gain = special.ndtr((gathered_db - _GATHERED_DB[0]) / _GATHERED_DB[1]) < FALSE_ALARM
    if not (belies_soundings or (lacks_gain and array.patterns_known)):
        return None
    miss = EVEN if belies_soundings else UNSURE
    return Finding(_ALERT, miss, evidence.sector_deg, keeps_paths=False, like_phase_noise=True)
