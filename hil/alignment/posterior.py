"""What the soundings leave open about the direction."""

import numpy as np

from hil.alignment.likelihood import fine_sines, profile
from hil.alignment.observation import Observation
from hil.alignment.result import Confidence
from hil.ndarrays import Complex


def confidence(seen: Observation, weights: Complex) -> Confidence:
    sines = np.linspace(*seen.array.sine_range, 4 * len(fine_sines(seen.array)))
    fit = profile(seen, sines)
    mass = np.exp(fit - fit.max(axis=-1, keepdims=True))
    mass /= mass.sum(axis=-1, keepdims=True)
    below = mass.cumsum(axis=-1)
    low, high = (np.degrees(np.arcsin(sines[(below > p).argmax(axis=-1)])) for p in (0.025, 0.975))
    response = seen.array.response(sines)
    best = np.abs(response).sum(axis=-1) ** 2 / seen.array.elements
    missed = np.abs(weights @ response.T) ** 2 < best / 2
    linked = fit.max(axis=-1) > 16 + (0 if seen.coherent else seen.y.shape[-1] / 2)
    return Confidence(low, high, np.sum(mass * missed, axis=-1), linked)
