"""How a bench's beams meet its channel: which weights each polarization pair sees.

Here a beam is (2, width), with a row for V and one for H, as the phase shifters send it:
calibrated and quantised. The channel H has a column for each element or stored beam, and with an
array at each end for each pair of them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from hil.beams import ArrayFit, ArrayModel, phase_levels
from hil.beams.beamformer import Beamformer
from hil.beams.directions import mesh, outer
from hil.ndarrays import Complex, Flags, Real
from hil.settings.bench import BenchSettings
from hil.waveform.response import cir_delays, response_cycles


@dataclass(frozen=True, eq=False)
class Layout:
    beamformer: Beamformer
    pairs: tuple[int, int]
    correction: Complex
    """(2, width): the phasors that calibration puts on a beam."""
    transmits: bool
    """False if the only array is the receiver's."""
    cycles: Real
    """The frequencies of a response, in cycles a sample."""
    delays: Real
    """Those of a CIR, in samples."""
    sample_rate_hz: float

    @classmethod
    def of(cls, settings: BenchSettings, fit: ArrayFit) -> Self:
        can, format = settings.capabilities, settings.frame
        return cls(
            Beamformer(fit.model, settings.phase_bits, can.switched_outputs),
            settings.pairs,
            np.broadcast_to(np.exp(1j * np.radians(fit.correction_deg)), (2, fit.model.width)),
            can.transmit_array is not None,
            response_cycles(format),
            cir_delays(format),
            settings.radio.sample_rate_hz,
        )

    @property
    def array(self) -> ArrayModel:
        return self.beamformer.array

    @property
    def has_codebook(self) -> bool:
        return any(end.is_codebook for end in self.array.end_models)

    def sent(self, beams: Complex) -> Complex:
        """Return what goes on air for (..., width) rows of the array model."""
        return self.beamformer.sent(beams[..., None, :] * self.correction)

    def columns(self, beams: Complex) -> Complex:
        """Return (..., receive, transmit, columns): a pair's output is H @ its row of these."""
        receive, transmit = self.pairs
        first, second = self.array.ends(beams)
        if second is not None:
            return outer([second[..., :receive, None, :], first[..., None, :transmit, :]])
        seen = first[..., None, :transmit, :] if self.transmits else first[..., :receive, None, :]
        return np.broadcast_to(seen, (*beams.shape[:-2], receive, transmit, self.array.width))

    @cached_property
    def sweep(self) -> Complex:
        """(beams, width): DFT beams in order of angle, or the stored ones; each pair of two ends'.

        They are orthogonal and as many as the columns, so their outputs fix H on any array.
        """
        ends = [self._orthogonal_beams(end) for end in self.array.end_models]
        picks = np.indices([len(beams) for beams in ends[::-1]]).reshape(len(ends), -1)[::-1]
        return self.array.joined(*(beams[pick] for beams, pick in zip(ends, picks, strict=True)))

    @cached_property
    def sweep_directions(self) -> Real:
        """(beams, axes): where the model says that each beam of `sweep` has the most gain."""
        directions = []
        for end, beams in zip(self.array.end_models, self.array.ends(self.sweep), strict=False):
            assert beams is not None
            space = end.unbounded().space
            points = 1 + 2 ** (12 // space.axes)
            grid = mesh(list(np.linspace(space.low, space.high, points).T))
            directions.append(grid[np.abs(end.beam_gains(beams, grid)).argmax(axis=0)])
        return np.hstack(directions)

    @cached_property
    def is_phased(self) -> Flags:
        """(width,): True for a phase shifter, and False for a stored beam."""
        ends = self.array.end_models
        return np.repeat([not end.is_codebook for end in ends], [end.width for end in ends])

    def splits(self) -> list[Flags]:
        """Return each (2, width) way to sweep one polarization of every array and hold the other.

        There is none if an array has only one, or the transmitter sends them in turn.
        """
        ends = self.array.end_models
        counts = self.pairs[::-1] if self.transmits else self.pairs[:1]
        if self.beamformer.switched_outputs or any(
            count < 2 and not end.is_codebook for end, count in zip(ends, counts, strict=False)
        ):
            return []
        swept = product(*([-1] if end.is_codebook else [0, 1] for end in ends))
        widths = [end.width for end in ends]
        return [np.repeat(each, widths) == np.arange(2)[:, None] for each in swept]

    def _orthogonal_beams(self, end: ArrayModel) -> Complex:
        if end.is_codebook:
            return np.eye(end.width, dtype=complex)
        beams = np.ones((1, 1), complex)
        for count in (factor.elements for factor in end.factors):
            cycles = np.outer(np.arange(count) - count // 2, np.arange(count)) / count
            beams = np.kron(np.exp(2j * np.pi * cycles), beams)
        if phase_levels(self.beamformer.phase_bits) == 2:
            beams *= np.exp(0.251j * np.pi)  # or the signs alone would repeat each beam's mirror
        beams *= np.exp(-1j * np.angle(end.response(0.0))) / math.sqrt(end.elements)
        return beams
