"""Tells the author of a method what is wrong with it, by running it on simulated links."""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hil.alignment import Estimate, Search, Strategy, strategy
from hil.alignment.registry import Method, MethodLike
from hil.alignment.strategies.plugged import Plugged, keeps_amplitudes
from hil.alignment.strategies.search import InPairs
from hil.alignment.tracking.registry import AnyTracker, find_tracker
from hil.beams.beamformer import Beamformer
from hil.channel import motion
from hil.channel.scoring import score
from hil.channel.source import open_channel
from hil.errors import HilError, RunError
from hil.ndarrays import Complex
from hil.simulation.montecarlo import drive
from hil.testing import CheckError
from hil_drivers.plugins import Plugin

_SETTINGS: tuple[dict[str, Any], ...] = (
    {"antennas": 32, "soundings": 64},
    {"antennas": 32, "soundings": None},
    {"antennas": 16, "soundings": 64, "coherent": False},
)
_SNR_DB = 30.0
_TRIALS = 6
_STEPS, _STRIDE_DEG = 8, 1.0
_MOST_ROUNDS = 1000
_POOR_GAIN, _GOOD_GAIN = 0.3, 0.5
_NORM_TOLERANCE = 1e-3
_POOR_AIM = "poor aim"


def check_method(method: MethodLike, **options: Any) -> None:
    """Raise a `CheckError` that lists what is wrong with a method or a tracker.

    It meets one strong path on lines of 16 and 8 elements, with and without a budget, coherent and
    phase-blind. `options` are keywords of `hil.strategy` that hold throughout, such as `array`,
    `rx_array` or `pairs`. A method that keeps its contract but finds no path gets a warning.
    A tracker follows the path for some steps.
    """
    found = find_tracker(method).with_options(options.pop("method_options", None))
    plugin = found.plugin or Plugin.of(partial(strategy, found), found.name)
    if found.plugin and found.options:
        plugin = replace(plugin, code=partial(plugin.code, **found.options))
    problems: dict[str, str] = {}
    for setting in _SETTINGS:
        keywords = {"snr_db": _SNR_DB} | setting | options
        if {"array", "elements"} & options.keys() and "antennas" not in options:
            del keywords["antennas"]
        for kind, text in _problems(plugin, _search_of(keywords)):
            shown = ", ".join(f"{name}={keywords[name]}" for name in setting if name in keywords)
            problems.setdefault(kind, f"{text} (Seen with {shown}.)")
    poor_aim = problems.pop(_POOR_AIM, None)
    if problems:
        raise CheckError(f"The method {found.name}", list(problems.values()))
    if poor_aim:
        warnings.warn(f"The method {found.name} {poor_aim}", stacklevel=2)


class _Watched(Plugged):
    """Notes the beams as they were asked for, which a run would mend without a word."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.given: list[list[Complex]] = []
        """Each round's beams and then the result's, one entry for each end."""

    def _next_beams(self) -> Complex | None:
        if self.rounds == _MOST_ROUNDS:
            raise self._fault(
                f"ask() still gives beams after {_MOST_ROUNDS:,} rounds on a strong path, so the "
                "search may never end. Return None when it is over."
            )
        return super()._next_beams()

    def _sendable(self, ends: list[Complex]) -> Complex:
        self.given.append(ends)
        return super()._sendable(ends)

    def _fault(self, text: str) -> RunError:
        return RunError(text)


@dataclass(frozen=True)
class _Trial:
    given: list[list[Complex]]
    best: Estimate
    true_angle_deg: float
    gain: float
    mirrored_gain: float
    """Had the weights been conjugated."""


def _search_of(keywords: dict[str, Any]) -> Search:
    """Check the keywords as any method's are checked."""
    ours: Strategy | InPairs = strategy("soft", **keywords)
    return (ours.joined if isinstance(ours, InPairs) else ours).search


def _problems(plugin: Plugin, search: Search) -> Iterator[tuple[str, str]]:
    """Yield each problem's kind, by which it is told only once, and its text."""
    try:
        trials = [_trial(plugin, search, seed) for seed in range(_TRIALS)]
        again = _trial(plugin, search, 0)
    except HilError as error:
        yield "".join(filter(str.isalpha, str(error))), f"{str(error).rstrip('.')}."
        return
    for trial in trials:
        yield from _beam_problems(trial, search)
    spent, budget = max(int(trial.best.soundings) for trial in trials), search.soundings
    if budget and spent > budget and "soundings" in inspect.signature(plugin.code).parameters:
        yield "budget", f"It sounded {spent} beams. Keep within `soundings`, as other methods do."
    if not _alike(trials[0], again):
        advice = (
            "Draw random numbers from np.random.default_rng(seed), and keep no state in the class "
            "or the module, or a trial cannot be repeated."
        )
        yield "seed", f"Two runs with the same seed and the same measurements differ. {advice}"
    else:
        yield from _aim_problems(trials)


def _trial(plugin: Plugin, search: Search, seed: int) -> _Trial:
    rng, array = np.random.default_rng(seed), search.array
    paths = open_channel("single-path", array, polarization_deg=20).draw(rng, 0)
    amplitude = np.sqrt(10 ** ((search.snr_db or 0) / 10) / 2)
    tracker, spent = AnyTracker(Method(plugin.name, plugin), _Watched), 0
    given: list[list[Complex]] = []
    for step in range(_STEPS):
        if step:  # toward broadside, to stay in the sector
            angle_deg = float(paths.strongest_angle_deg)
            paths = motion.moved(paths, angle_deg=angle_deg - np.sign(angle_deg) * _STRIDE_DEG)
        channel = paths.matrix(array)[: search.pairs[0], : search.pairs[1]]
        watched = tracker.step(replace(search, seed=seed))
        drive(watched, amplitude * channel, rng, free_clock=not search.coherent)
        best = watched.result()
        tracker.update(best)
        given, spent = given + getattr(watched, "given", []), max(spent, int(best.soundings))
        if tracker.is_method:
            break
    best = replace(best, soundings=spent)

    def gain(weights: Complex) -> float:
        # The best polarization weights are taken, so that this judges the beam alone.
        row = array.expanded(array.joined(weights, best.rx_weights))
        rx_pols, _, tx_pols = np.linalg.svd(channel @ row)
        pols = tx_pols[0].conj(), rx_pols[:, 0]
        scored = score(channel, weights, *pols, snr_db=0, array=array, rx_weights=best.rx_weights)
        return float(scored.gain)

    true_deg = float(paths.strongest_seen_by(array).angle_deg)
    return _Trial(given, best, true_deg, gain(best.weights), gain(best.weights.conj()))


def _beam_problems(trial: _Trial, search: Search) -> Iterator[tuple[str, str]]:
    for ends in trial.given:
        for beams, end in zip(ends, search.array.end_models, strict=True):
            what = "ask() gave a beam" if beams.ndim == 2 else "result() gave weights"
            norms = np.linalg.norm(beams, axis=-1).ravel()
            if abs((worst := norms[np.abs(norms - 1).argmax()]) - 1) > _NORM_TOLERANCE:
                yield f"{what} norm", f"{what} of norm {worst:.3g}. Divide each beam by its norm."
            if not keeps_amplitudes(beams, Beamformer(end, search.phase_bits).sent(beams)):
                remedy = (
                    "A codebook selects one beam: put 1 at its index and 0 elsewhere."
                    if end.is_codebook
                    else "The array sets phases alone: give every element the same amplitude."
                )
                yield f"{what} amplitudes", f"{what} that cannot be sent. {remedy}"


def _aim_problems(trials: list[_Trial]) -> Iterator[tuple[str, str]]:
    gain = np.median([trial.gain for trial in trials])
    found_deg, true_deg = np.array([(t.best.angle_deg, t.true_angle_deg) for t in trials]).T
    errors_deg = {
        "": found_deg - true_deg,
        " It has the wrong sign.": -found_deg - true_deg,
        " It is in radians; give degrees.": np.degrees(found_deg) - true_deg,
    }
    cause = min(errors_deg, key=lambda cause: np.median(np.abs(errors_deg[cause])))
    if gain >= _GOOD_GAIN and cause:
        yield "angle", f"result() gave an angle_deg that is not where its beam points.{cause}"
    elif gain < _POOR_GAIN and np.median([t.mirrored_gain for t in trials]) >= _GOOD_GAIN:
        advice = "A beam's gain is response @ weights, so steer with the conjugate of the response."
        yield "sign", f"result() gave weights that point at the path's mirror image. {advice}"
    elif gain < _POOR_GAIN:
        yield _POOR_AIM, f"reaches a gain of only {gain:.2f} on one strong path."


def _alike(one: _Trial, other: _Trial) -> bool:
    beams, others = ([end for ends in trial.given for end in ends] for trial in (one, other))
    same_angle = np.array_equal(one.best.angle_deg, other.best.angle_deg, equal_nan=True)
    return len(beams) == len(others) and all(map(np.array_equal, beams, others)) and same_angle
