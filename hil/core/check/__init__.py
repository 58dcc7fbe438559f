"""The one check that the result of every method passes through.

It sounds what the diagnostics need, feeds the beam back, and adds the data burst to the posterior.
Then it names what is wrong, if anything. It never changes the beam, so that methods can still be
compared.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.alignment import Estimate, Strategy
from hil.alignment.confidence.figures import Burst, confidence
from hil.alignment.observation import one_after_another
from hil.alignment.result import Confidence, beam_fields
from hil.core.check import diagnostics
from hil.core.check.evidence import Evidence
from hil.core.sounder import Alert, Conditions, Measurement, Sounder
from hil.ndarrays import Complex
from hil.waveform import LinkQuality

_MOST_ROUNDS = 3
_LEAST_BUDGET = 32
"""Verification may spend as many soundings as the method did, or else so many."""
_PHASE_NOISE = (
    "On free clocks, phase noise between the syncs of a burst does the same: lower "
    'frame.sync_every, or set sweep = "stepped".'
)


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
    is_censored = any(np.any(each.censored) for each in measurements)
    evidence, rounds = Evidence(conditions, estimate, seen, is_censored), list[Complex]()
    if conditions.has_faults:
        evidence, rounds = _verified(sounder, evidence, recorded)
    applied = held if held and not estimate.linked else estimate
    beam = array.joined(applied.weights, applied.rx_weights)
    link = sounder.feed_back(beam, applied.tx_pol, applied.rx_pol)
    if link and applied is estimate:
        # A data symbol has the energy of both polarizations' pilots, for one slot.
        energy = 10 ** (link.level_db / 10) * conditions.dwell / 2
        tx_pol = conditions.beamformer.sent_polarization(estimate.tx_pol)
        evidence = replace(evidence, burst=Burst(energy, tx_pol, estimate.rx_pol), link=link)
    if not conditions.has_faults:
        sure = confidence(evidence.seen, beam, None, conditions.phase_bits, evidence.burst)
        checked = replace(estimate, assess=lambda: sure)
        return Verdict(checked, checked, link, sure.linked, sounder.alerts())

    reported = sounder.alerts()
    findings = diagnostics.diagnose(evidence, [alert for alert in reported if alert.spoils])
    alerts = [alert for alert in reported if not alert.spoils]
    for finding in findings:
        if alert := finding.alert:
            is_like = conditions.phase_is_tracked and seen.coherent and finding.like_phase_noise
            alerts.append(alert._replace(text=f"{alert.text} {_PHASE_NOISE}") if is_like else alert)
    sure = _allowing_for(findings, evidence.confidence)._replace(linked=estimate.linked)
    checked = replace(estimate, assess=lambda: sure)
    paths_are_real = array.patterns_known and all(each.keeps_paths for each in findings)
    return Verdict(
        estimate=checked,
        applied=checked if applied is estimate else applied,
        link=link,
        linked=evidence.linked,
        alerts=alerts,
        rounds=rounds,
        fallback=_fallback(evidence) if paths_are_real else None,
    )


def _verified(
    sounder: Sounder, evidence: Evidence, recorded: list[Complex] | None
) -> tuple[Evidence, list[Complex]]:
    """Sound the `recorded` rounds, or else what the diagnostics ask for, within the budget."""
    rounds: list[Complex] = []
    budget = max(int(evidence.soundings.soundings), _LEAST_BUDGET)
    for number in range(_MOST_ROUNDS if recorded is None else len(recorded)):
        beams = recorded[number] if recorded else diagnostics.verification(evidence, number, budget)
        if beams is None:
            break
        budget -= len(beams)
        rounds.append(beams)
        seen, measured = evidence.soundings, sounder.measure(beams, evidence.conditions.dwell)
        more = replace(seen, y=measured.y, beams=beams, dwells=None)
        more = more if seen.dwells is None else more.merged()
        evidence = replace(evidence, soundings=one_after_another([seen, more]))
    return evidence, rounds


def _allowing_for(findings: list[diagnostics.Finding], sure: Confidence) -> Confidence:
    """A finding may raise the probability of a miss, and stretch the interval."""
    angles_deg = [angle for finding in findings for angle in finding.angles_deg]
    if math.isfinite(sure.low_deg):
        sure = sure._replace(
            low_deg=min([sure.low_deg, *angles_deg]), high_deg=max([sure.high_deg, *angles_deg])
        )
    miss = max([sure.miss_probability, *(finding.miss_probability for finding in findings)])
    return sure._replace(miss_probability=float(miss))


def _fallback(evidence: Evidence) -> dict[str, Any] | None:
    """Return the strongest path but the result's: its angles, its beam, and its level beside it."""
    array, paths = evidence.seen.array, evidence.paths
    reported = min(paths, key=lambda path: array.space.distance(path.direction, evidence.claimed))
    if (path := next((each for each in paths if each is not reported), None)) is None:
        return None
    angles = array.angles_of(path.direction)._asdict()
    names = {key: beam_fields(array, path.beam).get(key) for key in ("beam", "rx_beam")}
    return {
        **{name: float(angle) for name, angle in angles.items() if angle is not None},
        "level_db": 10 * math.log10(path.energy / (evidence.energy_through(evidence.beam) + 1e-9)),
        **evidence.conditions.beamformer.shown_codes(path.beam),
        **{key: name for key, name in names.items() if name is not None},
    }
