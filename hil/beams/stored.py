"""An array that can only select one of its stored beams."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.beams.array_model import ArrayModel, at_unit_power
from hil.beams.directions import Angles
from hil.beams.quantiser import DEFAULT_PHASE_BITS
from hil.errors import InputError
from hil.ndarrays import Complex, Ints, Real

_GRID_POINTS = 32, 512
_NOWHERE = 0.01
"""Without patterns, the beams stand in a row of make-believe sines out to here."""


class CodebookArray(ArrayModel):
    """A beam's row is 1 at its index and 0 elsewhere, so the response is the beams' patterns.

    `patterns` is (angles, beams), in amplitude and at any common scale: 10 ** (gain_db / 20). If
    it is real, nothing is assumed of the beams' phases. Without it each beam counts as a direction
    of its own, whose angle is NaN.
    """

    is_codebook = True

    def __init__(
        self,
        names: Sequence[str] | int,
        angles_deg: ArrayLike | None = None,
        patterns: ArrayLike | None = None,
        sector_deg: float = 90.0,
    ) -> None:
        self.names = tuple(map(str, range(names) if isinstance(names, int) else names))
        self.elements = count = len(self.names)
        if count < 2 or len(set(self.names)) < count:
            raise InputError("A codebook needs 2 or more beams, each with a name of its own.")
        self.sector_deg = sector_deg
        self.angles_deg: Real | None = None
        self.patterns: Complex | Real | None = None
        """As given, in order of angle."""
        if angles_deg is None and patterns is None:
            self._sines = np.linspace(-_NOWHERE, _NOWHERE, count)
            self._rows: Complex = np.sqrt(count) * np.eye(count, dtype=complex)
            return
        angles, rows = np.array(angles_deg, dtype=float), np.array(patterns)
        if angles.ndim != 1 or len(angles) < 2 or rows.shape != (len(angles), count):
            raise InputError(
                f"The patterns have shape {rows.shape} and the angles {angles.shape}; give a row "
                f"for each of 2 or more angles, and a column for each of the {count} beams."
            )
        if not np.all(np.abs(angles) <= 90) or len(np.unique(angles)) < len(angles):
            raise InputError("Each angle must lie within 90 degrees of broadside, and occur once.")
        order = np.argsort(angles)
        self.angles_deg, self.patterns = angles[order], rows[order]
        self._sines = np.sin(np.radians(self.angles_deg))
        if not self.sine_range[0] < self.sine_range[1]:
            raise InputError(f"The patterns have no angle within {sector_deg:g} degrees.")
        self._rows = at_unit_power("patterns", rows[order].astype(complex))
        self._rows /= np.sqrt(np.mean(np.abs(self.response(self.grid_sines(True))) ** 2))

    @cached_property
    def phases_known(self) -> bool:
        return self.patterns is not None and np.iscomplexobj(self.patterns)

    @cached_property
    def patterns_known(self) -> bool:
        return self.patterns is not None

    @property
    def sine_range(self) -> tuple[float, float]:
        edge = float(np.sin(np.radians(self.sector_deg)))
        return max(float(self._sines[0]), -edge), min(float(self._sines[-1]), edge)

    def response(self, sines: ArrayLike) -> Complex:
        place = np.interp(np.asarray(sines, dtype=float), self._sines, np.arange(len(self._sines)))
        place = np.asarray(place if self.patterns_known else np.rint(place))
        below = np.minimum(place.astype(int), len(self._sines) - 2)
        part = np.asarray(place - below)[..., None]
        response: Complex = (1 - part) * self._rows[below] + part * self._rows[below + 1]
        return response

    def rows_of(self, indices: ArrayLike) -> Complex:
        """Return the (..., width) rows that select these beams."""
        rows: Complex = (np.asarray(indices)[..., None] == np.arange(self.elements)).astype(complex)
        return rows

    def nearest_beam(self, weights: Complex, phase_bits: float = DEFAULT_PHASE_BITS) -> Complex:
        return self.rows_of(np.abs(weights).argmax(axis=-1))

    def codes_of(self, beams: Complex, phase_bits: float) -> Ints:
        return np.asarray(np.abs(beams).argmax(axis=-1, keepdims=True))

    def beams_of(self, codes: Ints, phase_bits: float) -> Complex:
        return self.rows_of(codes[..., 0])

    def beam_name(self, beams: Complex) -> Any:
        index = np.abs(beams).argmax(axis=-1)
        return np.array(self.names)[index] if index.ndim else self.names[index]

    def unbounded(self) -> "CodebookArray":
        return self if self.sector_deg == 90 else self._unbounded

    @cached_property
    def _unbounded(self) -> "CodebookArray":
        return CodebookArray(self.names, self.angles_deg, self.patterns)

    def angles_of(self, directions: Real) -> Angles:
        return super().angles_of(directions if self.patterns_known else directions * np.nan)

    def grid_sines(self, alone: bool) -> Real:
        if not self.patterns_known:
            return np.linspace(*self.sine_range, self.elements if self.elements > 2 else 4)
        # Measured patterns have ripple that says nothing of how narrow the beams are.
        points = np.clip((4 if alone else 2) * self.elements, *_GRID_POINTS)
        return np.linspace(*self.sine_range, points)

    def best_power(self, directions: Real, phase_bits: float = DEFAULT_PHASE_BITS) -> Real:
        power: Real = np.abs(self.response_toward(directions)).max(axis=-1) ** 2
        return power

    def peak_power(self) -> float:
        return float(self.best_power(self.space.grid).mean())
