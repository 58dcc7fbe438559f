"""Equal-gain weights on a phase grid. Code k is a phase of 2 pi k / 2**phase_bits."""

import math
from functools import lru_cache

import numpy as np

from hil.ndarrays import Complex, Ints

DEFAULT_PHASE_BITS = 6


def phase_codes(weights: Complex, phase_bits: int = DEFAULT_PHASE_BITS) -> Ints:
    """Return the code nearest in phase to each weight."""
    return _signed_codes(weights, phase_bits) % (1 << phase_bits)


def weights_of(codes: Ints, phase_bits: int = DEFAULT_PHASE_BITS) -> Complex:
    """Return the weights that (..., elements) codes set, with unit norm on the last axis."""
    return _phasors(phase_bits, codes.shape[-1])[codes]


def quantise(weights: Complex, phase_bits: int = DEFAULT_PHASE_BITS) -> Complex:
    """Return the nearest beam that the phase shifters can make."""
    return weights_of(_signed_codes(weights, phase_bits), phase_bits)


def _signed_codes(weights: Complex, phase_bits: int) -> Ints:
    """Return codes to either side of zero. A negative one indexes the same state from the end."""
    steps = np.arctan2(weights.imag, weights.real) * ((1 << phase_bits) / math.tau)
    codes: Ints = np.rint(steps).astype(np.int64)
    return codes


@lru_cache(maxsize=64)
def _phasors(phase_bits: int, elements: int) -> Complex:
    states = 1 << phase_bits
    phasors: Complex = np.exp(2j * np.pi * np.arange(states) / states) / np.sqrt(elements)
    return phasors
