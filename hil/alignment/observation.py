"""Matched-filter outputs with the beams that gave them, checked once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hil.beams import ArrayModel, IdealArray
from hil.errors import InputError
from hil.ndarrays import Complex


@dataclass(frozen=True, eq=False)
class Observation:
    """y[..., a, b, l] = pol_matrix[a, b] * (response(sine) @ beams[l]) + noise of variance 1."""

    y: Complex
    """(..., receive polarization, transmit polarization, slot)."""
    beams: Complex
    """(slots, elements), or with the batch axes of `y` in front. A row of zeros was not sent."""
    array: ArrayModel
    coherent: bool
    """False if each slot carries an unknown phase, common to its polarization pairs."""

    @property
    def pairs(self) -> Complex:
        """`y` as (..., polarization pairs, slots)."""
        return self.y.reshape(*self.y.shape[:-3], -1, self.y.shape[-1])

    def patterns(self, sines: ArrayLike) -> Complex:
        """Return the (..., slots, sines) gain of each beam toward each sine."""
        return self.beams @ self.array.response(sines).swapaxes(-1, -2)


def observe(
    y: ArrayLike, beams: ArrayLike, array: ArrayModel | None, coherent: bool
) -> Observation:
    """Check what a caller measured, and keep a copy of it."""
    beams = finite_complex("beams", beams)
    if beams.ndim < 2 or beams.shape[-1] < 2 or not beams.size:
        raise InputError(
            f"beams has shape {beams.shape}; give (soundings, elements), a beam in each row."
        )
    y = checked_samples(y, beams)
    return Observation(y, beams, checked_array(array, beams.shape[-1]), coherent)


def checked_samples(y: ArrayLike, beams: Complex) -> Complex:
    """Return a copy of `y` if it can be what `beams` gave."""
    y = finite_complex("y", y)
    if y.ndim < 3 or y.shape[-1] != beams.shape[-2] or max(y.shape[-3:-1]) > 2 or not y.size:
        raise InputError(
            f"y has shape {y.shape}; for {beams.shape[-2]} beams give (..., 2, 2, "
            f"{beams.shape[-2]}): receive polarization, transmit polarization, slot. "
            "A polarization axis may have length 1."
        )
    if beams.ndim > 2 and beams.shape[:-2] != y.shape[:-3]:
        raise InputError(
            f"beams has batch axes {beams.shape[:-2]} and y has {y.shape[:-3]}; give each trial "
            "its own beams, or one (soundings, elements) set for all."
        )
    return y


def checked_array(array: ArrayModel | None, elements: int) -> ArrayModel:
    if array is None:
        return IdealArray(elements)
    if not isinstance(array, ArrayModel):
        raise InputError(
            f"array is a {type(array).__name__}; give an IdealArray, a CalibratedArray or a "
            "MeasuredArray."
        )
    if array.elements != elements:
        raise InputError(
            f"The array model has {array.elements} elements a polarization, but the beams have "
            f"{elements}; give the model of the array that sends them."
        )
    return array


def finite_complex(name: str, values: ArrayLike) -> Complex:
    try:
        copy = np.array(values, dtype=complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if not np.isfinite(copy).all():
        raise InputError(f"{name} holds NaN or infinity; leave out the slots that were not read.")
    return copy
