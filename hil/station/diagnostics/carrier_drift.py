"""A carrier frequency offset (CFO) that keeps moving, as a radio's does while it warms up."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception
from hil.station.link_state import WANDER_HZ

_FALSE_ALARM = 1e-3
_PHASE_NOISE_RAD = 0.1
_PRIOR_CAPTURES = 4
"""A carrier is expected to stray by that much within a capture, as firmly as so many would show."""


def diagnose(reception: Reception) -> Iterator[Alert]:
    """Fit a line to the captures' CFOs in turn, and test its slope against their scatter."""
    detected = [
        (
            turn,
            each.offset_hz,
            each.offset_error_hz * math.hypot(1, _PHASE_NOISE_RAD / each.phase_error_rad),
        )
        for turn, each in enumerate(reception.readings)
        if each.heard and not each.slipped
    ]
    if not (reception.link and reception.link.runs_free) or len(detected) < 2:
        return
    acquired = -1, reception.link.clocks.offset_hz, reception.link.clocks.offset_reach_hz / 3
    turns, offsets_hz, errors_hz = np.transpose([acquired, *detected])
    line, covariance = np.polyfit(turns, offsets_hz, 1, w=1 / errors_hz, cov="unscaled")
    misfit = np.sum(((offsets_hz - np.polyval(line, turns)) / errors_hz) ** 2)
    freedom = len(turns) - 2 + _PRIOR_CAPTURES
    error = math.sqrt(covariance[0, 0] * (misfit + _PRIOR_CAPTURES) / freedom)
    least = max(special.stdtrit(freedom, 1 - _FALSE_ALARM / 2) * error, WANDER_HZ / np.ptp(turns))
    if abs(line[0]) > least:
        yield Alert(
            "carrier-drift",
            "The carrier frequency offset moved steadily during the run. The receiver followed it, "
            "but may lose a faint link. Let the radios warm up, or give them one reference.",
        )
