"""From beams to the commands that send them, so that the sounder need know no board."""

from typing import Any

import numpy as np

from hil.beams import ArrayFit
from hil.beams.beamformer import Beamformer
from hil.link.messages import Feedback, SoundBeam, SoundBurst
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings


class Steering:
    """Turns rows of the array model into commands, calibrated and quantised."""

    def __init__(self, settings: BenchSettings, fit: ArrayFit) -> None:
        self.fit = fit
        self._can = settings.capabilities
        self._correction = np.exp(1j * np.radians(fit.correction_deg))
        self.beamformer = Beamformer(fit.model, settings.phase_bits, self._can.switched_outputs)
        self.wide = self.beamformer.wide() if fit.wide_beams is None else fit.wide_beams
        """The two beams on which acquisition begins."""
        self.outputs: tuple[int | None, ...] = (0, 1) if self._can.switched_outputs else (None,)
        """The transmit outputs that must be sounded in turn; None is all of them at once."""
        self.burst_places = self._can.arrays[0].beam_memory

    def sound(self, beam: Complex, output: int | None) -> SoundBeam:
        return SoundBeam(**self.addressed(beam), output=output)

    def burst(self, sync_beam: Complex, beams: Complex) -> SoundBurst:
        return SoundBurst(
            sync_beam=self.addressed(sync_beam)["beam"],
            beams=self.addressed(beams[:, None])["beam"],
        )

    def feedback(self, beam: Complex, tx_pol: Complex) -> Feedback:
        weights = (*self.beamformer.sent_polarization(tx_pol), 0j)
        v, h, *_ = ((float(weight.real), float(weight.imag)) for weight in weights)
        return Feedback(**self.addressed(beam), tx_pol=(v, h))

    def addressed(self, beam: Complex) -> dict[str, Any]:
        """Return the `beam` and `rx_beam` of a command, which have a row for each polarization.

        `beam` is (width,), or (..., 2, width) to give V and H a beam each.
        """
        ends = zip(
            self.beamformer.codes_by_end(beam * self._correction), self._can.arrays, strict=True
        )
        codes = (rows[..., : array.code_shape[0], :].tolist() for rows, array in ends)
        return dict(zip(("beam", "rx_beam"), codes, strict=False))

    def combined(self, samples: Complex) -> Complex:
        """Return a row for each receive polarization. Two channels may be halves of one array."""
        if self._can.summed_channels:
            samples = samples.sum(axis=0, keepdims=True)
        return samples[: self._can.pairs[0]]
