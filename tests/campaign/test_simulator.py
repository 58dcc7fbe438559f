import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from hil.alignment import METHODS
from hil.beams import IdealArray, PlanarArray, sector_sines, steering_beams
from hil.errors import InputError
from hil.files.patterns import write_pattern_table
from hil.simulation.simulate import simulate
from running import hil, hil_json, refusal

# Mean gains from an independent implementation, at 10,000 trials: hard, two-round, fine search.
REFERENCE = {
    (32, -10, 93): (0.111, 0.529, 0.549),
    (32, -6, 37): (0.242, 0.523, 0.550),
    (32, -2, 16): (0.429, 0.559, 0.583),
    (32, 2, 16): (0.621, 0.813, 0.814),
    (64, -10, 129): (0.164, 0.622, 0.648),
    (64, -6, 52): (0.395, 0.629, 0.650),
    (64, 2, 32): (0.674, 0.874, 0.875),
}


def run(trials=2000, **options):
    return simulate(trials=trials, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "snr_db", "soundings"), REFERENCE)
def test_gains_match_the_reference(antennas, snr_db, soundings):
    gains = [
        run(10_000, antennas=antennas, snr_db=snr_db, soundings=soundings, method=method)["gain"]
        for method in ("hard", "two-round", "soft")
    ]
    assert gains == pytest.approx(REFERENCE[antennas, snr_db, soundings], abs=0.02)


@pytest.mark.slow
def test_free_clocks_break_the_coherent_estimator_but_not_the_one_that_suits_them():
    free = {"soundings": 32, "clock": "free", "trials": 5000}
    assert run(estimator="coherent", **free)["gain"] == pytest.approx(0.472, abs=0.025)
    assert run(method="hard", **free)["gain"] == pytest.approx(0.669, abs=0.02)
    assert run(**free)["gain"] > 0.76


@pytest.mark.parametrize("mono", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_one_strong_path(method, mono):
    strong = {"snr_db": 30, "channel": "single-path", "polarization_deg": 10}
    result = run(300, method=method, mono=mono, soundings=64, **strong)
    assert result["gain"] > 0.85
    assert result["miss_rate"] == 0
    assert 0 < result["soundings"] <= 64


def test_a_mono_polarized_bound_is_the_array_gain_times_the_copolar_power():
    aligned = {"channel": "single-path", "polarization_deg": 0, "snr_db": 3}
    result = run(method="full-csi", mono=True, antennas=16, **aligned)
    assert result["rate_bps_hz"] == pytest.approx(np.log2(1 + 10**0.3 * 16 / 1.2))
    assert (result["gain"], result["soundings"]) == (1, 0)


def test_a_lone_chain_sounds_with_all_the_power():
    # The paper's rule gives 93 soundings for 16 elements at -10 dB with half the power.
    assert run(1, mono=True, antennas=16, snr_db=-13.01, rule="paper")["soundings"] == 93


def test_knowing_more_of_the_channel_gains_more():
    order = ("single-pair", "soft", "known-a", "full-csi")
    results = [run(method=method, snr_db=-4, soundings=32) for method in order]
    for worse, better in pairwise(results):
        assert worse["rate_bps_hz_high"] < better["rate_bps_hz_low"]


def test_an_snr_error_misleads_the_plan_and_not_the_channel():
    misled = run(snr_db=-6, snr_error_db=-4, rule="paper")
    assert misled["soundings"] == 93
    assert misled["gain"] == run(snr_db=-6, soundings=93)["gain"]


def test_trials_that_stop_early_count_their_own_soundings_and_rounds():
    result = run(500, method="closed-loop", snr_db=-8, epsilon=0.05)
    assert result["soundings_low"] < result["soundings_high"]
    assert 1 < result["rounds_low"] < result["rounds_high"]


def test_the_ray_traced_street_matches_its_reference(field_data):
    street = {"channel": str(field_data / "street-canyon/paths.csv"), "soundings": 32}
    assert run(5000, method="hard", snr_db=0, **street)["gain"] == pytest.approx(0.56, abs=0.02)
    assert run(5000, method="soft", snr_db=10, **street)["gain"] == pytest.approx(0.82, abs=0.02)


@pytest.mark.slow
def test_the_command_gives_what_python_does_on_any_number_of_workers():
    arguments = ("simulate", "--snr-db=-4", "--soundings", 20, "--trials", 9000, "--seed", 1)
    assert hil_json(*arguments, "--workers", 2) == [run(9000, snr_db=-4, soundings=20)]


@pytest.mark.slow
def test_the_command_prints_a_table_and_refuses_a_slip():
    table = hil("simulate", "--trials", 1, "--antennas", 8, "--rows", 2, "--rx-antennas", 4).stdout
    assert "2 x 4 elements in 2 rows to 2 x 2 elements" in table and "miss_rate" in table
    assert "known-a" in refusal("simulate", "--method", "sofft")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"antennas": 33}, "even number"),
        ({"antennas": 10**9}, "from 4 to 2,048"),
        ({"snr_db": float("nan")}, "finite"),
        ({"snr_db": -90}, "16,384"),
        ({"soundings": 0}, "soundings is 0"),
        ({"trials": 0}, "trials is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"channel": "nowhere.csv"}, "neither a model nor a file"),
        ({"rows": 5}, "give 25 as elements"),
        ({"rx_antennas": 7}, "rx_antennas is 7"),
        ({"rx_rows": 2}, "needs rx_elements"),
        ({"rows": 2, "rx_antennas": 8, "rx_rows": 2}, "Panels at both ends"),
        ({"snr": 3}, "Did you mean snr_db"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)


def pattern_table(path, beams=24):
    """Write the patterns of a line of 16 that is steered evenly over 120 degrees."""
    line, angles_deg = IdealArray(16), np.arange(-90, 91)
    steered = steering_beams(line, sector_sines(line, beams))
    fields = line.response(np.sin(np.radians(angles_deg))) @ steered.T
    gain_db = 20 * np.log10(np.abs(fields) + 1e-3)
    write_pattern_table(path, [f"b{k}" for k in range(beams)], angles_deg, gain_db)
    return path


@pytest.mark.parametrize(
    ("arrays", "array_gain"),
    [
        ({"antennas": 24, "rows": 3}, 12),
        ({"antennas": 12, "rx_antennas": 8}, 6 * 4),
        ({"array": PlanarArray(2, 3), "rx_array": IdealArray(4)}, 6 * 4),
        ({"antennas": 16, "phase_levels": 72}, 8),
    ],
    ids=["panel", "two ends", "models", "72 levels"],
)
def test_any_arrays_find_one_strong_path_and_gain_their_size(arrays, array_gain):
    strong = {"snr_db": 30, "channel": "single-path", "polarization_deg": 0, **arrays}
    found = run(50, soundings=48, **strong)
    assert found["gain"] > 0.98 and found["miss_rate"] == 0
    assert found["angle_error_deg"] < 0.5 and found.get("rx_angle_error_deg", 0) < 0.5
    assert ("rx_angle_error_deg" in found) == (array_gain == 24)
    lone = {name: v // 2 if name.endswith("antennas") else v for name, v in strong.items()}
    bound = run(5, method="full-csi", mono=True, **lone)["rate_bps_hz"]
    assert bound == pytest.approx(np.log2(1 + 1000 * array_gain / 1.2))


@pytest.mark.slow
def test_a_sweep_of_a_whole_codebook_keeps_its_best_beam(tmp_path):
    strong = {"snr_db": 40, "channel": "single-path", "mono": True, "polarization_deg": 0}
    table = pattern_table(tmp_path / "patterns.csv")
    assert run(100, codebook=table, method="hard", soundings=24, **strong)["gain"] > 0.999
    both = run(20, codebook=table, rx_codebook=table, soundings=24 * 24, **strong)
    assert both["gain"] > 0.9 and both["rx_angle_error_deg"] < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "arrays", [{"antennas": 512, "rows": 16}, {"antennas": 128, "rx_antennas": 128}], ids=str
)
def test_large_arrays_run_in_bounded_memory(arrays):
    tracemalloc.start()
    run(8, method="closed-loop", soundings=64, snr_db=-5, **arrays)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500e6
