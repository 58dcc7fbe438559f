"""Panels, two ends and codebooks, through the same methods as a line."""

import tracemalloc

import numpy as np
import pytest

from alignment.soundings import normal, sound
from hil import (
    ArrayPair,
    CodebookArray,
    IdealArray,
    InputError,
    PlanarArray,
    plan,
    simulate,
    strategy,
)
from hil.alignment import log_likelihood
from hil.alignment.tracking.tracker import Tracker
from hil.beams import sweep_beams
from running import hil_json
from synthetic_arrays import LINKS, steered_codebook

TRUTH = {"angle_deg": 21.0, "elevation_deg": -12.0, "rx_angle_deg": -33.0}
POL_MATRIX = np.array([[0.9, 0.3j], [-0.4, 0.8]])
PANEL, BOTH_ENDS = {"antennas": 128, "rows": 8}, {"antennas": 32, "rx_antennas": 32}


def channel_of(array, snr_db, **angles):
    response = array.expanded(array.response_toward(array.direction_of(**angles)))
    return np.sqrt(10 ** (snr_db / 10) / 2) * POL_MATRIX[..., None] * response


def run(search, array, channel, rng, coherent=True):
    while (beams := search.ask()) is not None:
        search.tell(sound(channel, array.expanded(beams), rng, coherent=coherent))
    return search.result()


def share_of_best(array, best, **angles):
    direction = array.direction_of(**angles)
    beam = array.joined(best.weights, best.rx_weights)
    return abs(array.beam_gains(beam[None], direction[None]).item()) ** 2 / array.best_power(
        direction
    )


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("method", ["soft", "closed-loop"])
@pytest.mark.parametrize("name", LINKS)
def test_every_angle_of_one_strong_path_is_found(name, method, coherent):
    array, rng = LINKS[name], np.random.default_rng(0)
    search = strategy(method, array=array, snr_db=25, soundings=48, coherent=coherent)
    best = run(search, array, channel_of(array, 25, **TRUTH), rng, coherent)
    for found, true in zip(best.angles, array.angles_of(array.direction_of(**TRUTH)), strict=True):
        assert found == (None if true is None else pytest.approx(true, abs=1.5))
    assert share_of_best(array, best, **TRUTH) > 0.93
    assert best.linked and best.miss_probability < 0.01
    assert (best.soundings, type(best.angle_deg)) == (48, float)


def test_two_ends_ask_in_pairs_and_follow_the_documented_equation():
    search = strategy("closed-loop", antennas=32, rx_array=IdealArray(8), snr_db=10, soundings=24)
    tx, rx = (
        np.exp(-1j * np.pi * np.arange(n) * np.sin(np.radians(a))) for n, a in ((16, 30), (8, -10))
    )
    rng = np.random.default_rng(0)
    while (pair := search.ask()) is not None:
        beams, rx_beams = pair
        assert np.allclose([np.linalg.norm(end, axis=1) for end in pair], 1)
        y = np.sqrt(5) * POL_MATRIX[..., None] * (beams @ tx) * (rx_beams @ rx)
        search.tell(y + normal(rng, *y.shape))
    best = search.result()
    assert (best.angle_deg, best.rx_angle_deg) == pytest.approx((30, -10), abs=0.5)
    assert abs(best.weights @ tx) ** 2 * abs(best.rx_weights @ rx) ** 2 > 0.97 * 16 * 8


def test_the_likelihood_in_two_angles_is_that_of_a_least_squares_fit():
    pair, rng = LINKS["two lines"], np.random.default_rng(0)
    beams, y, place = sweep_beams(pair, 20), normal(rng, 2, 2, 20), 101
    u, v = pair.space.grid[place]
    response = np.exp(-1j * np.pi * np.r_[np.arange(8) * u, np.arange(6) * v])
    pattern = (beams[:, :8] @ response[:8]) * (beams[:, 8:] @ response[8:])
    left = np.linalg.lstsq(pattern[:, None], y.reshape(4, -1).T)[1].sum()
    explained = np.sum(np.abs(y) ** 2) - left
    assert log_likelihood(y, beams, array=pair)[place] == pytest.approx(explained, rel=1e-4)
    assert log_likelihood(y, beams, [[u, v]], array=pair) == pytest.approx([explained])


@pytest.mark.parametrize("method", ["soft", "hard", "closed-loop"])
def test_a_codebook_with_no_patterns_is_swept_and_its_strongest_beam_named(method):
    true, rng = steered_codebook(), np.random.default_rng(0)
    bare = CodebookArray(true.names)
    search = strategy(method, array=bare, snr_db=30)
    assert len(np.unique(search.ask(), axis=0)) == 24
    best = run(search, bare, channel_of(true, 30, angle_deg=np.degrees(np.arcsin(0.85))), rng)
    assert best.beam == "b23" and np.isnan(best.angle_deg)
    with pytest.raises(InputError, match="takes 24 soundings"):
        strategy(method, array=bare, soundings=12)


@pytest.mark.parametrize("name", ["panel", "codebook"])
@pytest.mark.parametrize(
    "options", [{"name": "two-round"}, {"name": "hierarchical"}, {"name": "soft", "rule": "paper"}]
)
def test_what_needs_a_line_says_so(name, options):
    with pytest.raises(InputError, match=r"has no meaning (in two angles|on a codebook); use"):
        strategy(array=LINKS[name], snr_db=0, **options)


@pytest.mark.parametrize("name", ["panel", "two lines", "codebook"])
def test_the_tracker_follows_a_moving_path_on_few_soundings(name):
    array, rng, shares, spent = LINKS[name], np.random.default_rng(0), [], []
    tracker = Tracker(array)
    for step in range(25):
        angles = {key: angle + 0.7 * step for key, angle in TRUTH.items()}
        best = run(tracker.step(5, False), array, channel_of(array, 5, **angles), rng, False)
        assert tracker.update(best) == "locked"
        shares.append(share_of_best(array, best, **angles))
        spent.append(best.soundings)
    assert np.mean(shares) > 0.9
    assert np.median(spent) <= 6


@pytest.mark.parametrize("pairs", [(1, 1), (1, 2), (2, 1)])
@pytest.mark.parametrize("phase_bits", [1, 2, np.log2(72)])
@pytest.mark.parametrize("method", ["soft", "closed-loop"])
def test_any_resolution_and_any_pairs_give_a_beam_near_the_best(method, phase_bits, pairs):
    line, rng = IdealArray(16), np.random.default_rng(0)
    search = strategy(method, array=line, snr_db=15, phase_bits=phase_bits, pairs=pairs)
    best = run(search, line, channel_of(line, 15, angle_deg=21)[: pairs[0], : pairs[1]], rng)
    levels = round(2**phase_bits)
    assert np.allclose((best.weights * 4) ** levels, 1)
    assert share_of_best(line, best, angle_deg=21) > 0.9 * np.sinc(1 / levels) ** 2


@pytest.mark.slow
def test_the_command_plans_for_a_panel_and_for_dwell():
    (panel,) = hil_json("plan", "--antennas", 128, "--rows", 8, "--beam-change-slots", 100)
    assert panel["soundings"] == plan(128, 0, array=PlanarArray(8, 8), beam_change_slots=100)
    assert panel["soundings"] % panel["beams"] == 0 and panel["beams"] < 25


def test_a_sweep_that_no_snr_makes_sure_plans_for_what_it_can_reach(caplog):
    assert plan(None, 40, 1e-12, array=steered_codebook(7), pairs=(1, 1)) < 16_384
    assert "Planning for" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("clock", "least"), [("locked", 0.9), ("free", 0.85)])
@pytest.mark.parametrize(("arrays", "soundings"), [(PANEL, 32), (BOTH_ENDS, 48)])
def test_a_closed_loop_in_two_angles_needs_few_soundings(arrays, soundings, clock, least):
    options = {"method": "closed-loop", "soundings": soundings, "clock": clock}
    result = simulate(trials=60, seed=1, **arrays, **options)
    assert result["gain_low"] > least
    assert result["rounds"] <= 8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["soft", "closed-loop"])
@pytest.mark.parametrize("arrays", [PANEL, BOTH_ENDS])
def test_epsilon_bounds_the_misses_in_two_angles(arrays, method):
    result = simulate(method=method, epsilon=0.01, trials=400, seed=1, **arrays)
    assert result["miss_rate_low"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("array", [PlanarArray(16, 16), ArrayPair(IdealArray(64), IdealArray(64))])
def test_large_arrays_align_in_little_memory(array):
    tracemalloc.start()
    for method in ("soft", "closed-loop"):
        search = strategy(method, array=array, snr_db=0, coherent=False)
        best = run(search, array, channel_of(array, 0, **TRUTH), np.random.default_rng(0), False)
        assert best.linked and share_of_best(array, best, **TRUTH) > 0.5
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500e6
