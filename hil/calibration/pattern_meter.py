"""The gain of each stored beam, measured over the air."""

import numpy as np

from hil.calibration.end_meter import REMEDY, EndMeter, TooFaintError
from hil.ndarrays import Real

_MEAN_SNR = 300.0  # puts the floor 25 dB below the average beam
_LEAST_MEAN_SNR = 3.0


class PatternMeter(EndMeter):
    def measure(self) -> Real:
        """Return each beam's SNR in one slot, in dB, toward wherever the source now is."""
        every = np.eye(self.array.levels, dtype=complex)
        y, dwell = self._sound_audibly(self._rows(every), _MEAN_SNR)
        pairs = y[..., 0].size
        energy = (np.abs(y) ** 2).sum(axis=(0, 1)) - pairs
        if energy.mean() < _LEAST_MEAN_SNR:
            raise TooFaintError(f"{dwell:,} soundings of each beam received too little. {REMEDY}")
        # A null is only known to lie below the noise's own spread.
        gains_db: Real = 10 * np.log10(np.maximum(energy, np.sqrt(pairs)) / dwell)
        return gains_db

    def verify(self, gains_db: Real) -> None:
        """Raise unless `gains_db`, measured just now, hold for the beams in another order."""
        order = np.random.default_rng(0).permutation(np.tile(np.arange(len(gains_db)), 2))
        beams, predicted = np.eye(len(gains_db), dtype=complex)[order], 10 ** (gains_db[order] / 20)
        self._verify(beams, lambda y: (np.sqrt(np.sum(np.abs(y) ** 2, axis=(0, 1))), predicted))
