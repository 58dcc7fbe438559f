"""The one check that the result of every method passes through.

It asks whether the samples are whole, whether the array model explains them, whether another
direction explains them as well, and whether the data burst bears the beam out. It never changes
the beam, so that methods can still be compared.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.alignment import Estimate, Strategy
from hil.alignment.confidence.review import Review
from hil.alignment.confidence.second_look import second_look
from hil.alignment.observation import Observation, one_after_another
from hil.alignment.result import Confidence, beam_fields
from hil.beams.beamformer import Beamformer
from hil.core.check.doubts import or_phase_noise
from hil.core.check.judgement import Judgement
from hil.core.sounder import Alert, Conditions, Measurement, Sounder
from hil.ndarrays import Complex, Real
from hil.waveform import LinkQuality

_MOST_ROUNDS = 3
_LEAST_BUDGET = 32
"""While in doubt, the check may spend as many soundings as the method did, or else so many."""
_STRONG_ENERGY = 60.0
"""In noise variances: with more in all the soundings, their magnitudes alone can be judged."""


@dataclass(frozen=True, eq=False)
class Verdict:
    estimate: Estimate
    """The method's result, as far as the check bears it out."""
    applied: Estimate
    """What was fed back."""
    link: LinkQuality | None
    linked: bool
    alerts: list[Alert]
    rounds: list[Complex] = field(default_factory=list)
    """The beams that the check itself sounded."""
    fallback: dict[str, Any] | None = None
    """A second path, as a result shows it."""


def check_result(
    sounder: Sounder,
    conditions: Conditions,
    search: Strategy,
    measurements: list[Measurement],
    held: Estimate | None,
    recorded: list[Complex] | None = None,
) -> Verdict:
    """Feed the beam back, and judge it. If the soundings look like noise, `held` goes instead.

    A replay gives `recorded`, the rounds that the check sounded when it was live.
    """
    estimate, seen, array = search.result(), search.observed(), conditions.array
    level = 10 ** (conditions.snr_db / 10) / 4
    claimed = _direction(seen, estimate)
    review = Review(
        seen,
        array.joined(estimate.weights, estimate.rx_weights),
        claimed,
        conditions.phase_bits,
        level,
    )
    is_strong = np.vdot(seen.y, seen.y).real - seen.y.size > _STRONG_ENERGY
    if conditions.phase_is_tracked and seen.coherent and is_strong and not review.beams_stood_still:
        # Between two syncs a free carrier's phase may wander, which would pass for a fault.
        review = review.of(replace(seen, coherent=False))
    is_followed = held is not None and review.serves(review.beam, _direction(seen, held))
    if recorded is None and (is_followed or not seen.array.patterns_known):
        recorded = []
    review, rounds = _looked_again(
        sounder, conditions.dwell, review, float(estimate.miss_probability), recorded
    )

    applied = held if held and not estimate.linked else estimate
    link = sounder.feed_back(
        array.joined(applied.weights, applied.rx_weights), applied.tx_pol, applied.rx_pol
    )
    censored = any(np.any(each.censored) for each in measurements)
    judged = Judgement(conditions, review, estimate, censored)
    if not is_followed:  # a tracker knows more than one step's soundings
        judged.weigh_soundings(has_more=bool(rounds) or review.seen.coherent != seen.coherent)
    if applied is estimate and link:
        judged.weigh_burst(link)
    alerts = sounder.alerts()
    judged.look_for_causes([alert for alert in alerts if alert.spoils])
    confidence = Confidence(judged.low_deg, judged.high_deg, judged.miss, estimate.linked)
    checked = replace(estimate, assess=lambda: confidence)
    if conditions.phase_is_tracked and seen.coherent:
        judged.doubts = [or_phase_noise(doubt) for doubt in judged.doubts]
    return Verdict(
        estimate=checked,
        applied=checked if applied is estimate else applied,
        link=link,
        linked=judged.linked,
        alerts=[*(alert for alert in alerts if not alert.spoils), *judged.doubts],
        rounds=rounds,
        fallback=_fallback(conditions.beamformer, review) if judged.paths_are_real else None,
    )


def _looked_again(
    sounder: Sounder,
    dwell: int,
    review: Review,
    claimed_miss: float,
    recorded: list[Complex] | None,
) -> tuple[Review, list[Complex]]:
    """Sound the `recorded` rounds, or else until the review is settled or the budget spent."""
    rounds: list[Complex] = []
    budget = max(int(review.seen.soundings), _LEAST_BUDGET)
    for number in range(_MOST_ROUNDS if recorded is None else len(recorded)):
        beams = recorded[number] if recorded else second_look(review, claimed_miss, number, budget)
        if beams is None:
            break
        budget -= len(beams)
        rounds.append(beams)
        seen = review.seen
        more = Observation(sounder.measure(beams, dwell).y, beams, seen.array, seen.coherent)
        review = review.of(
            one_after_another([seen, more if seen.dwells is None else more.merged()])
        )
    return review, rounds


def _direction(seen: Observation, estimate: Estimate) -> Real:
    if seen.array.patterns_known and math.isfinite(estimate.angle_deg):
        return seen.array.direction_of(*estimate.angles)
    gains = seen.array.beam_gains(seen.array.joined(estimate.weights, estimate.rx_weights)[None])
    direction: Real = seen.array.space.grid[np.abs(gains).argmax()]
    return direction


def _fallback(beamformer: Beamformer, review: Review) -> dict[str, Any] | None:
    """Return the second path: its angles, its beam, and its level beside that of the result."""
    if (path := review.other_path) is None:
        return None
    array = review.seen.array
    angles = array.angles_of(path.direction)._asdict()
    names = {key: beam_fields(array, path.beam).get(key) for key in ("beam", "rx_beam")}
    return {
        **{name: float(angle) for name, angle in angles.items() if angle is not None},
        "level_db": 10 * math.log10(path.energy / (review.energy_through(review.beam) + 1e-9)),
        **beamformer.shown_codes(path.beam),
        **{key: name for key, name in names.items() if name is not None},
    }
