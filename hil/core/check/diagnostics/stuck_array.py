"""Different beams all gave one output, as they do if the array does not step."""

import numpy as np
from scipy import special

from hil.alignment.estimators.likelihood import profile
from hil.beams.directions import unit_rows
from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import DECISIVE, FALSE_ALARM, PROBABLY_WRONG, Evidence
from hil.core.sounder import Alert

ORDER, NEEDS_PATTERNS = 10, False

_IN_A_BURST = Alert(
    "beams-did-not-step",
    "Every slot of the burst came from the same beam, so the array did not step. Its chips need "
    'a load pulse and SPI clocks in every slot: see "Burst sweeps" in docs/hardware.md, or set '
    'sweep = "stepped".',
)
_STEPPED = Alert(
    "beams-did-not-step",
    "Every beam gave the same signal, so the array does not follow its commands, or the signal "
    "leaks past it. Run `hil doctor`.",
)
_DRIFT = 0.1
"""The share of a steady signal's energy that may drift from slot to slot."""


def diagnose(evidence: Evidence) -> Finding | None:
    """A constant must explain decisively more than any path, and leave only noise and drift."""
    seen = evidence.soundings
    if not seen.coherent or len(np.unique(unit_rows(seen.beams).round(6), axis=0)) < 4:
        return None
    same = np.ones(seen.y.shape[-1]) if seen.dwells is None else np.sqrt(seen.dwells)
    still = np.sum(np.abs(seen.pairs @ same) ** 2) / (same @ same)
    left, freedom = np.vdot(seen.y, seen.y).real - still, seen.y.size - len(seen.pairs)
    if left > special.gammainccinv(freedom, FALSE_ALARM) + _DRIFT * still:
        return None
    if still - profile(seen, None, 1.0).max() < DECISIVE * max(left / freedom, 1):
        return None
    alert = _STEPPED if evidence.conditions.beam_change_slots else _IN_A_BURST
    return Finding(alert, PROBABLY_WRONG, evidence.sector_deg, keeps_paths=False)
