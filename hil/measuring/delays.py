"""The few delays at which a channel has energy, and what they say of it at the carrier.

A response read at one frequency has the noise of every delay in the CIR, some 18 dB more than a
path has. Keeping only the delays that stand clear of the noise takes that back. Each row has gains
of its own, so nothing is assumed of the array.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hil.ndarrays import Complex, Real
from hil.waveform.sync import power

_FALSE_ALARM = 0.01
_STEP = 0.125  # samples; what a path between two steps leaves is taken up by the next delay
_MOST_DELAYS = 24
_LEAST_NEW = 1e-3  # of a delay's response, beyond what the earlier ones span
_DYNAMIC_RANGE = 1e-5


@dataclass(frozen=True, eq=False)
class DelayFit:
    delays: Real
    """(components,), in samples, the strongest first."""
    basis: Complex
    """(frequencies, components): orthonormal, and spans the responses of those delays."""
    kept: Real
    """(components,): the Wiener filter's gain on each."""
    at_carrier: Complex
    """(components,): each one's value in the middle of the band."""

    def coefficients(self, response: Complex) -> Complex:
        return response @ self.basis.conj() * self.kept

    def denoised(self, response: Complex) -> Complex:
        return self.coefficients(response) @ self.basis.T

    def carrier(self, response: Complex) -> Complex:
        """Return the sum of all paths, which is the narrowband channel."""
        return self.coefficients(response) @ self.at_carrier

    @property
    def noise_gain(self) -> float:
        """The error of `carrier`, in variances of one tap: about the number of paths."""
        return float(len(self.basis) * self.kept @ power(self.at_carrier))


def fit_delays(response: Complex, variance: Real, cycles: Real, reach: float) -> DelayFit:
    """Choose delays by orthogonal least squares, until what is left could be noise.

    `response` is (..., frequencies), and `variance` that of one tap of each row's CIR.
    """
    rows = (response / np.sqrt(variance * len(cycles))[..., None]).reshape(-1, len(cycles))
    grid = np.arange(-reach, reach + _STEP / 2, _STEP)
    # The last entry is the carrier. It takes no part in the fit, but follows each step of it.
    atoms = np.exp(-2j * np.pi * np.outer(grid, np.append(cycles, 0))) / np.sqrt(len(cycles))
    gram = rows.T @ rows.conj() if len(rows) > len(cycles) else None
    matches = atoms[:, :-1].conj() @ (rows.T if gram is None else _square_root(gram))
    clear = special.gammainccinv(len(rows), _FALSE_ALARM / (4 * reach))
    delays: list[float] = []
    chosen, energies = [], [0.0]
    while len(delays) < _MOST_DELAYS:
        norms = power(atoms[:, :-1]).sum(axis=1)
        gained = power(matches).sum(axis=1) / np.where(norms > _LEAST_NEW, norms, np.inf)
        best = int(gained.argmax())
        if delays and gained[best] < max(clear, _DYNAMIC_RANGE * max(energies)):
            break
        unit = atoms[best] / np.sqrt(norms[best])
        overlaps = atoms[:, :-1] @ unit[:-1].conj()
        matches -= np.outer(overlaps.conj(), matches[best] / np.sqrt(norms[best]))
        atoms -= np.outer(overlaps, unit)
        delays.append(grid[best])
        chosen.append(unit)
        energies.append(float(gained[best]))
    kept = 1 - len(rows) / np.maximum(energies[1:], len(rows))
    units = np.transpose(chosen)
    return DelayFit(np.array(delays), units[:-1], kept, units[-1])


def delay_spread(denoised: Complex, cycles: Real, delays: Real, least: float) -> float:
    """Return the RMS delay spread of (..., frequencies) responses that are sums over `delays`.

    The moments of a power delay profile are those of the response's slope along frequency, so the
    width of the band adds nothing, and paths that it cannot resolve still count. Delays with
    under `least` of the strongest's energy do not: far out, a little noise would outweigh all.
    """
    atoms = np.exp(-2j * np.pi * np.outer(delays, cycles))
    rows = denoised.reshape(-1, len(cycles))
    energies = power(rows @ np.linalg.qr(atoms.T)[0].conj()).sum(axis=0)
    counts = ~(energies < least * energies.max())
    gains = rows @ np.linalg.pinv(atoms[counts])
    plain, weighted = gains @ atoms[counts], gains * delays[counts] @ atoms[counts]
    energy = power(plain).sum() + 1e-300
    mean, square = np.vdot(plain, weighted).real / energy, power(weighted).sum() / energy
    return float(np.sqrt(np.maximum(square - mean**2, 0)))


def _square_root(gram: Complex) -> Complex:
    """Return as few columns as frequencies, with the same energy at every delay as all the rows."""
    values, vectors = np.linalg.eigh(gram)
    root: Complex = vectors * np.sqrt(values.clip(0))
    return root
