"""Solve for the channel from captures that each have a carrier phase and a timing of their own.

Capture k of pair p is

    Y[k, p, f] = exp(j phi[k] - 2j pi f tau[k]) sum over c of X[k, p, c] H[p, c, f] + noise.

Given every phi and tau, H is a linear least-squares fit. Given H, each phi and tau is the peak of a
cross-correlation. The two steps alternate, and no array model enters either.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hil.ndarrays import Complex, Real
from hil.waveform.response import impulse_response
from hil.waveform.sync import power

_RIDGE = 1e-7  # of a capture's weight: leaves a column that was never sounded at 0
_SHIFT_STEP = 0.5  # samples
_SETTLED = 1e-5  # the share of the energy that a further pass would move
_MOST_PASSES = 60
_PROJECTIONS = 50
_STARTS = 4
_GOOD_FIT = 0.02  # of the energy, left over beyond the noise; a wrong minimum leaves 0.1 or more


@dataclass(frozen=True, eq=False)
class Captures:
    columns: Complex
    """X: (pairs, captures, columns)."""
    response: Complex
    """Y: (pairs, captures, frequencies), with whatever phase and timing has been undone so far."""
    variance: Real
    """(captures,): of the noise in one tap of a CIR."""
    cycles: Real

    @cached_property
    def covariance(self) -> Complex:
        """(pairs, columns, columns): of the error in one tap of `channel`."""
        information = self._weighted @ self.columns
        ridge = _RIDGE / self.variance.min() * np.eye(information.shape[-1])
        return np.linalg.inv(information + ridge)

    @cached_property
    def channel(self) -> Complex:
        """H: (pairs, columns, frequencies)."""
        return self.covariance @ (self._weighted @ self.response)

    @cached_property
    def leverage(self) -> Real:
        """(pairs, captures): near 1 where no other capture tells what this one should hold."""
        return self.predicted_variance(self.columns) / self.variance

    def predicted_variance(self, columns: Complex) -> Real:
        variance: Real = np.vecdot(columns, columns @ self.covariance).real
        return variance

    def joined(self, later: "Captures") -> "Captures":
        """Add captures, each turned and shifted onto what the earlier ones predict of it."""
        doubt = self.predicted_variance(later.columns) + later.variance
        expected = later.columns @ self.channel / doubt[..., None]
        return self.beside(replace(later, response=_aligned(later.response, expected, self.cycles)))

    def beside(self, later: "Captures") -> "Captures":
        """Add captures as they are."""
        return Captures(
            np.hstack([self.columns, later.columns]),
            np.hstack([self.response, later.response]),
            np.hstack([self.variance, later.variance]),
            self.cycles,
        )

    def settled(self) -> Self:
        """Align each capture with what all the others predict of it, until none moves."""
        response, solver = self.response, self.covariance @ self._weighted
        for _ in range(_MOST_PASSES):
            # Without its own share in the fit, a capture cannot hold on to a wrong alignment.
            expected = self.columns @ (solver @ response) - self.leverage[..., None] * response
            response, before = _aligned(response, expected, self.cycles), response
            if power(response - before).sum() <= _SETTLED * power(before).sum():
                break
        return replace(self, response=response)

    def retrieved(self) -> Self:
        """Align captures that share no reference, starting from their magnitudes alone.

        This is phase retrieval, and takes about five captures a column.
        """
        strongest = int(power(self.response).sum(axis=(1, 2)).argmax())
        peaks = self.response[strongest].mean(axis=-1)  # each is timed by its strongest path
        tries = []
        for start in range(_STARTS):
            phases = _retrieved_phases(self.columns[strongest], np.abs(peaks), start)
            turns = np.exp(1j * (phases - np.angle(peaks)))
            tries.append(replace(self, response=self.response * turns[:, None]).settled())
            if (
                tries[-1].misfit(np.full((len(self.cycles), 1), len(self.cycles) ** -0.5))
                < _GOOD_FIT
            ):
                break
        return min(tries, key=lambda each: float(power(each._residual).sum()))

    def misfit(self, basis: Complex) -> float:
        """Return the share of the energy by which captures disagree, beyond their noise.

        It is judged within `basis`: orthonormal (frequencies, components) that hold the signal.
        """
        checked = 1 - self.leverage
        noise = checked * self.variance * basis.size
        left = power(self._residual @ basis.conj()).sum() - noise.sum()
        spread = np.sqrt(np.square(noise).sum() / basis.shape[1])
        energy = (checked * power(self.response @ basis.conj()).sum(axis=-1)).sum()
        return float(left / energy) if left > 4 * spread else 0.0

    def phase_error(self, basis: Complex) -> float:
        """Return the share of the channel's energy that errors in phi put in the wrong place."""
        energy = power(self.columns @ (self.channel @ basis.conj())).sum(axis=-1) / len(basis)
        reference = ((1 - self.leverage) * energy).sum(axis=0) / self.variance
        carried = (self.leverage * energy).sum(axis=0)
        return float((carried / (2 * reference + 0.5)).sum() / max(carried.sum(), 1e-300))

    @cached_property
    def _weighted(self) -> Complex:
        return self.columns.conj().mT / self.variance

    @cached_property
    def _residual(self) -> Complex:
        return self.response - self.columns @ self.channel


def best_shifts(cross: Complex, cycles: Real) -> Real:
    """Return the delay at which each (..., frequencies) cross-spectrum's correlation peaks."""
    reach = 0.5 / (cycles[1] - cycles[0])
    grid = np.arange(-reach, reach, _SHIFT_STEP)
    shifts: Real = grid[power(impulse_response(cross, cycles, grid)).argmax(axis=-1)]
    rate = 2j * np.pi * cycles
    for _ in range(2):  # Newton's method on the squared magnitude
        terms = cross * np.exp(rate * shifts[..., None])
        value, slope, bend = (terms @ rate**order for order in range(3))
        curvature = np.minimum((value.conj() * bend).real + power(slope), -1e-300)
        step = np.clip(
            (value.conj() * slope).real, curvature * _SHIFT_STEP, -curvature * _SHIFT_STEP
        )
        shifts = shifts - step / curvature
    return shifts


def advanced(response: Complex, cycles: Real, delays: Real | float) -> Complex:
    """Return (..., frequencies) with what was at `delays` moved to 0. The carrier is untouched."""
    shifted: Complex = response * np.exp(2j * np.pi * np.multiply.outer(delays, cycles))
    return shifted


def _aligned(response: Complex, expected: Complex, cycles: Real) -> Complex:
    """Turn and shift each of (pairs, captures, frequencies) to match `expected` best."""
    cross = (response * expected.conj()).sum(axis=0)
    shifts = best_shifts(cross, cycles)
    turns = np.exp(-1j * np.angle(advanced(cross, cycles, shifts).sum(axis=-1)))
    aligned: Complex = advanced(response, cycles, shifts) * turns[:, None]
    return aligned


def _retrieved_phases(columns: Complex, magnitudes: Real, start: int) -> Real:
    """Return phases for |columns @ h|, by alternating projections from a spectral estimate of h.

    The first `start` is the leading eigenvector, and each later one the next.
    """
    # A null says more of h than a peak does, so peaks are weighted less than in proportion.
    shares = magnitudes**2 / (np.mean(magnitudes**2) + 1e-300)
    weights = (shares - 1) / (shares + 0.5)
    vectors = np.linalg.eigh(columns.conj().T * weights @ columns)[1]
    outputs, inverse = columns @ vectors[:, -1 - start % len(vectors)], np.linalg.pinv(columns)
    for _ in range(_PROJECTIONS):
        outputs = columns @ (inverse @ (magnitudes * np.exp(1j * np.angle(outputs))))
    return np.asarray(np.angle(outputs))
