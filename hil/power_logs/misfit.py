"""The hypothesis that no template applies to a sweep, as when the site or the array has changed.

The readings are then independent draws about an unknown level, from one density for all beams.
That density is the log's own, so templates must explain *which* beams are strong to beat it.
"""

import numpy as np

from hil.ndarrays import Ints, Real

_BIN_DB = 0.5
_REACH_BINS = 160
_SMOOTHING_DB = 1.0
_LEVEL_BINS = range(-16, 17)  # about a sweep's median
_PRIOR_SWEEPS = 24  # the templates' weight in the density, or a short log would fit itself
_HANDICAP = 0.75
"""In nats, since the density is fitted to the sweeps that it judges. Fitted on the cases of
benchmarks/power_sweeps.py, so that good patterns are seldom flagged."""


class NoTemplate:
    def __init__(self, power_db: Real, shapes: Real) -> None:
        """Fit to (sweeps, beams) readings, given the templates' powers on those beams."""
        heard = ~np.isnan(power_db)
        size = 2 * _REACH_BINS + 1
        counts = np.bincount(_bins(power_db)[heard], minlength=size) + np.bincount(
            _bins(10 * np.log10(shapes)).ravel(), minlength=size
        ) * (_PRIOR_SWEEPS / len(shapes))
        kernel = np.exp(-((np.arange(-8, 9) * _BIN_DB / _SMOOTHING_DB) ** 2) / 2)
        density = np.convolve(counts, kernel / kernel.sum(), "same") + 1 / size
        self._log_share = np.log(density / density.sum())
        self._miss_rate = (np.sum(~heard) + 0.5) / (heard.size + 1)

    def log_likelihood(self, power_db: Real) -> Real:
        """Return log p(sweep), in the measure of `Match.log_likelihood`."""
        heard, bins = ~np.isnan(power_db), _bins(power_db)
        count = heard.sum(axis=1)
        at_levels = [
            np.vecdot(self._log_share.take(bins + level, mode="clip"), heard)
            for level in _LEVEL_BINS
        ]
        log_likelihood: Real = (
            np.logaddexp.reduce(at_levels)
            - (count - 1) * np.log(_BIN_DB * np.log(10) / 10)
            + count * np.log1p(-self._miss_rate)
            + (heard.shape[1] - count) * np.log(self._miss_rate)
        )
        return log_likelihood - _HANDICAP


def _bins(power_db: Real) -> Ints:
    steps = np.nan_to_num(power_db - np.nanmedian(power_db, axis=1, keepdims=True)) / _BIN_DB
    bins: Ints = steps.round().clip(-_REACH_BINS, _REACH_BINS).astype(np.int64) + _REACH_BINS
    return bins
