"""An array's directions one angle at a time, as a display or a person's hand takes them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hil.beams.array_model import ArrayModel
from hil.beams.directions import mesh
from hil.ndarrays import Complex, Real

_POINTS = {1: 241, 2: 61, 3: 25}
"""For so many axes, the points along each at which a posterior is read."""
_PATTERN_POINTS = 241
_TINY = 1e-30
_END_PREFIXES = "", "rx_"


@dataclass(frozen=True, eq=False)
class Axis:
    """One angle of one end. On a codebook with no patterns, it counts the stored beams."""

    name: str
    """That of the angle in a result, such as `rx_angle_deg`."""
    model: ArrayModel
    """The array's factor along this axis."""
    places: Real
    """Evenly spaced across the sector: degrees, or the index of each stored beam."""
    _degrees: Real

    @property
    def is_angle(self) -> bool:
        return self.model.patterns_known

    @property
    def beam_names(self) -> tuple[str, ...]:
        """Those of a codebook, in order."""
        return tuple(getattr(self.model, "names", ()))

    def stored_patterns_db(self) -> Real:
        """Return a codebook's (beams, fine places) gains, from the peak of them all."""
        sines = np.sin(np.radians(self.degrees(self.fine_places)))
        return _from_peak_db(np.abs(self.model.response(sines).T) ** 2)

    def degrees(self, place: float | Real) -> Real:
        return np.asarray(np.interp(place, self.places, self._degrees))

    @property
    def fine_places(self) -> Real:
        """Close enough to show a pattern's side lobes."""
        low, high = self.places[[0, -1]]
        return np.linspace(low, high, _PATTERN_POINTS) if self.is_angle else self.places


class Cuts:
    """Marginals of a posterior and cuts through a pattern, along each of an array's axes."""

    def __init__(self, array: ArrayModel) -> None:
        self.array = array
        points = _POINTS[array.space.axes]
        self.axes = [
            _axis(prefix + name, factor, points)
            for prefix, end in zip(_END_PREFIXES, array.end_models, strict=False)
            for name, factor in zip(("angle_deg", "elevation_deg"), end.factors, strict=False)
        ]
        everywhere = mesh([axis.places for axis in self.axes]).T
        self._directions = self.direction(
            {axis.name: places for axis, places in zip(self.axes, everywhere, strict=True)}
        )

    def direction(self, places: Mapping[str, float | Real]) -> Real:
        """Return the (..., axes) sines of a place on each axis. One that is left out is 0."""
        degrees = [axis.degrees(places.get(axis.name, 0.0)) for axis in self.axes]
        names = [axis.name for axis in self.axes]
        return self.array.direction_of(
            **dict(zip(names, np.broadcast_arrays(*degrees), strict=True))
        )

    def beam(self, settings: Mapping[str, float], phase_bits: float) -> Complex:
        """Return the beam for an angle on each axis, or for the index of a stored beam."""
        aimed = self.array.beams_toward(self.direction(settings), phase_bits)
        ends = zip(self.array.ends(aimed), self.array.end_models, _END_PREFIXES, strict=False)
        return self.array.joined(
            *(
                end.beams_of(np.array([round(settings[f"{prefix}angle_deg"])]), phase_bits)
                if end.is_codebook
                else np.asarray(part)
                for part, end, prefix in ends
            )
        )

    def marginals_db(self, posterior: Real) -> list[Real]:
        """Return the density along each axis, from its peak, given a probability for each cell.

        It is interpolated in logarithms, where a peak is a parabola and not a spike.
        """
        space = self.array.space
        logs = space.interpolate(np.log(posterior / space.prior + _TINY), self._directions)
        density = np.exp(logs - logs.max()).reshape([len(axis.places) for axis in self.axes])
        every = set(range(density.ndim))
        return [_from_peak_db(density.sum(axis=tuple(every - {at}))) for at in sorted(every)]

    def pattern_db(self, beam: Complex, through: Mapping[str, float]) -> list[Real]:
        """Return a beam's gain at the fine places of each axis, from its peak there."""
        cuts = (self.direction({**through, axis.name: axis.fine_places}) for axis in self.axes)
        gains = (self.array.beam_gains(beam[None], cut)[:, 0] for cut in cuts)
        return [_from_peak_db(np.abs(each) ** 2) for each in gains]


def _axis(name: str, factor: ArrayModel, points: int) -> Axis:
    count = points if factor.patterns_known else factor.elements
    low_deg, high_deg = np.degrees(np.arcsin(factor.sine_range))
    degrees = np.linspace(low_deg, high_deg, count)
    places = degrees if factor.patterns_known else np.arange(count, dtype=float)
    return Axis(name, factor, places, degrees)


def _from_peak_db(power: Real) -> Real:
    decibels: Real = 10 * np.log10(power / (power.max() + _TINY) + _TINY)
    return decibels
