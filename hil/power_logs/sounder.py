"""A measured log as a `Sounder`: a sounding of a stored beam reads one cell of a full sweep."""

import math
from collections.abc import Sequence

import numpy as np

from hil.beams import CodebookArray
from hil.beams.beamformer import Beamformer
from hil.core.sounder import Alert, Conditions, Measurement
from hil.ndarrays import Complex, Flags, Real
from hil.power_logs.prior import Prior

_CLEAR_DB = 20  # a logged reading is an average, so even the weakest stands clear of the noise


class LoggedCodebook(CodebookArray):
    """The beams of a log, and all that a method may know of them beforehand."""

    def __init__(
        self,
        names: Sequence[str],
        prior: Prior,
        useful: Flags,
        sensitivity_db: float,
        learned_db: Real | None = None,
        patterns: tuple[Real, Real] | tuple[None, None] = (None, None),
    ) -> None:
        super().__init__(names, *patterns)
        self.prior = prior
        self.useful = useful
        """(beams,): those that may be chosen."""
        self.sensitivity_db = sensitivity_db
        self.learned_db = learned_db
        """(sweeps, beams): the sweeps to learn from, with NaN for a missed reading."""
        # Rounded, so that it gives away no cell.
        self.noise_db = 10.0 * math.floor((sensitivity_db - _CLEAR_DB) / 10)
        """The reading that gives |y| = 1."""

    def readings_db(self, y: Complex) -> Real:
        """Return the (..., soundings) cells behind a sounder's outputs; NaN if missed."""
        over_db = 20 * np.log10(np.abs(y[..., 0, 0, :]))
        return np.where(over_db > _CLEAR_DB / 2, (over_db + self.noise_db).round(9), np.nan)


class LogSounder:
    """Answers from (..., beams) sweeps. A log has no phases, so each sounding gets a random one."""

    def __init__(self, power_db: Real, array: LoggedCodebook, rng: np.random.Generator) -> None:
        self._amplitudes = 10 ** (np.nan_to_num(power_db - array.noise_db) / 20)
        self._rng = rng
        self.conditions = self.conditions_of(array)

    @staticmethod
    def conditions_of(array: LoggedCodebook) -> Conditions:
        return Conditions(Beamformer(array), (1, 1), _CLEAR_DB + 10, coherent=False)

    def measure(self, beams: Complex, dwell: int = 1) -> Measurement:
        batch = self._amplitudes.shape[:-1]
        cells = np.broadcast_to(np.abs(beams).argmax(axis=-1), (*batch, beams.shape[-2]))
        y = np.take_along_axis(self._amplitudes, cells, axis=-1)
        y = y * np.exp(2j * np.pi * self._rng.random(y.shape))
        return Measurement(beams, y[..., None, None, :], dwell, beam_changes=beams.shape[-2])

    def confirm(self) -> bool:
        return True

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> None:
        """A log holds no data burst."""

    def alerts(self) -> list[Alert]:
        return []
