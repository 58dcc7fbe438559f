"""Each element's complex gain toward a still source, from soundings on equal-gain beams.

    z[l] = exp(j theta[l]) * (sum_n gains[n] * beams[l, n] + leak) + noise of variance 1

With a steady carrier, theta is one number for a whole sweep and the gains follow by least
squares. On free clocks every slot has its own, and finding the gains is phase retrieval.
Either way they are known only up to one common phase, which no beam depends on. What leaks past the
array is fitted as one more element, whose phase never changes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.beams import quantise
from hil.ndarrays import Complex, Flags, Real

DEAD_BELOW_DB = -12.0

_MOST_ITERATIONS = 300
_SETTLED = 1e-4

Sweep = tuple[Complex, Complex]
"""(receivers, soundings) outputs, and the (soundings, elements) beams that gave them."""


@dataclass(frozen=True, eq=False)
class ElementFit:
    gains: Complex
    """(elements,), in units of the noise."""
    error_deg: float
    """The standard error of a typical element's phase."""
    leak_db: float
    """What arrives past the array, over an average beam."""


def probing_beams(
    elements: int, blocks: int, phase_bits: float, rng: np.random.Generator
) -> Complex:
    """Return (blocks * elements, elements): DFT matrices, each behind a random phase mask.

    A block is orthogonal, which suits least squares. The masks make the magnitudes alone
    enough to fix the gains, and spread the power so that no slot clips or falls silent. Each beam
    has a common phase of its own, or a leak would pass for the first element.
    """
    turns = rng.random((blocks, 1, elements)) + rng.random((blocks, elements, 1))
    masks = np.exp(2j * np.pi * turns)
    return quantise((np.fft.fft(np.eye(elements)) * masks).reshape(-1, elements), phase_bits)


def fit_elements(sweeps: Sequence[Sweep], *, coherent: bool) -> ElementFit:
    """Fit the gains, and judge them by how well each half of the soundings agrees with the other.

    Unlike a residual, that also shows a wrong solution or a scene that moved.
    """
    outputs = np.concatenate([y for y, _ in sweeps], axis=1)
    combiner = np.linalg.eigh(outputs @ outputs.conj().T)[1][:, -1].conj()
    whole = [(combiner @ y, np.hstack([beams, np.abs(beams[:, :1])])) for y, beams in sweeps]
    early = [(z[: len(z) // 2], beams[: len(z) // 2]) for z, beams in whole]
    late = [(z[len(z) // 2 :], beams[len(z) // 2 :]) for z, beams in whole]
    solve: Callable[[list[Sweep]], Complex] = _least_squares if coherent else _phase_retrieval
    fitted, first, second = solve(whole), solve(early)[:-1], solve(late)[:-1]
    gains, leak = fitted[:-1], fitted[-1]

    agreement = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
    variance = (1 - agreement) / 4
    # With few elements the halves can agree by luck, but never by more than the noise allows.
    signal = max(float(np.mean(np.abs(combiner @ outputs) ** 2)) - 1, 1e-6)
    least_variance = len(gains) / (2 * outputs.shape[1] * signal)
    leak_db = 20 * math.log10(max(abs(leak) / np.linalg.norm(gains), 1e-9))
    return ElementFit(gains, math.degrees(math.sqrt(max(variance, least_variance))), leak_db)


def typical_magnitude(magnitudes: Real) -> Real:
    """Return the size of a working element along the last axis, even if most are dead."""
    strong = magnitudes >= magnitudes.max(axis=-1, keepdims=True) * 10 ** (DEAD_BELOW_DB / 20)
    typical: Real = np.nanmedian(np.where(strong, magnitudes, np.nan), axis=-1, keepdims=True)
    return typical


def find_dead(gains: Complex) -> Flags:
    """Flag the elements of (angles, polarizations, elements) gains that are weak throughout."""
    magnitudes = np.sqrt(np.mean(np.abs(gains) ** 2, axis=0))
    dead: Flags = magnitudes < typical_magnitude(magnitudes) * 10 ** (DEAD_BELOW_DB / 20)
    return dead


def in_phase_with(values: Complex, reference: Complex) -> Complex:
    """Turn each row by the common phase that brings it nearest to the reference's."""
    turned: Complex = values * np.exp(1j * np.angle(np.vecdot(values, reference)))[..., None]
    return turned


def _least_squares(sweeps: list[Sweep]) -> Complex:
    fits = np.array([np.linalg.lstsq(beams, z)[0] for z, beams in sweeps])
    sizes = [len(z) for z, _ in sweeps]
    gains: Complex = np.average(in_phase_with(fits, fits[np.argmax(sizes)]), axis=0, weights=sizes)
    return gains


def _phase_retrieval(sweeps: list[Sweep]) -> Complex:
    """Maximise the Rician likelihood of |z| by expectation-maximisation, from a spectral start."""
    from scipy.special import i0e, i1e

    magnitudes = np.abs(np.concatenate([z for z, _ in sweeps]))
    beams = np.concatenate([beams for _, beams in sweeps])
    power = np.mean(magnitudes**2)
    # The gains are nearly orthogonal to the beams that came out weak, so those count most.
    weights = 1 - 1 / (magnitudes**2 / power + 0.2 + 1 / power)
    start = np.linalg.eigh((beams.conj().T * weights) @ beams)[1][:, -1]
    gains: Complex = start * np.sqrt(power * beams.shape[1])
    inverse = np.linalg.solve(beams.conj().T @ beams, beams.conj().T)
    for _ in range(_MOST_ITERATIONS):
        field = beams @ gains
        certainty = 2 * magnitudes * np.abs(field)
        expected = magnitudes * np.exp(1j * np.angle(field)) * i1e(certainty) / i0e(certainty)
        gains, before = inverse @ expected, gains
        if np.linalg.norm(gains - before) < _SETTLED * np.linalg.norm(gains):
            break
    return gains
