"""Gray-mapped square QAM with a mean power of 1.

I and Q each carry `depth` bits. Eight of those rails take `depth` bytes, one for each bit of the
Gray code, so that mapping and slicing work on whole bit planes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hil.errors import InputError
from hil.ndarrays import Bytes, Complex, Real


@dataclass(frozen=True)
class Modulation:
    name: str
    label: str
    depth: int

    @property
    def spacing(self) -> float:
        """Half the distance between neighbouring points."""
        return math.sqrt(1.5 / (4**self.depth - 1))

    @property
    def points(self) -> Complex:
        levels = self.spacing * np.arange(1 - 2**self.depth, 2**self.depth, 2)
        return np.ravel(levels[:, None] + 1j * levels)

    def symbols(self, data: Bytes) -> Complex:
        """Map (..., n) bytes to (..., 4 n / depth) symbols."""
        rails = np.zeros((), np.int8)
        for plane in reversed(range(self.depth)):
            signs = 2 * np.unpackbits(data[..., plane :: self.depth], axis=-1).view(np.int8) - 1
            rails = signs * (rails + 2 ** (self.depth - 1 - plane))
        return (rails * np.float32(self.spacing)).view(np.complex64)

    def decide(self, symbols: Complex) -> Bytes:
        """Return the bytes of the nearest points; the inverse of `symbols`."""
        rails = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        planes = [np.packbits(rails > 0, axis=-1)]
        for fold in range(self.depth - 1, 0, -1):
            rails = np.abs(rails) - np.float32(2**fold * self.spacing)
            planes.append(np.packbits(rails > 0, axis=-1))
        return np.stack(planes, axis=-1).reshape(*symbols.shape[:-1], -1)

    def ber(self, snr: Real) -> Real:
        """Return the BER in white noise, from nearest neighbours; `snr` is a symbol's, a ratio."""
        return np.asarray(self._neighbours * special.ndtr(-self.spacing * np.sqrt(2 * snr)))

    def snr_for(self, ber: float) -> float:
        """The inverse of `ber`."""
        return float(special.ndtri(ber / self._neighbours) / self.spacing) ** 2 / 2

    @property
    def _neighbours(self) -> float:
        """Of a level on one rail, on average and for each of its bits."""
        return 2 * (1 - 2.0**-self.depth) / self.depth


QPSK = Modulation("qpsk", "QPSK", 1)
MODULATIONS = {
    each.name: each
    for each in (QPSK, Modulation("16qam", "16-QAM", 2), Modulation("64qam", "64-QAM", 3))
}


def find_modulation(name: str) -> Modulation:
    """Take a name or a label, in either case."""
    if found := MODULATIONS.get(str(name).lower().replace("-", "")):
        return found
    raise InputError(f"there is no modulation {name!r}. Choose from: {', '.join(MODULATIONS)}.")
