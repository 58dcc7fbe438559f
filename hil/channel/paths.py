"""A polarized multipath channel, path by path."""

from dataclasses import dataclass

import numpy as np

from hil.beams import ArrayModel
from hil.ndarrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths from the array to the receiver. Leading batch axes are free."""

    angle_deg: Real
    """(..., paths): departure angle from broadside."""
    delay_s: Real
    """(..., paths): delay after the first arrival."""
    gains: Complex
    """(..., paths, 2, 2): receive polarization, then transmit polarization, V first."""

    def matrix(self, array: ArrayModel) -> Complex:
        """Return the narrowband H[..., a, b, n], the sum of gains[a, b] * response[n]."""
        response = array.response(np.sin(np.radians(self.angle_deg)))
        pairs = self.gains.reshape(*self.gains.shape[:-2], -1).swapaxes(-1, -2)
        return (pairs @ response).reshape(*self.gains.shape[:-3], *self.gains.shape[-2:], -1)

    @property
    def strongest_angle_deg(self) -> Real:
        strongest = np.sum(np.abs(self.gains) ** 2, axis=(-2, -1)).argmax(axis=-1)
        angle_deg: Real = np.take_along_axis(self.angle_deg, strongest[..., None], -1)[..., 0]
        return angle_deg
