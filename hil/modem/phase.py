"""The common phase of each OFDM symbol, under phase noise."""

import numpy as np
from scipy.linalg import solveh_banded

from hil.ndarrays import Complex, Real

_LEAST_STEP_VARIANCE = 1e-6  # rad^2 a slot, a linewidth of about 0.01 Hz


def smoothed_phases(guess_rad: Real, matches: Complex, sync_every: int) -> Real:
    """Return the likeliest random walk through each slot's measured phase: a Wiener smoother.

    A slot's phase is its guess plus the angle of its match, whose magnitude is the SNR of its
    pilots. The first slot and each `sync_every` after it are syncs, which show how fast it walks.
    """
    measured = guess_rad + np.angle(matches)
    weights = 2 * np.abs(matches) + 1e-6
    steps = np.diff(measured[::sync_every])
    walked = np.mean(steps**2) - 2 / np.mean(weights[::sync_every])
    stiffness = 1 / max(walked / sync_every, _LEAST_STEP_VARIANCE)
    bands = np.array([np.full(len(weights), -stiffness), weights + 2 * stiffness])
    bands[1, [0, -1]] -= stiffness
    phases: Real = solveh_banded(bands, weights * measured, check_finite=False)
    return phases
