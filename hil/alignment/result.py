"""What an alignment decides."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from hil.alignment.scalars import PerTrial
from hil.ndarrays import Complex


class Confidence(NamedTuple):
    low_deg: PerTrial
    high_deg: PerTrial
    miss_probability: PerTrial
    linked: PerTrial


@dataclass(frozen=True, eq=False)
class Estimate:
    """The link gain is |rx_pol^H (H @ weights) tx_pol|^2. Batch axes lead every field."""

    angle_deg: PerTrial
    weights: Complex
    """(..., elements): the analog beam, with unit norm and on the phase grid."""
    tx_pol: Complex
    """(..., transmit polarizations), with unit norm."""
    rx_pol: Complex
    """(..., receive polarizations), with unit norm."""
    pol_matrix: Complex
    """(..., receive, transmit): sqrt(rho / 2) A. Phase-blind, its common phase means nothing."""
    soundings: PerTrial
    assess: Callable[[], Confidence] = field(repr=False)
    """Costs more than the decision, so it runs when a confidence figure is first read."""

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

    @cached_property
    def _confidence(self) -> Confidence:
        return self.assess()
