"""The array is unlike its model: most of the power is diffuse, and its best beam lacks gain.

Both are weighed as likelihood ratios, between a sound array and one of random element phases.
"""

import math

import numpy as np
from scipy import special

from hil.alignment.scalars import TINY
from hil.core.check.diagnostics import Finding, Verification
from hil.core.check.evidence import PROBABLY_WRONG, Evidence
from hil.core.sounder import Alert

ORDER = 30

_ALERT = Alert(
    "model-misfit",
    "No few paths explain the soundings, so the array model does not fit and the angle is not to "
    "be trusted. The array may be uncalibrated, have dead elements or a wrong element map, or the "
    "place may have multipath from all sides. Run `hil doctor`, or calibrate the array.",
)
_PRIOR_LOG_ODDS = math.log(1 / 20)
_SOUND_DIFFUSE = np.array([0.02, 0.06, 0.15, 0.3, 0.5])
"""As a share of the paths' power: what faint multipath and a calibration's errors leave."""
_SOUND_PRIOR = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
_LEAST_FAULTY_DIFFUSE = 0.7
_LEVEL_ERROR_DB = 2.0, 2.5
"""Of the level that a wide beam measures, on a sound array and on a faulty one."""
_MOST_LEVEL_LOG_ODDS = 2.5
"""Multipath and ripple make that level too unsure to decide alone."""
_UNDECIDED = 0.0025, 0.01, 0.9
"""Probabilities of the fault. Between the first two, it is worth a tenth more soundings; from there
to the third, whatever it takes."""
_INFORMATIVE_SNR = 2.0
"""On each pair: this gives the most evidence of diffuse power for a sounding."""


def diagnose(evidence: Evidence) -> Finding | None:
    if not evidence.has_signal:
        return None
    chance = _probability(evidence)
    if chance < 0.5:
        return Finding(None, chance)
    miss = chance * PROBABLY_WRONG
    return Finding(_ALERT, miss, evidence.sector_deg, keeps_paths=False, like_phase_noise=True)


def verify(evidence: Evidence, number: int) -> Verification | None:
    """Beams of random phases see diffuse power, and any path that the method never looked for."""
    (slight, real, settled), chance = _UNDECIDED, _probability(evidence)
    is_hopeless = evidence.confidence.miss_probability > PROBABLY_WRONG and not evidence.has_signal
    if is_hopeless or not (real if number else slight) < chance < settled:
        return None
    # They are the same in every alignment, so an array can keep them in its memory.
    array, bits = evidence.seen.array, evidence.conditions.phase_bits
    draws = np.random.default_rng(number).standard_normal((2 << number, array.width, 2))
    diffuse = _faulty_diffuse(evidence) * evidence.scene.leftover.path_power
    return Verification(
        array.nearest_beam(draws.view(complex)[..., 0], bits),
        _INFORMATIVE_SNR / (diffuse + TINY),
        most=math.inf if chance > real else max(evidence.seen.soundings // 10, 2),
    )


def _probability(evidence: Evidence) -> float:
    left = evidence.scene.leftover
    shares = np.geomspace(_LEAST_FAULTY_DIFFUSE, _faulty_diffuse(evidence), 6)
    # A fault of the transmitter is the same on both receive polarizations.
    fits = np.maximum(*(left.log_likelihood(shares, 1 / n) for n in (1, len(evidence.seen.y))))
    faulty = np.logaddexp.reduce(fits + np.log(shares**1.5 / np.sum(shares**1.5)))
    sound = np.logaddexp.reduce(left.log_likelihood(_SOUND_DIFFUSE) + np.log(_SOUND_PRIOR))
    return float(special.expit(_PRIOR_LOG_ODDS + faulty - sound + _level_log_odds(evidence)))


def _level_log_odds(evidence: Evidence) -> float:
    """A faulty array's paths hold only a part of the power that a wide beam finds."""
    scene, level = evidence.scene, evidence.pair_power
    # A fit takes in some noise too.
    real_share = max(1 - (len(evidence.seen.pairs) + 2) / scene.explained_energy, 0.1)
    found_db = 10 * math.log10(real_share * scene.leftover.path_power / level + TINY)
    sound = min(found_db, 0) / _LEVEL_ERROR_DB[0]
    faulty = max(found_db + 10 * math.log10(_faulty_diffuse(evidence)), 0) / _LEVEL_ERROR_DB[1]
    return float(np.clip((sound**2 - faulty**2) / 2, -_MOST_LEVEL_LOG_ODDS, _MOST_LEVEL_LOG_ODDS))


def _faulty_diffuse(evidence: Evidence) -> float:
    """Under random phases the strongest lobe has a gain of about 4; the rest is diffuse."""
    return max(evidence.seen.array.end_models[0].peak_power() / 4, 2.0)
