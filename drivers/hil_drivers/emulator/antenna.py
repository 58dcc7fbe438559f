"""How the elements radiate: a line array or a measured response, and the faults of each element."""

import numpy as np
from numpy.typing import NDArray

from hil_drivers.errors import InputError
from hil_drivers.settings import ArraySettings, Faults
from hil_drivers.wiring import POLARIZATIONS

Response = tuple[NDArray[np.float64], NDArray[np.complex128]]
"""Angles in degrees, and the (angles, elements) response at them."""


class Antenna:
    def __init__(
        self, array: ArraySettings, polarizations: int, faults: Faults, response: Response | None
    ) -> None:
        self._positions = array.spacing_wavelengths * np.arange(array.elements)
        self._errors = _element_errors(faults, polarizations, array.elements)
        self._coupling = 0.0 if faults.coupling_db is None else 10 ** (faults.coupling_db / 20)
        self._measured = None if response is None else _polar(response, array.elements)

    def response(self, angles_deg: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Return the gain from each element's feed to each angle, (angles, polarizations, N)."""
        alone = self._pattern(angles_deg)
        coupled = alone.copy()
        leak = self._coupling * np.exp(-2j * np.pi * self._positions[1])
        coupled[:, 1:] += leak * alone[:, :-1]
        coupled[:, :-1] += leak * alone[:, 1:]
        return coupled[:, None, :] * self._errors

    def _pattern(self, angles_deg: NDArray[np.float64]) -> NDArray[np.complex128]:
        if self._measured is None:
            return np.exp(-2j * np.pi * np.outer(np.sin(np.radians(angles_deg)), self._positions))
        # Magnitude and phase apart: a straight line between two phasors would dip.
        known_deg, *parts = self._measured
        magnitude, phase = (
            np.array([np.interp(angles_deg, known_deg, column) for column in part.T]).T
            for part in parts
        )
        return np.asarray(magnitude * np.exp(1j * phase))


def _polar(response: Response, elements: int) -> tuple[NDArray[np.float64], ...]:
    angles_deg, values = np.asarray(response[0], float), np.asarray(response[1], complex)
    if angles_deg.ndim != 1 or not angles_deg.size or values.shape != (angles_deg.size, elements):
        raise InputError(
            f"the array response has shape {values.shape} for {angles_deg.size} angles, and "
            f"array.elements is {elements}; give a row an angle and a column an element."
        )
    order = np.argsort(angles_deg)
    return angles_deg[order], np.abs(values[order]), np.unwrap(np.angle(values[order]), axis=0)


def _element_errors(faults: Faults, polarizations: int, elements: int) -> NDArray[np.complex128]:
    gain, phase = np.random.default_rng(faults.element_seed).uniform(-1, 1, (2, 2, elements))
    errors = 10 ** (gain * faults.element_gain_db / 20) * np.exp(
        1j * np.radians(phase * faults.element_phase_deg)
    )
    for name in faults.dead_elements:
        polarization, element = POLARIZATIONS.index(name[0]), int(name[1:])
        if polarization >= polarizations or element >= elements:
            ranges = (f"{each}0 to {each}{elements - 1}" for each in POLARIZATIONS[:polarizations])
            raise InputError(f"dead_elements names {name}; this array has {' and '.join(ranges)}.")
        errors[polarization, element] = 0
    return np.asarray(errors[:polarizations])
