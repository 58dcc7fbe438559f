"""The link's level and noise, from the syncs of the captures so far."""

import math
from collections.abc import Sequence

import numpy as np

from hil.ndarrays import Real
from hil.station.listening.listener import Captured, Listener

_MOST_SURPRISE = 4.0  # of the SNR toward a direction, over that of acquisition


def slot_snr_db(listener: Listener, directions: Real | None) -> float:
    """Return the paper's rho, for one slot, from the syncs or else from acquisition.

    The gain of the beams that carried the syncs is taken toward (1, axes) `directions`.
    """
    settings, beamformer = listener.settings, listener.steering.beamformer
    level = listener.link.total_level
    # A faint sync that went undetected had an unknown level. A strong one then had next to none.
    known = [it for it in listener.captures if it.reading.heard or settings.frame.has_strong_sync]
    if directions is not None and listener.has_detected:
        energy = sum(each.reading.sync_energy for each in known) * settings.frame.backoff
        gain = _total_gain(listener, known, directions) / len(listener.steering.outputs)
        # Toward a wrong direction the gain may be nil.
        most = _MOST_SURPRISE * max(level, loudest(listener) / beamformer.array.peak_power())
        level = min(energy / max(gain, 1e-9) / noise_variance(listener), most)
    # Each pair delivers rho / 4 on average: half the power, and |alpha|^2 = 1/2.
    rho = level / settings.frame.backoff * 4 / math.prod(settings.pairs)
    return 10 * math.log10(max(rho, 1e-6))


def swept_level(listener: Listener, captures: Sequence[Captured]) -> float:
    """Return `LinkState.total_level` from captures whose beams light the whole sector."""
    gain = _total_gain(listener, captures, None)
    return sum(each.sync_snr for each in captures) * len(listener.steering.outputs) / gain


def loudest(listener: Listener) -> float:
    return max((each.sync_snr for each in listener.captures), default=0.0)


def noise_variance(listener: Listener) -> float:
    measured = [each.reading.noise_variance for each in listener.captures]
    return float(np.mean(measured)) if measured else listener.link.noise_variance


def _total_gain(listener: Listener, captures: Sequence[Captured], toward: Real | None) -> float:
    """Return the sum of the beams' power gains, over the sector unless `toward` is given."""
    beams = np.array([each.request.beam for each in captures])
    gains = listener.steering.beamformer.array.beam_gains(beams, toward)
    return float(np.mean(np.abs(gains) ** 2, axis=0).sum())
