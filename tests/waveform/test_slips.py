import numpy as np
import pytest

from hil.waveform.dropped_samples import has_dropped_samples

CAPTURES = 200


def slip_rate(syncs, energy, wander_rad2=0.0, kept=1.0):
    """The carrier's phase is a random walk, and the syncs after the share `kept` are lost."""
    rng, found = np.random.default_rng(0), 0
    for _ in range(CAPTURES):
        phase_rad = np.cumsum(rng.normal(scale=np.sqrt(wander_rad2 / syncs), size=syncs))
        gains = np.sqrt(energy / syncs) * np.outer(np.exp(1j * phase_rad), [0.6, 0.8j])
        gains[int(kept * syncs) :] = 0
        noise = rng.normal(scale=0.5**0.5, size=(syncs, 2, 2)) @ [1, 1j]
        found += has_dropped_samples(gains + noise, 1.0)
    return found / CAPTURES


@pytest.mark.parametrize(("syncs", "energy"), [(8, 400), (16, 100), (400, 300)])
def test_missing_syncs_are_a_slip_and_a_wandering_carrier_is_not(syncs, energy):
    # Three standard errors of a rate of 2% are 3%.
    assert slip_rate(syncs, energy, kept=0.6) >= 0.95
    assert slip_rate(syncs, energy, wander_rad2=8.5) <= 0.05  # 20 Hz over the longest capture
