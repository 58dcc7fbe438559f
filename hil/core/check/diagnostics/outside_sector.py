"""A path outside the sector explains the soundings decisively better than any inside it."""

from hil.alignment.scalars import TINY
from hil.core.check.diagnostics import UNSURE, Finding, Verification
from hil.core.check.diagnostics.grating_lobe import twin_in_sector
from hil.core.check.evidence import DECISIVE, DETECTION_ENERGY, PROBABLY_WRONG, Evidence
from hil.core.sounder import Alert

ORDER = 40

_ALERT = Alert(
    "outside-sector",
    "The strongest path seems to lie outside the sector, where no beam is aimed. Widen "
    "array.sector_deg (on a panel also array.elevation_sector_deg), or turn the array. If the "
    "receiver is inside it, array.spacing_wavelengths is too small for this array and carrier.",
)


def diagnose(evidence: Evidence) -> Finding | None:
    if not (_seems_outside(evidence) and _is_decisive(evidence)):
        return None
    direction = evidence.paths[0].direction
    miss = UNSURE if evidence.serves(evidence.beam, direction, 0.5) else PROBABLY_WRONG
    return Finding(_ALERT, miss, evidence.around_deg(direction), keeps_paths=False)


def verify(evidence: Evidence, number: int) -> Verification | None:
    """Side lobes alone can suggest a strong path anywhere, so it takes a beam that is aimed."""
    if not _seems_outside(evidence):
        return None
    path, seen = evidence.paths[0], evidence.scene.captures.seen
    if seen.lit(path.direction[None])[0] > seen.array.peak_power() / 2 and _is_decisive(evidence):
        return None
    return Verification(path.beam[None], DETECTION_ENERGY / (path.energy + TINY))


def _seems_outside(evidence: Evidence) -> bool:
    direction = evidence.paths[0].direction
    return evidence.is_outside(direction) and twin_in_sector(evidence.seen.array, direction) is None


def _is_decisive(evidence: Evidence) -> bool:
    return evidence.direct.leftover.gain_over(evidence.in_sector.leftover.energy) > DECISIVE
