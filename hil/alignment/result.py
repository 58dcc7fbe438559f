"""What an alignment decides."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hil.alignment.scalars import PerTrial
from hil.beams import Angles, ArrayModel
from hil.errors import InputError
from hil.ndarrays import Complex, Real


class Confidence(NamedTuple):
    low_deg: PerTrial
    high_deg: PerTrial
    miss_probability: PerTrial
    linked: PerTrial
    mass: Real | None = None
    """(..., grid): the probability that the strongest path lies in each cell."""


def _left_out() -> Complex:
    return np.empty(0, complex)


def _unassessed() -> Confidence:
    raise InputError("This estimate has no confidence figures; a bench or the simulator adds them.")


@dataclass(frozen=True, eq=False)
class Estimate:
    """The link gain is |rx_pol^H (H @ weights) tx_pol|^2. Batch axes lead every field.

    A method of your own need only give `angle_deg` and `weights`, and `rx_weights` if there is an
    array at each end. Whoever runs it fits the rest to the soundings.
    """

    angle_deg: PerTrial
    """On a panel, the azimuth. NaN for a codebook whose patterns are not known."""
    weights: Complex
    """(..., elements): the analog beam, with unit norm and on the phase grid. It is the
    transmitter's if both ends have an array. On a codebook it is 1 at the beam's index."""
    tx_pol: Complex = field(default_factory=_left_out)
    """(..., transmit polarizations), with unit norm."""
    rx_pol: Complex = field(default_factory=_left_out)
    """(..., receive polarizations), with unit norm."""
    pol_matrix: Complex = field(default_factory=_left_out)
    """(..., receive, transmit): sqrt(rho / 2) A. Non-coherent, its common phase means nothing."""
    soundings: PerTrial = 0
    assess: Callable[[], Confidence] = field(default=_unassessed, repr=False)
    """Costs more than the decision, so it runs when a confidence figure is first read."""
    # Each of these is None where the arrays give it no meaning.
    elevation_deg: PerTrial = None
    rx_angle_deg: PerTrial = None
    rx_elevation_deg: PerTrial = None
    rx_weights: Complex | None = None
    beam: PerTrial = None
    """The name of the stored beam that `weights` selects."""
    rx_beam: PerTrial = None

    @property
    def angles(self) -> Angles:
        return Angles(self.angle_deg, self.elevation_deg, self.rx_angle_deg, self.rx_elevation_deg)

    @property
    def interval_deg(self) -> tuple[PerTrial, PerTrial]:
        """The (low, high) angles between which the receiver lies with probability 95%."""
        return self._confidence.low_deg, self._confidence.high_deg

    @property
    def miss_probability(self) -> PerTrial:
        """The probability that `weights` is more than 3 dB below the best beam."""
        return self._confidence.miss_probability

    @property
    def linked(self) -> PerTrial:
        """False when the soundings look like noise alone."""
        return self._confidence.linked

    @property
    def posterior(self) -> Real | None:
        """The (..., grid) probability of the strongest path, for each row of `array.space.grid`."""
        return self._confidence.mass

    @cached_property
    def _confidence(self) -> Confidence:
        return self.assess()


def beam_fields(array: ArrayModel, beam: Complex) -> dict[str, Any]:
    """Return the fields of an `Estimate` that describe this (..., width) row."""
    weights, rx_weights = array.ends(beam)
    fields = {"weights": weights, "beam": array.end_models[0].beam_name(weights)}
    if rx_weights is not None:
        fields |= {"rx_weights": rx_weights, "rx_beam": array.end_models[1].beam_name(rx_weights)}
    return fields
