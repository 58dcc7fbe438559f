import numpy as np
import pytest

from alignment.soundings import dft_beams, drive, normal, one_path, sound, trials
from hil import simulate
from hil.alignment import SWEEP_METHODS, decide, estimate, strategy
from hil.alignment.confidence.figures import Burst, confidence
from hil.alignment.estimators import judge
from hil.alignment.observation import Observation
from hil.beams import CodebookArray, IdealArray, steering_beams
from hil.channel.models import draw_paths
from hil.channel.path_file import read_path_file
from hil.channel.scoring import score

clocks = pytest.mark.parametrize("coherent", [True, False])


def coverage(best, angle_deg):
    low, high = best.interval_deg
    return np.mean((low <= angle_deg) & (angle_deg <= high))


@pytest.mark.parametrize("snr_db", [10, 40])
def test_the_error_meets_the_cramer_rao_bound(snr_db):
    best, _, angle_deg = trials("soft", snr_db, 32, 4000, model="single-path")
    error = np.sin(np.radians(best.angle_deg)) - np.sin(np.radians(angle_deg))
    bound = np.sqrt(6 / (10 ** (snr_db / 10) * 32 * np.pi**2 * (16**2 - 1)))
    assert np.sqrt(np.mean(error**2)) == pytest.approx(bound, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, coherent",
    [("soft", False), *((name, True) for name in ("soft", "hard", "hierarchical", "closed-loop"))],
)
def test_intervals_cover_one_path(method, coherent):
    """At 10 dB the noise hides multipath that the prior allows for, so they cover more than 95%."""
    best, _, angle_deg = trials(method, 10, 32, 3000, model="single-path", coherent=coherent)
    assert coverage(best, angle_deg) >= 0.93


@clocks
def test_once_multipath_is_ruled_out_intervals_are_those_of_the_cramer_rao_bound(coherent):
    best, _, angle_deg = trials("soft", 30, 32, 1000, model="single-path", coherent=coherent)
    low, high = np.sin(np.radians(best.interval_deg))
    assert np.median(high - low) / (2 * 1.96 * 0.000273) == pytest.approx(1, abs=0.25)
    assert coverage(best, angle_deg) >= 0.93


@clocks
def test_multipath_widens_the_interval(coherent):
    best, _, angle_deg = trials("soft", 30, 32, 1000, coherent=coherent)
    low, high = best.interval_deg
    assert coverage(best, angle_deg) >= 0.91
    assert np.median(high - low) < (1 if coherent else 3)


def test_the_posterior_holds_the_path_as_often_as_it_says():
    best, _, angle_deg = trials("soft", -10, 48, 2000, model="single-path")
    sines = IdealArray(16).space.sines[0]
    is_near = np.abs(sines - np.sin(np.radians(best.angle_deg))[:, None]) < 0.1
    found = np.abs(np.sin(np.radians(best.angle_deg)) - np.sin(np.radians(angle_deg))) < 0.1
    np.testing.assert_allclose(best.posterior.sum(axis=-1), 1)
    assert np.vecdot(best.posterior, is_near).mean() == pytest.approx(found.mean(), abs=0.06)


def test_a_batch_gives_what_its_trials_give_alone():
    rng, beams = np.random.default_rng(5), dft_beams(24, 16)
    y = sound(draw_paths("ricean", rng, 4).matrix(IdealArray(16)), beams, rng)
    for coherent in (True, False):
        batch = estimate(y.reshape(2, 2, 2, 2, -1), beams, coherent=coherent)
        alone = estimate(y[3], beams, coherent=coherent)
        assert alone.miss_probability == pytest.approx(batch.miss_probability[1, 1])
        assert alone.interval_deg == pytest.approx(np.array(batch.interval_deg)[:, 1, 1])
        assert type(alone.miss_probability) is type(alone.interval_deg[0]) is float


def test_ray_traced_multipath_widens_the_interval(field_data):
    array, beams = IdealArray(16), dft_beams(32, 16)
    snapshots = read_path_file(field_data / "street-canyon" / "paths.csv", array)
    channel = np.sqrt(1000 / 2) * np.array([paths.matrix(array) for paths in snapshots])
    best = estimate(sound(channel, beams, np.random.default_rng(0)), beams)
    low, high = best.interval_deg
    noise_alone_deg = np.degrees(2 * 1.96 * 0.000273)
    assert np.median(high - low) > 5 * noise_alone_deg
    assert coverage(best, np.array([paths.strongest_angle_deg for paths in snapshots])) > 0.75
    assert best.linked.all()


def test_the_miss_probability_of_a_sounded_beam_is_calibrated():
    best, scored, _ = trials("hard", 5, 16, 3000, model="single-path")
    said = best.miss_probability
    assert scored.miss.mean() > 0.05
    assert said.mean() == pytest.approx(scored.miss.mean(), abs=0.02)
    assert scored.miss[said < 0.05].mean() < 0.02
    assert scored.miss[said > 0.7].mean() > 0.7


def test_many_dark_slots_do_not_pass_for_an_echo_when_phase_blind():
    best, scored, _ = trials("soft", 0, 64, 200, antennas=128, coherent=False)
    assert best.miss_probability.mean() < scored.miss.mean() + 0.1


def test_at_low_snr_misses_are_no_more_frequent_than_announced():
    best, scored, _ = trials("soft", -10, 93, 3000)
    for most in (0.02, 0.1, 0.5):
        chosen = best.miss_probability < most
        assert chosen.sum() > 200
        assert scored.miss[chosen].mean() < best.miss_probability[chosen].mean() + 0.01


@pytest.mark.slow
@clocks
@pytest.mark.parametrize(
    "shape, elements, level", [((2, 2, 32), 16, 1), ((2, 2, 32), 16, 100), ((1, 2, 8), 8, 1)]
)
def test_noise_alone_is_no_link(coherent, shape, elements, level):
    y = level * normal(np.random.default_rng(1), 1000, *shape)
    best = estimate(y, dft_beams(shape[-1], elements), coherent=coherent)
    assert best.linked.mean() <= 0.005
    assert np.median(best.miss_probability) > 0.8
    assert np.mean(best.miss_probability < 0.1) <= 0.01


@clocks
@pytest.mark.parametrize("method", SWEEP_METHODS)
@pytest.mark.parametrize("soundings", [1, 16, 40])
@pytest.mark.filterwarnings("error")
def test_silence_is_no_link_and_still_a_valid_beam(method, coherent, soundings):
    best = decide(method, np.zeros((2, 2, soundings)), dft_beams(soundings, 16), coherent=coherent)
    assert best.linked is False
    assert best.miss_probability > 0.8
    norms = [np.linalg.norm(part) for part in (best.weights, best.tx_pol, best.rx_pol)]
    np.testing.assert_allclose(norms, 1)


@clocks
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_noise_free_path_is_a_sure_link_at_any_scale(coherent, scale):
    beams = dft_beams(32, 16)
    y = sound(one_path(scale * np.eye(2), -12.3), beams)
    best = estimate(y, beams, coherent=coherent)
    assert best.linked
    assert best.miss_probability < 1e-6
    assert -12.35 < best.interval_deg[0] < -12.3 < best.interval_deg[1] < -12.25


@clocks
def test_two_strong_paths_are_a_link_even_on_a_small_array(coherent):
    rng = np.random.default_rng(2)
    channel = sum(one_path(30 * normal(rng, 200, 1, 2), angle, 8) for angle in (-27.0, 18.0))
    beams = dft_beams(8, 8)
    best = estimate(sound(channel, beams, rng, coherent=coherent), beams, coherent=coherent)
    assert best.linked.mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("coherent, soundings", [(True, 140), (False, 190)])
def test_after_a_low_snr_sweep_misses_are_announced_within_a_factor_of_two(coherent, soundings):
    snr_db, rng = -10 if coherent else -8, np.random.default_rng(3)
    channel = draw_paths("ricean", rng, 1500 if coherent else 600).matrix(IdealArray(16))
    search = strategy("soft", antennas=32, snr_db=snr_db, soundings=soundings, coherent=coherent)
    best = drive(search, np.sqrt(10 ** (snr_db / 10) / 2) * channel, rng, coherent=coherent)
    missed = score(
        channel, best.weights, best.tx_pol, best.rx_pol, snr_db=0, array=IdealArray(16)
    ).miss
    assert missed.mean() > 0.03
    assert 0.5 < best.miss_probability.mean() / missed.mean() < 2


@pytest.mark.parametrize("method", ["soft", "closed-loop"])
@pytest.mark.parametrize("street", ["street-canyon", "street-canyon-3d"])
def test_intervals_cover_nine_places_in_ten_of_a_street(field_data, street, method):
    array = IdealArray(16)
    places = 4 * read_path_file(field_data / street / "paths.csv", array)
    channel = np.sqrt(10 / 2) * np.array([paths.matrix(array) for paths in places])
    search = strategy(method, antennas=32, snr_db=10, soundings=32)
    best = drive(search, channel, np.random.default_rng(0))
    assert coverage(best, [paths.strongest_seen_by(array).angle_deg for paths in places]) >= 0.9


def test_overlapping_beams_of_unknown_patterns_are_a_sure_link():
    rng, array = np.random.default_rng(4), IdealArray(16)
    stored = steering_beams(array, np.linspace(-0.85, 0.85, 32))
    y = 10 * array.response(rng.uniform(-0.8, 0.8, 50)) @ stored.T + normal(rng, 50, 32)
    best = estimate(y[:, None, None], np.eye(32), array=CodebookArray(32))
    assert best.linked.all() and best.miss_probability.max() < 0.01


def test_a_few_loud_soundings_are_a_link_where_the_noise_was_measured():
    rng, array = np.random.default_rng(6), IdealArray(16)
    beams = steering_beams(array, np.array([0, -0.06]))
    channel = one_path(4 * normal(rng, 200, 2, 2), 0.0) + one_path(
        1.3 * normal(rng, 200, 2, 2), -4.0
    )
    seen = Observation(
        sound(channel, beams, rng, coherent=False), beams, array, False, pair_power=16
    )
    assert judge(seen, np.tile(beams[0], (200, 1)), 6).linked.all()


@pytest.mark.parametrize("method", ["soft", "closed-loop"])
@pytest.mark.parametrize("clock", ["locked", "free"])
def test_the_simulator_states_how_well_its_results_know_themselves(method, clock):
    result = simulate(method=method, clock=clock, snr_db=-6, soundings=32, trials=400, seed=1)
    assert result["miss_rate_low"] > 0.03
    assert result["miss_rate_low"] < result["mean_miss_probability"] < result["miss_rate_high"]
    assert result["interval_coverage_low"] > 0.9


def test_a_data_burst_shows_two_paths_that_cancel_between_the_sounded_beams():
    """Their magnitudes are those of one path in the middle, where in truth there is a null."""
    rng, array, beams = np.random.default_rng(7), IdealArray(16), dft_beams(16, 16)
    paths = one_path(
        np.array([1, np.exp(-1j * np.pi / 16)])[:, None, None] * np.eye(2), np.array([0, 7.18])
    )
    said = []
    for channel in (paths[0] + paths[1], one_path(1.5 * np.eye(2), 3.6)):
        y = sound(channel, beams, rng, coherent=False)
        best = estimate(y, beams, coherent=False)
        energy = abs(best.rx_pol.conj() @ (channel @ best.weights) @ best.tx_pol) ** 2
        burst, seen = Burst(energy, best.tx_pol, best.rx_pol), Observation(y, beams, array, False)
        said.append(confidence(seen, best.weights, burst=burst).miss_probability)
    assert said[0] > 0.5 and said[1] < 0.02
