"""One transmit polarization sees the path, and the other its mirror image."""

from dataclasses import replace

import numpy as np

from hil.alignment.estimators.likelihood import profile
from hil.alignment.scalars import TINY
from hil.core.check.diagnostics import UNSURE, Finding, Verification
from hil.core.check.diagnostics.mirror_lobe import mirror_image
from hil.core.check.evidence import DECISIVE, DETECTION_ENERGY, Evidence
from hil.core.sounder import Alert

ORDER = 70

_ALERT = Alert(
    "element-map",
    "The two polarizations see the path at opposite angles, so the elements of one are numbered "
    "in reverse, and the angle may have the wrong sign. Reverse array.element_map_v or "
    "array.element_map_h.",
)
_ABSENT = 0.15
"""A polarization with less than this share of the other's power does not see that path."""


def diagnose(evidence: Evidence) -> Finding | None:
    seen, direction = evidence.scene.captures.seen, evidence.paths[0].direction
    if seen.y.shape[-2] < 2:
        return None
    both = np.stack([direction, mirror_image(seen.array, direction)])
    fits = [profile(replace(seen, y=seen.y[:, [sent]]), both, 1.0) for sent in (0, 1)]
    (other_here, other_there), (here, there) = sorted(fits, key=lambda fit: fit[0])
    lit_here, lit_there = seen.lit(both)
    is_found = (
        other_there - other_here > DECISIVE
        and other_there * lit_here > _ABSENT * here * lit_there
        and other_here < _ABSENT * here + DECISIVE / 2
        and there < _ABSENT * other_there + DECISIVE / 2
    )
    return (
        Finding(_ALERT, UNSURE, evidence.around_deg(*both), like_phase_noise=True)
        if is_found
        else None
    )


def verify(evidence: Evidence, number: int) -> Verification | None:
    """A path that one polarization lacks may have it in its mirror image, if that is still dark."""
    seen, path = evidence.scene.captures.seen, evidence.paths[0]
    if seen.y.shape[:2] != (2, 2) or not evidence.has_signal:
        return None
    sent = np.sum(np.abs(evidence.scene.through(path.beam[None]).reshape(2, 2)) ** 2, axis=0)
    mirror, soundings = (
        mirror_image(seen.array, path.direction),
        DETECTION_ENERGY / (path.energy + TINY),
    )
    is_lit = seen.lit(mirror[None])[0] > 3 * soundings * seen.array.peak_power()
    if is_lit or sent.min() > _ABSENT * sent.sum():
        return None
    return Verification(
        seen.array.beams_toward(mirror[None], evidence.conditions.phase_bits), soundings
    )
