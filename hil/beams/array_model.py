"""What every array model answers: which beams it can make, and their gain toward each direction.

A beam is a complex row of `width` numbers, and a direction a row of sines; see `directions`. The
defaults here are those of phase shifters that steer in one angle, where a beam w reaches a
direction with gain `response(sine) @ w`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.beams.directions import Angles, DirectionSpace, turns
from hil.beams.quantiser import (
    DEFAULT_PHASE_BITS,
    closest_beam,
    phase_codes,
    phase_levels,
    weights_of,
)
from hil.errors import InputError
from hil.ndarrays import Complex, Ints, Real

_WIDEST_STEP_RAD = 0.42
"""Neighbouring responses may differ by this angle, so a path between two loses about 4%."""
_WIDEST_SHARED_STEP_RAD = 0.56
"""The same beside other axes, where the grid is the product of theirs. The loss is 8%."""


class ArrayModel(ABC):
    """One polarization of an array. Models are immutable and hashable, so they can key a cache.

    A model of your own needs `elements`, `sine_range` and `response`, and nothing more.
    """

    elements: int
    is_codebook: bool = False
    """Whether it can only select one of its stored beams."""

    @property
    @abstractmethod
    def sine_range(self) -> tuple[float, float]:
        """The sector in which a receiver may be, along the first axis."""

    @abstractmethod
    def response(self, sines: ArrayLike) -> Complex:
        """Return (..., width) for sines of any shape; elements have a mean power of 1.

        The sines are those of the first axis, and any other axis is at broadside.
        """

    # Beams

    @cached_property
    def width(self) -> int:
        """The numbers in a beam's row."""
        return self.elements

    @cached_property
    def end_models(self) -> tuple["ArrayModel", ...]:
        """The array at each end that has one, the transmitter's first."""
        return (self,)

    @cached_property
    def factors(self) -> tuple["ArrayModel", ...]:
        """For each axis a model in one angle. The response is the product of theirs."""
        return (self,)

    @cached_property
    def phases_known(self) -> bool:
        """False if the model does not know how the phases of two beams' gains compare."""
        return True

    @cached_property
    def patterns_known(self) -> bool:
        """False if it does not know where its beams point."""
        return True

    def ends(self, beams: Complex) -> tuple[Complex, Complex | None]:
        """Split rows into the transmitter's beams and, if it has an array, the receiver's."""
        return beams, None

    def joined(self, tx_beams: Complex, rx_beams: Complex | None = None) -> Complex:
        """Undo `ends`."""
        return tx_beams

    def expanded(self, rows: Complex) -> Complex:
        """Return beams or responses with a column for each column of the channel matrix H.

        Then y = H @ expanded(beam), and a path adds A * expanded(response_toward(direction)) to H.
        """
        return rows

    def from_factors(self, beams: Sequence[Complex]) -> Complex:
        """Return the rows whose gain is the product of those of a beam on each of `factors`."""
        return beams[0]

    def nearest_beam(self, weights: Complex, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
        """Return the beam that the array can make and that is most like each row of `weights`."""
        return closest_beam(weights, phase_bits)

    def codes_of(self, beams: Complex, phase_bits: float) -> Ints:
        """Return the whole numbers that make one end's array send these rows, or the nearest."""
        return phase_codes(beams, phase_bits)

    def beams_of(self, codes: Ints, phase_bits: float) -> Complex:
        """Undo `codes_of`."""
        return weights_of(codes, phase_bits)

    def beams_toward(self, directions: Real, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
        """Return the beam with the most gain toward each of (..., axes) directions."""
        return self.nearest_beam(self.response_toward(directions).conj(), phase_bits)

    def beam_name(self, beams: Complex) -> Any:
        """Return the name of each stored beam, or None if the array stores none."""
        return None

    # Directions

    @cached_property
    def space(self) -> DirectionSpace:
        return _space_of(self)

    def unbounded(self) -> "ArrayModel":
        """Return the same array with a sector of all the directions that the model knows."""
        return self

    def direction_of(
        self,
        angle_deg: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        rx_angle_deg: ArrayLike | None = None,
        rx_elevation_deg: ArrayLike | None = None,
    ) -> Real:
        """Return (..., axes) for paths at these angles. One that is left out is 0."""
        level = 1.0 if elevation_deg is None else np.cos(np.radians(elevation_deg))
        return np.asarray(np.sin(np.radians(angle_deg)) * level)[..., None]

    def angles_of(self, directions: Real) -> Angles:
        if directions.ndim == 1:
            return Angles(math.degrees(math.asin(directions[0])))
        return Angles(np.degrees(np.arcsin(directions[..., 0])))

    def grid_sines(self, alone: bool) -> Real:
        """Return the grid of a model in one angle, which is `alone` or one of several factors.

        Alone it has four points an element, and more if the elements are far apart and the beams
        narrow. Beside other axes it has about three a beamwidth.
        """
        least = 4 * self.elements
        probes = np.linspace(*self.sine_range, 65)[:-1, None]
        step = np.ptp(self.sine_range) / (4 * least)
        turn_rad = 4 * least * turns(self.response(probes + np.array([0, step]))).mean()
        least, step_rad = (least, _WIDEST_STEP_RAD) if alone else (4, _WIDEST_SHARED_STEP_RAD)
        count = max(least, math.ceil(turn_rad / step_rad))
        return np.linspace(*self.sine_range, count)

    # Gains

    def response_toward(self, directions: Real) -> Complex:
        """Return (..., width) for (..., axes) directions."""
        return self.response(directions[..., 0] if directions.ndim > 1 else float(directions[0]))

    def beam_gains(self, beams: Complex, directions: Real | None = None) -> Complex:
        """Return the complex (..., directions, beams) gain of (..., beams, width) rows.

        `directions` is (..., directions, axes). Without it they are the grid's.
        """
        if directions is None:
            return self.grid_gains(beams, slice(None))
        return times(self.response_toward(directions), beams.mT)

    def gains_on(self, response: Complex, beams: Complex) -> Complex:
        """Return the (..., beams) gains on one path a trial, given its (..., width) response."""
        if beams.ndim == 2:
            return times(response, beams.T)
        gains: Complex = (beams @ response[..., None])[..., 0]
        return gains

    def grid_gains(self, beams: Complex, part: slice) -> Complex:
        """Return `beam_gains` toward the grid, for a `part` of its first axis.

        Models in two angles work axis by axis, and in the precision of `beams`.
        """
        return times(self.response(self.space.sines[0][part]), beams.mT)

    def best_power(self, directions: Real, phase_bits: float = DEFAULT_PHASE_BITS) -> Real:
        """Return about the most |gain|^2 that any beam has toward each of (..., axes)."""
        half_step_rad = math.pi / phase_levels(phase_bits)
        rounding = math.sin(half_step_rad) / half_step_rad
        amplitude = np.abs(self.response_toward(directions)).sum(axis=-1) * rounding
        power: Real = amplitude**2 / self.elements
        return power

    def peak_power(self) -> float:
        """Return the |gain|^2 of a beam that is aimed at a path, on average over the sector."""
        return float(self.elements)


def times(stack: NDArray[Any], matrix: NDArray[Any]) -> NDArray[Any]:
    """Return `stack @ matrix`, as one large product where NumPy would do many small ones."""
    if matrix.ndim > 2:
        return np.asarray(stack @ matrix)
    if stack.ndim > 2:
        product = stack.reshape(-1, len(matrix)) @ matrix
        return np.reshape(product, (*stack.shape[:-1], matrix.shape[1]))
    return np.asarray(stack.dot(matrix))


def at_unit_power(name: str, values: Complex) -> Complex:
    power = np.mean(np.abs(values) ** 2)
    if not 0 < power < np.inf:
        raise InputError(f"{name} is all zero or holds NaN or infinity; give finite gains.")
    scaled: Complex = values / np.sqrt(power)
    return scaled


@lru_cache(maxsize=32)
def _space_of(array: ArrayModel) -> DirectionSpace:
    sines = [factor.grid_sines(len(array.factors) == 1) for factor in array.factors]
    for axis in sines:
        axis.flags.writeable = False
    return DirectionSpace(sines)
