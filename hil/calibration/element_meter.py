"""Each element's complex gain, measured over the air."""

import numpy as np

from hil.beams import quantise
from hil.calibration.end_meter import MOST_SLOTS, REMEDY, Bench, EndMeter, TooFaintError
from hil.calibration.fit import ElementFit, Sweep, fit_elements, probing_beams
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex, Real
from hil_drivers.capabilities import ArrayRole
from hil_drivers.wiring import POLARIZATIONS

TARGET_ERROR_DEG = 3.0  # costs 0.3% of the gain
USELESS_ERROR_DEG = 12.0  # noise alone gives about 25

_FIRST_BLOCKS = 12  # phase retrieval wants 6 soundings an element, in each half
_MOST_BLOCKS = 384
_LEAST_SNR = 2.0  # below this, a magnitude says little of a phase
_SPREAD = 3.0  # a phase's variance times blocks and SNR, with room for the weaker polarization
_TURNS = (1, 1j, -1, -1j)
_RANDOM_BEAMS = 16
_NOTABLE_LEAK_DB = -6.0
_HOPELESS_LEAK_DB = 10.0  # no number of soundings passes verification


class ElementMeter(EndMeter):
    """Measures toward wherever the source now is, doubling the soundings until they suffice."""

    def __init__(
        self, bench: Bench, target_error_deg: float = TARGET_ERROR_DEG, role: ArrayRole = "array"
    ) -> None:
        super().__init__(bench, role)
        self._target_error_deg = target_error_deg
        self._rng = np.random.default_rng(bench.settings.emulator.seed)

    def measure(self) -> list[ElementFit]:
        """Return a fit for each polarization of the array."""
        elements = self.array.elements
        beams = self._beams(_FIRST_BLOCKS)
        least_snr = self._least_snr()
        if least_snr > _LEAST_SNR and not self.soundings:
            self._sound_audibly(self._rows(beams[:elements]), _LEAST_SNR)  # for the level alone
        y, dwell = self._sound_audibly(self._rows(beams), least_snr)
        sweeps: list[Sweep] = [(y, beams)]
        blocks = _FIRST_BLOCKS
        most_blocks = min(_MOST_BLOCKS, MAX_SOUNDINGS // elements, MOST_SLOTS // elements // dwell)
        while True:
            fits = [self._fit(self._seen_by(p, sweeps)) for p in range(self.array.polarizations)]
            is_known = max(fit.error_deg for fit in fits) <= self._target_error_deg
            is_hopeless = max(fit.leak_db for fit in fits) > _HOPELESS_LEAK_DB
            if is_known or is_hopeless or 2 * blocks > most_blocks:
                break
            beams = self._beams(blocks)
            sweeps.append((self._sound(self._rows(beams), dwell), beams))
            blocks *= 2
        for name, fit in zip(POLARIZATIONS, fits, strict=False):
            if fit.error_deg > USELESS_ERROR_DEG:
                raise TooFaintError(
                    f"{blocks * elements * dwell:,} soundings did not fix the phases of the {name} "
                    f"elements. {REMEDY} The other end must take both polarizations, and "
                    "nothing may leak past the array; `hil doctor` tests the bench."
                )
        return fits

    def verify(self, fits: list[ElementFit]) -> None:
        """Raise unless `fits`, measured just now, predict fresh beams.

        Matched beams go out at several common phases, which a leak past the array would tell apart.
        """
        matched = [np.exp(-1j * np.angle(fit.gains)) for fit in fits]
        corrections = self._corrections()
        aimed = [turn * each / corrections[p] for p, each in enumerate(matched) for turn in _TURNS]
        random = np.exp(2j * np.pi * self._rng.random((_RANDOM_BEAMS, self.array.elements)))
        beams = quantise(self._rng.permutation(np.vstack([aimed, random])), self.array.phase_bits)

        def expect(y: Complex) -> tuple[Real, Real]:
            seen = [self._seen_by(p, [(y, beams)])[0] for p in range(len(fits))]
            predicted = [
                np.abs(sent @ fit.gains) for (_, sent), fit in zip(seen, fits, strict=True)
            ]
            return np.array([np.linalg.norm(z, axis=0) for z, _ in seen]), np.array(predicted)

        self._verify(beams, expect)
        if (leak_db := max(fit.leak_db for fit in fits)) > _NOTABLE_LEAK_DB:
            self.warn(
                f"The transmitter leaks past the array, at {leak_db:+.0f} dB beside an average "
                "beam. The calibration leaves that out, but alignments do not: shield the radios."
            )

    def _corrections(self) -> Complex:
        """Return the (polarizations, elements) weights that an earlier calibration adds."""
        fit = self._bench.fit
        corrections = fit.model.ends(np.exp(1j * np.radians(fit.correction_deg)))[self._end]
        assert corrections is not None
        return corrections

    def _least_snr(self) -> float:
        """Stepped, a beam costs far more than a slot: dwell so long that the first beams do."""
        if self._settings.sweep == "burst":
            return _LEAST_SNR
        variance = np.radians(self._target_error_deg) ** 2
        return max(float(_SPREAD / (_FIRST_BLOCKS * variance)), _LEAST_SNR)

    def _beams(self, blocks: int) -> Complex:
        return probing_beams(self.array.elements, blocks, self.array.phase_bits, self._rng)

    def _seen_by(self, polarization: int, sweeps: list[Sweep]) -> list[Sweep]:
        """Return one polarization's outputs, with its beams as an earlier calibration left them."""
        can, correction = self._settings.capabilities, self._corrections()[polarization]
        outputs = [
            y[:, polarization] if self.array == can.transmit_array else y[polarization]
            for y, _ in sweeps
        ]
        if can.switched_outputs:
            # They are captured in turn and need not share a phase: take the stronger.
            stronger = [int(np.linalg.norm(outputs[0], axis=-1).argmax())]
            outputs = [each[stronger] for each in outputs]
        return [
            (each, quantise(beams * correction, self.array.phase_bits))
            for each, (_, beams) in zip(outputs, sweeps, strict=True)
        ]

    def _fit(self, sweeps: list[Sweep]) -> ElementFit:
        if not self._settings.coherent:
            return fit_elements(sweeps, coherent=False)
        steady = fit_elements(sweeps, coherent=True)
        if steady.error_deg <= self._target_error_deg:
            return steady
        blind = fit_elements(sweeps, coherent=False)
        if blind.error_deg > steady.error_deg / 2:
            return steady
        self.warn(
            "The carrier phase moved between slots, so only their magnitudes were used. "
            'Check the shared reference, or set clock = "free".'
        )
        return blind
