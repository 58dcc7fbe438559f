"""Real weights give a direction and its mirror image conjugate gains, which only a phase can part.

That follows from the beams that were sent, so it has no false alarm.
"""

import numpy as np

from hil.alignment.confidence.posterior import LOBE_RAD, turn_rad
from hil.beams import ArrayModel
from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert
from hil.ndarrays import Real

ORDER = 65


def diagnose(evidence: Evidence) -> Finding | None:
    seen, array, direction = evidence.seen, evidence.seen.array, evidence.posterior.direction
    beams = np.vstack([seen.beams, evidence.beam])
    for end, name in enumerate(("angle_deg", "rx_angle_deg")[: len(array.end_models)]):
        both = np.stack([direction, mirror_image(array, direction, end)])
        here, there = np.abs(array.beam_gains(beams, both))
        if seen.coherent or evidence.is_outside(both[1]) or not np.allclose(here, there, atol=1e-6):
            continue
        if turn_rad(array, *both) < LOBE_RAD / 2:  # near broadside they are one lobe
            return Finding(None, angles_deg=array.angles_of(both).angle_deg.tolist())
        angle_deg = abs(getattr(array.angles_of(direction), name))
        alert = Alert(
            "mirror-lobe",
            f"{name} may be {angle_deg:+.0f} or {-angle_deg:+.0f} degrees, and an elevation of "
            "either sign: beams of 1-bit phases have a mirror image, and without the carrier phase "
            "the two cannot be told apart. The beam serves both. For one angle, use more phase "
            "levels or locked clocks.",
        )
        return Finding(alert, angles_deg=evidence.around_deg(*both))
    return None


def mirror_image(array: ArrayModel, direction: Real, end: int = 0) -> Real:
    """Return where a path seems to lie if the elements at that end are numbered backward."""
    is_transmitter = np.arange(len(direction)) < len(array.end_models[0].factors)
    return np.where(is_transmitter == (end == 0), -direction, direction)
