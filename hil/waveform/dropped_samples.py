"""Notice samples that a radio lost or repeated in mid-capture, and did not report.

The syncs on one side of the gap are not where those on the other side say they should be.
"""

import numpy as np

from hil.ndarrays import Complex
from hil.waveform.sync import power

_LEAST_KEPT = 0.45  # of the syncs' amplitude; a loss of two samples leaves 0.2
_SURE_SIGMAS = 4.5
_OWN_PHASE_SNR = 10.0  # a sync this strong is judged whatever its phase


def has_dropped_samples(sync_gains: Complex, noise_variance: float) -> bool:
    """Tell whether the first or the last of (syncs, pairs) gains, in phase, are missing."""
    count, total = len(sync_gains), sync_gains.sum(axis=0)
    along = sync_gains @ total.conj() / np.sqrt(noise_variance * power(total).sum() + 1e-30)
    amplitudes = np.abs(along) if power(along).mean() > _OWN_PHASE_SNR else along.real
    before, sums = np.arange(1, count), np.cumsum(amplitudes)
    means = np.stack([sums[:-1] / before, (sums[-1] - sums[:-1]) / (count - before)])
    weaker, stronger = np.sort(means, axis=0)
    deviation = np.sqrt(0.5 * count / (before * (count - before)))
    is_sure = stronger - weaker > _SURE_SIGMAS * deviation
    if not (is_short := is_sure & (weaker < _LEAST_KEPT * stronger)).any():
        return False
    split = int(np.argmax(is_short * (stronger - weaker) / deviation))
    missing = np.split(along, [before[split]])[int(means[:, split].argmin())]
    return not _only_turned(missing, float(stronger[split]))


def _only_turned(along: Complex, amplitude: float) -> bool:
    """Tell whether these syncs are there after all, at a phase to which the carrier wandered."""
    count = int(len(along) * min(amplitude**2 / _OWN_PHASE_SNR, 1))
    runs = np.array_split(along, max(count, 1))
    powers = [(power(run.sum()) - len(run)) / len(run) ** 2 for run in runs]
    return bool(np.mean(powers) > (_LEAST_KEPT * amplitude) ** 2)
