"""Follow the carrier's phase from sync to sync: a refined CFO, and the wander about it."""

import numpy as np

from hil.ndarrays import Complex, Real
from hil.waveform.symbols import phasors


def follow_phase(gains: Complex, times: Real, cycles: float) -> tuple[float, Real]:
    """Refine the offset from (syncs, pairs) gains; return it and each sync's leftover cycles."""
    gains = gains * phasors(-cycles * times)[:, None]
    step = np.angle(np.vdot(gains[:-1], gains[1:])) / (2 * np.pi * (times[1] - times[0]))
    gains *= phasors(-step * times)[:, None]
    steps = np.angle((gains[1:] * gains[:-1].conj()).sum(axis=1)) / (2 * np.pi)
    wander = np.concatenate([[0.0], np.cumsum(steps)])
    slope = wander @ times / (times @ times)
    return float(cycles + step + slope), wander - wander.mean() - slope * times


def follow_faint_phase(
    gains: Complex, times: Real, cycles: float, together: int
) -> tuple[float, Real]:
    """As `follow_phase`, but each sync's phase is that of so many around it `together`."""
    if together > len(times) / 2:
        return cycles, np.zeros(len(times))
    running = np.cumsum(gains * phasors(-cycles * times)[:, None], axis=0, dtype=complex)
    running = np.vstack([np.zeros_like(running[0]), running])
    smooth = running[together:] - running[:-together]
    polarization = np.linalg.eigh(smooth.T @ smooth.conj())[1][:, -1]
    centres = (times[together - 1 :] + times[: len(smooth)]) / 2
    phases = np.unwrap(np.angle(smooth @ polarization.conj())) / (2 * np.pi)
    slope = phases @ centres / (centres @ centres)
    wander = np.interp(times, centres, phases - slope * centres)
    return float(cycles + slope), wander - wander.mean()
