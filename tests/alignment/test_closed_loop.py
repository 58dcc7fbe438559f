import numpy as np
import pytest

from alignment.soundings import drive, normal, one_path, trials
from benches import mean_and_error, outcomes
from hil import MeasuredArray, simulate, strategy

WEAK = {"method": "closed-loop", "snr_db": -10, "seed": 1, "trials": 1500}


@pytest.mark.slow
def test_96_soundings_in_8_rounds_beat_239_of_a_sweep():
    result = simulate(soundings=96, **WEAK)
    assert result["gain_low"] > 0.80
    assert (result["soundings"], result["rounds"]) == (96, 8)


@pytest.mark.slow
def test_it_stops_at_a_miss_rate_of_epsilon_on_a_third_of_a_sweep():
    result = simulate(epsilon=0.01, **WEAK)
    assert result["miss_rate_high"] < 0.013
    assert result["soundings_high"] < 75


@pytest.mark.slow
def test_waveforms_confirm_it():
    runs = outcomes("emulated", 40, {"method": "closed-loop"}, emulator__snr_db=-10)
    gain, gain_error = mean_and_error([run.gain for run in runs])
    soundings, soundings_error = mean_and_error([run.soundings for run in runs])
    assert gain + gain_error > 0.80
    assert soundings - soundings_error < 75


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["ricean", "street-canyon"])
@pytest.mark.parametrize(("snr_db", "soundings"), [(-12, 16), (-8, 96), (5, 32), (20, 16)])
def test_it_beats_a_sweep_of_the_same_budget_with_the_snr_3_db_off(
    request, channel, snr_db, soundings
):
    if channel != "ricean":
        channel = str(request.getfixturevalue("field_data") / channel / "paths.csv")
    setting = {"snr_db": snr_db, "soundings": soundings, "channel": channel, "seed": 1}
    swept = simulate(trials=500, **setting)["gain"]
    for error_db in (-3, 3):  # one seed gives both methods the same channels
        assert (
            simulate(method="closed-loop", snr_error_db=error_db, trials=500, **setting)["gain"]
            > swept
        )


@pytest.mark.slow
def test_phase_blind_it_beats_a_phase_blind_sweep():
    setting = {"snr_db": -4, "soundings": 40, "clock": "free", "trials": 500, "seed": 1}
    assert simulate(method="closed-loop", **setting)["gain_low"] > simulate(**setting)["gain_high"]


def test_it_works_on_an_array_that_is_no_line_and_without_being_told_the_snr():
    rng, angles_deg = np.random.default_rng(0), np.arange(-60, 61, 2)
    places, phases = rng.uniform(0, 6, 16), rng.random(16)
    array = MeasuredArray(
        angles_deg, np.exp(2j * np.pi * (phases - np.outer(np.sin(np.radians(angles_deg)), places)))
    )
    loop, sweep = (trials(name, -6, 48, 500, array=array)[1] for name in ("closed-loop", "soft"))
    lead, error = mean_and_error(loop.gain - sweep.gain)
    assert lead > error


@pytest.mark.slow
@pytest.mark.parametrize("coherent", [True, False])
def test_noise_alone_ends_the_search_with_no_link(coherent):
    search = strategy("closed-loop", antennas=32, snr_db=-2, epsilon=0.01, coherent=coherent)
    best = drive(search, np.zeros((300, 2, 2, 16)), np.random.default_rng(1), coherent=coherent)
    assert best.linked.mean() <= 0.02  # odds of 100 to 1 bound it by 1%
    assert np.median(best.miss_probability) > 0.5


def test_a_trial_that_is_sure_stops_while_others_of_its_batch_go_on():
    rng = np.random.default_rng(2)
    channel = one_path(normal(rng, 2, 2, 2) * [[[1]], [[0.1]]], np.array([20.0, -5.0]))
    best = drive(strategy("closed-loop", antennas=32, snr_db=-6, epsilon=0.01), channel, rng)
    assert best.soundings[0] < best.soundings[1]
