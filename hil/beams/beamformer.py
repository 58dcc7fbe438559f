"""What the arrays of a link can send."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.beams.array_model import ArrayModel
from hil.beams.codebooks import covering_beams, end_bits, ragged_beams, wide_beams
from hil.beams.quantiser import DEFAULT_PHASE_BITS
from hil.ndarrays import Complex, Ints, Real


@dataclass(frozen=True)
class Beamformer:
    """Turns wanted weights into sent weights and codes, and lists the beams to choose from.

    Beams are (..., width) rows of `array`. Their codes are those of each end in turn: a phase code
    for each element, or the index of a stored beam.
    """

    array: ArrayModel
    phase_bits: float = DEFAULT_PHASE_BITS
    switched_outputs: bool = False
    """One transmit chain serves the polarizations in turn, and cannot share its power."""

    def sent(self, wanted: Complex) -> Complex:
        """Return the beams that go on air for these, with no turn of their common phase."""
        return self.beams_of(self.codes(wanted))

    def sent_polarization(self, tx_pol: Complex) -> Complex:
        if self.switched_outputs:
            stronger: Complex = np.eye(2, dtype=complex)[np.abs(tx_pol).argmax()]
            return stronger
        return tx_pol

    def codes(self, beams: Complex) -> Ints:
        return np.concatenate(self.codes_by_end(beams), axis=-1)

    def codes_by_end(self, beams: Complex) -> list[Ints]:
        parts = (part for part in self.array.ends(beams) if part is not None)
        return [
            end.codes_of(part, bits) for part, (end, bits) in zip(parts, self._ends, strict=True)
        ]

    def beams_of(self, codes: Ints) -> Complex:
        """Undo `codes`."""
        first = self.array.end_models[0]
        parts = np.split(codes, [1 if first.is_codebook else first.width], axis=-1)
        ends = zip(parts, self._ends, strict=False)
        return self.array.joined(*(end.beams_of(part, bits) for part, (end, bits) in ends))

    def shown_codes(self, beam: Complex) -> dict[str, Any]:
        """Return one beam under the keys of a result."""
        codes = (codes.tolist() for codes in self.codes_by_end(beam))
        return dict(zip(("phase_codes", "rx_phase_codes"), codes, strict=False))

    @property
    def has_wide_beam(self) -> bool:
        return not any(end.is_codebook for end in self.array.end_models)

    def toward(self, directions: Real) -> Complex:
        """Return the beam with the most gain toward each of (..., axes) directions."""
        return self.array.beams_toward(directions, self.phase_bits)

    def wide(self) -> Complex:
        """Return two beams that each light the whole sector, or as much of it as they can."""
        return wide_beams(self.array, self.phase_bits)

    def covering(self, most: int | None = None) -> Complex:
        """Return narrow beams that light the sector side by side, or at `most` so many wider."""
        return covering_beams(self.array, self.phase_bits, most)

    def ragged(self, count: int) -> Complex:
        """Return wide beams that give each direction a signature of its own."""
        return ragged_beams(self.array, count, self.phase_bits)

    @property
    def _ends(self) -> list[tuple[ArrayModel, float]]:
        return end_bits(self.array, self.phase_bits)
