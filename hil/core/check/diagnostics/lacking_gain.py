"""The data burst lacks the array's gain over the wide beam that acquired the link.

That still shows where the array is unlike its model, and the soundings are too faint to say so.
"""

import math

from scipy import special

from hil.alignment.confidence.figures import own_share
from hil.core.check.diagnostics import LOST_GAIN, UNSURE, Finding
from hil.core.check.evidence import FALSE_ALARM, Evidence
from hil.core.sounder import Alert

ORDER = 105

_ALERT = Alert(
    "weak-data",
    "The data burst lacks much of the gain that the array should have over a wide beam, so a "
    f"stronger path may have gone unseen. Use more soundings. {LOST_GAIN}",
)
_GATHERED_DB = -2.5, 2.0
"""The mean and deviation of what a right beam gathers, of all the power that the array could: one
stream has one polarization, and one beam one path."""


def diagnose(evidence: Evidence) -> Finding | None:
    if evidence.burst is None:
        return None
    posterior, conditions = evidence.posterior, evidence.conditions
    share, _ = own_share(posterior, evidence.beam, conditions.phase_bits)
    gain = share * conditions.array.best_power(posterior.direction, conditions.phase_bits)
    whole = math.prod(conditions.pairs) * evidence.pair_power * gain
    gathered_db = 10 * math.log10(evidence.burst.energy / whole)
    if special.ndtr((gathered_db - _GATHERED_DB[0]) / _GATHERED_DB[1]) > FALSE_ALARM:
        return None
    return Finding(_ALERT, UNSURE, evidence.sector_deg, keeps_paths=False)
