"""What the soundings say is wrong with a result.

Each module here is found where it stands, and has

- `ORDER`: a cause comes before the symptoms that it would explain, and only the first is named;
- `diagnose(evidence)`, a pure function that returns a `Finding` or None;
- perhaps `verify(evidence, round)`, which returns a `Verification` while it cannot decide.

A warning's text holds no figure that varies, so that a long run can count each once. What a bench's
own captures say of it is in `hil.station.diagnostics`.
"""

import math
import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert
from hil.ndarrays import Complex

LOST_GAIN = (
    "Gain is also lost to an array that is uncalibrated, miswired or partly dead, to a wrong "
    "array.spacing_wavelengths, and to a receiver outside array.sector_deg."
)
"""Near the noise, these faults show only as a weaker link."""

UNSURE, EVEN = 0.12, 0.5
"""Probabilities of a miss: just too high for a result to be sure, and as likely as not."""


class Finding(NamedTuple):
    alert: Alert | None
    """None for a fault that is possible, but not likely enough to be named."""
    miss_probability: float = 0.0
    """The least that it leaves."""
    angles_deg: Sequence[float] = ()
    """The interval must hold these."""
    keeps_paths: bool = True
    """If not, the paths that were fitted mean nothing."""
    like_phase_noise: bool = False
    """A carrier that wanders between the syncs of a burst looks the same."""


class Verification(NamedTuple):
    beams: Complex
    soundings: float
    """What each of them should get."""
    most: float = math.inf
    """What the question is worth, in soundings."""


def diagnose(evidence: Evidence, spoiling: list[Alert]) -> list[Finding]:
    """`spoiling` has the sounder's own alerts that would explain whatever looks wrong."""
    findings = []
    for diagnostic in _diagnostics(evidence.seen.array.patterns_known):
        if finding := diagnostic.diagnose(evidence):
            findings.append(finding)
            if finding.alert:
                break
    seems_wrong = any(each.alert and not each.keeps_paths for each in findings)
    if causes := [alert for alert in spoiling if alert.is_certain or seems_wrong]:
        miss = EVEN if seems_wrong else UNSURE
        return [Finding(cause, miss, evidence.sector_deg, keeps_paths=False) for cause in causes]
    return findings


def verification(evidence: Evidence, number: int, budget: int) -> Complex | None:
    """Return the rows of round `number`, from 0, if any would help. Equal rows are a dwell."""
    if not evidence.seen.array.patterns_known:
        return None
    for diagnostic in _diagnostics(True):
        if hasattr(diagnostic, "verify") and (wanted := diagnostic.verify(evidence, number)):
            most = int(min(budget, wanted.most))
            beams: Complex = wanted.beams[:most]
            return (
                beams.repeat(math.ceil(min(wanted.soundings, most // len(beams))), 0)
                if most
                else None
            )
    return None


@cache
def _diagnostics(patterns_known: bool) -> list[ModuleType]:
    """Without patterns there are no paths, so only modules that say `NEEDS_PATTERNS = False`."""
    modules = [import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    able = (each for each in modules if patterns_known or not getattr(each, "NEEDS_PATTERNS", True))
    return sorted(able, key=lambda module: module.ORDER)
