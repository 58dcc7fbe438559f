"""Random phases and noise in single precision, where NumPy's sine and logarithm are vectorised."""

import math

import numpy as np
from numpy.typing import NDArray

from hil.ndarrays import Complex


def random_phasors(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Return values of magnitude 1 and uniform phase."""
    return _with_random_phase(rng, np.ones(shape, dtype=np.float32))


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Return circular normal noise of variance 1: its power is exponential, its phase uniform."""
    power = -np.log(_uniform(rng, shape))
    return _with_random_phase(rng, np.sqrt(power, out=power))


def _with_random_phase(rng: np.random.Generator, magnitude: NDArray[np.float32]) -> Complex:
    phase = _uniform(rng, magnitude.shape)
    phase *= 2 * math.pi
    values = np.empty(magnitude.shape, dtype=np.complex64)
    np.multiply(magnitude, np.cos(phase), out=values.real)
    np.multiply(magnitude, np.sin(phase, out=phase), out=values.imag)
    return values


def _uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return values above 0 and up to 1. They take 32 bits each, to reach far into the tail."""
    count = math.prod(shape)
    words = rng.integers(2**64, size=(count + 1) // 2, dtype=np.uint64).view(np.uint32)
    uniform = words[:count].reshape(shape).astype(np.float32)
    uniform += 0.5
    uniform *= 2.0**-32
    return uniform
