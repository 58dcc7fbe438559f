"""Sets of beams, one a row. Every beam has equal gains, unit norm and quantised phases."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hil.beams.models import ArrayModel, CalibratedArray, IdealArray
from hil.beams.quantiser import DEFAULT_PHASE_BITS, quantise
from hil.ndarrays import Complex, Real


def sector_sines(array: ArrayModel, count: int) -> Real:
    """Return the centres of `count` cells that split the sector evenly in sine."""
    low, high = array.sine_range
    return low + (np.arange(count) + 0.5) * ((high - low) / count)


def steering_beams(
    array: ArrayModel, sines: ArrayLike, phase_bits: int = DEFAULT_PHASE_BITS
) -> Complex:
    """Return the beam with the most gain toward each sine: (..., elements)."""
    return quantise(array.response(sines).conj(), phase_bits)


@lru_cache(maxsize=32)
def sweep_beams(array: ArrayModel, soundings: int, phase_bits: int = DEFAULT_PHASE_BITS) -> Complex:
    """Return the (soundings, elements) beams of an open-loop sweep, read-only.

    A line array gets DFT beams: element n of beam l has phase 2 pi l n / soundings. They mean
    nothing on an array of another shape, so that gets beams steered evenly over its sector.
    """
    if isinstance(array, IdealArray | CalibratedArray):
        cycles = np.outer(np.arange(soundings), np.arange(array.elements)) / soundings
        beams = quantise(np.exp(2j * np.pi * cycles) * array.response(0.0).conj(), phase_bits)
    else:
        beams = steering_beams(array, sector_sines(array, soundings), phase_bits)
    beams.flags.writeable = False
    return beams


@lru_cache(maxsize=32)
def wide_beams(array: ArrayModel, phase_bits: int = DEFAULT_PHASE_BITS) -> Complex:
    """Return two beams that cover the whole sector, read-only.

    The first has a gain within about 2 dB of 1 everywhere. The second fills in its ripple.
    """
    response = array.response(sector_sines(array, 4 * array.elements)).astype(np.complex64)
    first = _shaped_beam(array, response, np.ones(len(response)), phase_bits)
    ripple = np.abs(response @ first) ** 2
    second = _shaped_beam(array, response, np.maximum(2 * ripple.mean() - ripple, 0), phase_bits)
    beams = np.stack([first, second])
    beams.flags.writeable = False
    return beams


def _shaped_beam(array: ArrayModel, response: Complex, wanted: Real, phase_bits: int) -> Complex:
    """Descend toward a wanted gain pattern from a dozen chirps, which defocus a line array."""
    from_centre = np.arange(array.elements) - (array.elements - 1) / 2
    curvatures = np.linspace(0.5, 1.5, 12)[:, None] * np.pi / array.elements
    phases = curvatures * from_centre**2 - np.angle(array.response(0.0))
    velocity = np.zeros_like(phases)
    for _ in range(200):
        beams = (np.exp(1j * phases) / np.sqrt(array.elements)).astype(np.complex64)
        field = beams @ response.T
        # A floor under both gains keeps the pull of a deep null finite.
        pull = field * (1 - (wanted + 0.1) / (np.abs(field) ** 2 + 0.1)).astype(np.float32)
        velocity = 0.9 * velocity + 0.03 * np.imag(beams * (pull.conj() @ response))
        phases += velocity
    candidates = quantise(np.exp(1j * phases), phase_bits)
    shortfalls = (wanted - np.abs(candidates @ response.T) ** 2).max(axis=1)
    beam: Complex = candidates[shortfalls.argmin()]
    return beam
