"""Another direction of the sector has the same response. Geometry has no false alarm."""

import numpy as np

from hil.alignment.confidence.posterior import LOBE_RAD, turn_rad
from hil.alignment.grid import peak
from hil.beams import ArrayModel
from hil.beams.directions import unit_rows
from hil.core.check.diagnostics import Finding
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert
from hil.ndarrays import Real

ORDER = 80

_LIKENESS = 0.95
"""As much as the sector's edge may cut off a lobe that still serves as well."""


def diagnose(evidence: Evidence) -> Finding | None:
    array, direction = evidence.seen.array, evidence.posterior.direction
    if (twin := twin_in_sector(array, direction)) is None:
        return None
    low_deg, high_deg = sorted(array.angles_of(np.stack([direction, twin])).angle_deg)
    alert = Alert(
        "grating-lobe",
        f"Paths from {high_deg:+.0f} and {low_deg:+.0f} degrees cannot be told apart, because "
        "elements more than half a wavelength apart have grating lobes. The beam serves both. For "
        "one angle, narrow array.sector_deg, or check array.spacing_wavelengths.",
    )
    return Finding(alert, angles_deg=evidence.around_deg(direction, twin))


def twin_in_sector(array: ArrayModel, direction: Real) -> Real | None:
    """Return another direction toward which every beam has the same gain, if there is one."""
    if not array.phases_known:
        return None
    response = array.response_toward(direction)
    is_apart = turn_rad(array, array.space.grid, direction) > LOBE_RAD
    twin = peak(np.abs(array.beam_gains(response.conj()[None])[:, 0]) ** 2 * is_apart, array.space)
    both = unit_rows(array.expanded(np.stack([response, array.response_toward(twin)])))
    is_twin = abs(np.vdot(*both)) ** 2 > _LIKENESS and turn_rad(array, twin, direction) > LOBE_RAD
    return twin if is_twin else None
