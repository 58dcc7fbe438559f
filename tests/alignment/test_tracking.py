"""Trackers on matched-filter outputs, with a new carrier phase for each beam."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import hil
from alignment.soundings import normal
from hil import CodebookArray, IdealArray, InputError, RunError
from hil.alignment.tracking.registry import TRACKERS, find_tracker
from hil.alignment.tracking.tracker import Tracker
from hil.beams.beamformer import Beamformer
from hil.channel.motion import Blockage, Motion, drive
from hil.channel.scoring import score
from hil.core.sounder import Conditions, Measurement
from hil.core.track import Tracking
from hil.testing import CheckError, check_method
from synthetic_arrays import LINKS, steered_codebook

EXAMPLES = Path(__file__).parents[2] / "examples" / "tracking"
TWO_PATHS, DITHER = EXAMPLES / "two-paths.csv", f"{EXAMPLES / 'dither.py'}:Dither"
LINE = IdealArray(16)


class SteppedModel:
    """A `Sounder` at 0 dB that counts its beam changes."""

    def __init__(self, model, rng):
        self.conditions = Conditions(Beamformer(model), (2, 2), 0.0, False, 100.0)
        self.rng, self.beam, self.changes, self.slots = rng, None, 0, 0

    def measure(self, beams, dwell=1):
        is_new = np.any(beams != np.roll(beams, 1, axis=0), axis=1)
        is_new[0] = not np.array_equal(beams[0], self.beam)
        self.beam, self.changes = beams[-1], self.changes + is_new.sum()
        self.slots += len(beams) * dwell
        phases = np.exp(2j * np.pi * self.rng.random(len(beams) + 1))[is_new.cumsum()]
        y = np.sqrt(dwell / 2) * self.channel @ self.conditions.array.expanded(beams).T * phases
        return Measurement(beams, y + normal(self.rng, *y.shape), dwell)

    def feed_back(self, beam, tx_pol, rx_pol):
        self.beam, self.changes = beam, self.changes + (not np.array_equal(beam, self.beam))

    def confirm(self):
        return True

    def alerts(self):
        return []


def follow(motion, channel="ricean", steps=40, seed=0, array=LINE, model=None, **how):
    """Return a row a step. `model` is what the tracker is told of `array`."""
    sounder, rows = SteppedModel(model or array, np.random.default_rng([1, seed])), []
    tracking = Tracking(**how)
    for scene in islice(drive(channel, array, motion, np.random.default_rng(seed)), steps):
        sounder.channel, sounder.changes, sounder.slots = scene.matrix(array), 0, 0
        verdict = tracking.step(sounder).verdict
        sent = verdict.applied.weights, verdict.applied.tx_pol, verdict.applied.rx_pol
        rx_weights = verdict.applied.rx_weights
        scored = score(sounder.channel, *sent, snr_db=0, array=array, rx_weights=rx_weights)
        gain, miss = (scored.gain, scored.miss) if verdict.linked else (0.0, True)
        low_deg, high_deg = verdict.estimate.interval_deg
        covered = low_deg <= scene.strongest_angle_deg <= high_deg
        rows.append((gain, miss, sounder.changes, sounder.slots, tracking.state, covered))
    return np.rec.array(rows, names="gain,miss,changes,slots,state,covered")


def drives(count, *arguments, **keywords):
    rows = [follow(*arguments, seed=seed, **keywords) for seed in range(count)]
    return np.rec.array(np.concatenate([each.astype(rows[0].dtype) for each in rows]))


@pytest.mark.parametrize(
    ("speed_deg", "gain", "changes"), [(0, 0.92, 2), (1, 0.92, 4), (3, 0.88, 6)]
)
def test_a_moving_user_costs_few_beam_changes(speed_deg, gain, changes):
    rows = drives(3, Motion(speed_deg))
    assert rows.gain.mean() >= gain and rows.changes.mean() <= changes
    assert rows.covered.mean() > 0.85  # of a nominal 0.95, in steps that are not independent


@pytest.mark.slow
def test_it_follows_turns_and_stops():
    assert not drives(3, Motion(2, walk=True)).miss.any()


def test_it_switches_to_the_fall_back_without_a_search_and_comes_back():
    rows = follow(Motion(blocked=(range(15, 25),)), TWO_PATHS)
    assert not rows.miss.any()
    assert list(rows.state) == ["locked"] * 15 + ["weak"] * 10 + ["locked"] * 15
    assert rows.changes[1:].max() < len(hil.beams.covering_beams(LINE))


def test_a_blocked_fall_back_changes_nothing():
    rows = follow(Motion(blocked=(Blockage(range(10, 20), path=2),)), TWO_PATHS, steps=25)
    assert set(rows.state) == {"locked"} and not rows.miss.any()


@pytest.mark.parametrize("method", [*TRACKERS, "soft", DITHER])
def test_every_tracker_tells_an_outage_and_recovers(method):
    motion = Motion(1, blocked=(Blockage(range(3, 5), "all"),), blockage_db=60)
    rows = follow(motion, "single-path", steps=8, method=method)
    assert list(rows.state[2:5]) == ["locked", "lost", "lost"] and not rows.gain[3:5].any()
    assert rows.state[6] == "locked" and not rows.miss[6]


def test_it_knows_the_speed_and_the_fall_back():
    sounder, tracking = SteppedModel(LINE, np.random.default_rng(0)), Tracking()
    for scene in islice(drive(TWO_PATHS, LINE, Motion(), np.random.default_rng(0)), 21):
        sounder.channel = scene.matrix(LINE)
        tracking.step(sounder)
    tracker = tracking.tracker.tracker
    first, second, *_ = tracker.paths
    assert np.degrees(first.velocity) == pytest.approx([1], abs=0.4)  # at broadside
    assert LINE.angles_of(second.direction).angle_deg == pytest.approx(-42, abs=3)
    assert second.level_db - first.level_db == pytest.approx(-8, abs=2)
    assert tracker.posterior.sum() == pytest.approx(1)
    assert tracker.posterior @ LINE.space.grid == pytest.approx([0], abs=0.02)


@pytest.mark.parametrize("name", ["panel", "line and codebook"])
@pytest.mark.parametrize("method", TRACKERS)
def test_the_trackers_serve_other_arrays(name, method):
    rows = follow(Motion(), "single-path", steps=8, array=LINKS[name], method=method)
    assert not rows.miss.any() and rows.changes[1:].mean() < rows.changes[0]


def test_with_no_patterns_it_follows_neighbouring_beams():
    rows = follow(Motion(1), "single-path", 20, array=steered_codebook(), model=CodebookArray(24))
    assert not rows.miss.any() and np.median(rows.changes) <= 4


@pytest.mark.parametrize("seed", range(4))
def test_a_step_keeps_to_its_soundings_and_a_search_goes_on_in_the_next(seed):
    rows = follow(Motion(0), "single-path", 10, soundings=8, seed=seed)
    assert rows.slots[1:].max() <= 8 and not rows.miss[-3:].any()


@pytest.mark.slow
@pytest.mark.parametrize("street", ["street-canyon", "street-canyon-3d"])
def test_on_ray_traced_streets_it_beats_both_baselines_at_no_more_cost(field_data, street):
    def means(method, **options):
        method = find_tracker(method).with_options(options)
        rows = drives(4, Motion(), field_data / street / "paths.csv", 50, method=method)
        return rows.gain.mean(), rows.changes.mean()

    gain, changes = means("posterior")
    for rival_gain, rival_changes in means("neighbours", reach=2), means("periodic-sweep", every=2):
        assert gain > rival_gain and changes <= rival_changes


def test_the_users_tracker_is_short_and_passes_the_checker():
    assert len((EXAMPLES / "dither.py").read_text().splitlines()) < 40
    check_method(DITHER)
    check_method("neighbours")


class Afresh:
    def __init__(self, array, **_):
        self.array = array

    def step(self, snr_db):
        return hil.strategy("soft", array=self.array, soundings=16, coherent=False)

    def update(self, result):
        return "locked"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"update": lambda self, result: None}, r"update\(\) gave None. Return the state"),
        ({"update": None}, r"has step\(\) but no update"),
        ({"step": lambda self, snr_db: 3}, "with no ask or tell or result"),
        ({"update": lambda self, result: 1 / 0}, r"the tracker's update\(\).*ZeroDivisionError"),
    ],
)
def test_a_faulty_tracker_is_told_its_fault(changes, message):
    faulty = type("Faulty", (Afresh,), changes)
    with pytest.raises(CheckError, match=message):
        check_method(faulty)
    with pytest.raises((InputError, RunError), match=message):
        follow(Motion(), steps=1, method=faulty)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match=r"choose from .*periodic-sweep"):
        Tracking("kalman")
    with pytest.raises(InputError, match="Give its class"):
        Tracking(Tracker(LINE))
    with pytest.raises(InputError, match="may have to sweep 14 beams"):
        TRACKERS["neighbours"](LINE, soundings=8)
    with pytest.raises(InputError, match="price is 3"):
        Tracker(LINE, price=3)
