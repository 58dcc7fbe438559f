"""Soundings of one array toward a still source, each as long as the link needs."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hil.beams import ArrayFit
from hil.beams.codebooks import ragged_beams
from hil.errors import RunError
from hil.ndarrays import Complex, Real
from hil.progress import report_progress
from hil.settings.bench import BenchSettings
from hil_drivers.capabilities import ArrayRole

MOST_SLOTS = 2**17
"""For one direction: 2.5 s of the default frame."""
REMEDY = "Raise the gains, lower frame.reference_backoff_db, and keep the scene still."

_MARGIN = 1.5
_HOLD_TRIES = 48
_HOLD_SNR = 3.0
_VERIFYING_SNR = 20.0
_LEAST_EXPLAINED = 0.8
"""Of the spread of the verifying beams' amplitudes. Noise takes about 0.05, and phases that are
12 degrees off no more."""


class Bench(Protocol):
    """What calibration needs of an open bench."""

    settings: BenchSettings
    fit: ArrayFit

    def sound(
        self, beams: ArrayLike, rx_beams: ArrayLike | None = None, *, dwell: int = 1
    ) -> Complex: ...

    def dwell_limits(self) -> tuple[int, int]: ...

    def turn_to(self, angle_deg: float) -> float: ...


class TooFaintError(RunError):
    """The most soundings allowed do not measure the array."""


class EndMeter:
    """Sounds one array. An array at the other end is held on a beam that gets through."""

    def __init__(self, bench: Bench, role: ArrayRole = "array") -> None:
        self._bench = bench
        self._settings = bench.settings
        self._end = bench.settings.array_roles.index(role)
        self.array = bench.settings.capabilities.arrays[self._end]
        self.soundings = 0
        self.warnings: list[str] = []
        self._slot_snr = math.inf

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _verify(self, beams: Complex, expect: Callable[[Complex], tuple[Real, Real]]) -> None:
        """Sound beams that the result was not fitted to, and raise unless it predicts them.

        `expect` turns their outputs into the (..., beams) amplitudes measured and predicted.
        """
        y, dwell = self._sound_audibly(self._rows(beams), _VERIFYING_SNR)
        measured, predicted = expect(y)
        if (explained := _explained(measured, predicted)) >= _LEAST_EXPLAINED:
            return
        # In reverse order, a late array gives each beam's amplitude two places on.
        back = expect(self._sound(self._rows(beams[::-1]), dwell)[..., ::-1])[0]
        is_late = _explained(measured[..., 2:], back[..., :-2]) >= _LEAST_EXPLAINED
        cause = (
            "Each had the level of the one before it, so the array latches a command late: mend "
            f"that, or set {self.array.role}.steer_twice = true."
            if is_late
            else "The transmitter may leak into the receiver past the array, "
            "or the scene may have moved: shield the radios, and run `hil doctor`."
        )
        raise RunError(
            f"the calibration explains only {explained:.0%} of how fresh beams differ, and is "
            f"not saved. {cause}",
            warning_codes=["late-latch" if is_late else "model-misfit"],
        )

    def _rows(self, beams: Complex) -> Complex:
        if len(self._settings.array_roles) == 1:
            return beams
        ends = [self._held, beams] if self._end else [beams, self._held]
        return self._bench.fit.model.joined(*ends)

    def _sound(self, rows: Complex, dwell: int) -> Complex:
        self.soundings += len(rows) * dwell
        report_progress(f"[{self.array.role}], {self.soundings:,} soundings")
        return self._bench.sound(rows, dwell=dwell)

    def _sound_audibly(self, rows: Complex, least_snr: float) -> tuple[Complex, int]:
        """Dwell until the average beam stands so far above the noise. Returns y and the dwell.

        On free clocks only the slots of one dwell add up, so more beams are no substitute.
        Starting from the level last measured spares most directions a sweep that is too short.
        """
        least, longest = self._bench.dwell_limits()
        most = max(min(MOST_SLOTS // (2 * len(rows)), longest), least)
        dwell = min(max(math.ceil(_MARGIN * least_snr / self._slot_snr), least), most)
        while True:
            y = self._sound(rows, dwell)
            snr = float(np.mean(np.abs(y) ** 2, axis=-1).max()) - 1
            self._slot_snr = max(snr, 2 / math.sqrt(len(rows))) / dwell
            if snr >= least_snr or dwell == most:
                return y, dwell
            dwell = min(max(math.ceil(_MARGIN * least_snr / self._slot_snr), 2 * dwell), most)

    @cached_property
    def _held(self) -> Complex:
        """An array that is not calibrated has no known beam, so the best of many is taken."""
        model = self._bench.fit.model
        stored = [end.levels for end in self._settings.capabilities.arrays if end.is_codebook]
        rows = ragged_beams(model, _HOLD_TRIES + 2 * sum(stored), self._settings.phase_bits)
        y, _ = self._sound_audibly(rows, _HOLD_SNR)
        # The held array must pass both polarizations, or one of this array's goes undetected.
        weaker = (np.abs(y) ** 2).sum(axis=1 - self._end).min(axis=0)
        held = model.ends(rows[weaker.argmax()])[1 - self._end]
        assert held is not None
        return held


def _explained(measured: Real, predicted: Real) -> float:
    """Return the squared correlation along the last axis, in the row where it is least."""
    x, y = (rows - rows.mean(axis=-1, keepdims=True) for rows in (measured, predicted))
    correlations = np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y) + 1e-30)
    return max(float(np.min(correlations)), 0.0) ** 2
