"""The whole path on waveforms, against an independent implementation's figures for ideal slots."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benches import mean_and_error, outcomes
from hil import InputError, NoSyncError, RunError, open_bench, plan
from hil.alignment import METHODS
from hil_drivers.adi.ad9361 import Ad9361Receiver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "sweep", "snr_db", "soundings", "count", "reference"),
    [
        ("emulated", "burst", 0, 32, 100, 0.838),
        ("emulated", "burst", -10, 93, 120, 0.549),
        ("emulated", "stepped", 10, 16, 40, 0.928),
        ("emulated-free", "burst", 0, 32, 80, 0.838),
    ],
)
def test_waveforms_lose_nothing(profile, sweep, snr_db, soundings, count, reference):
    runs = outcomes(profile, count, {"soundings": soundings}, sweep=sweep, emulator__snr_db=snr_db)
    gain, error = mean_and_error([run.gain for run in runs])
    assert gain == pytest.approx(reference, abs=error + 0.01)  # 0.01 for refining off the grid
    assert all(run.coherent for run in runs)


@pytest.mark.slow
def test_free_stepped_clocks_beat_correlating_the_energies():
    runs = outcomes("emulated-free", 60, {"soundings": 16}, emulator__snr_db=10)
    assert np.mean([run.gain for run in runs]) > 0.883
    assert not any(run.coherent or run.warnings for run in runs)
    # The profile's crystals are 31 ppm apart, at 10 GHz.
    assert np.mean([run.offset_hz for run in runs]) == pytest.approx(310e3, abs=100)


@pytest.mark.slow
def test_a_ray_traced_street(field_data):
    channel = str(field_data / "street-canyon/paths.csv")
    runs = outcomes("emulated", 100, {"soundings": 32}, emulator__channel=channel)
    assert np.mean([run.gain for run in runs]) > 0.78
    # Only place 17 is warned of: its second path is 2.2 dB down.
    warned = {(n % 50, code) for n, run in enumerate(runs) for code in run.warning_codes}
    assert warned <= {(17, "two-paths")}


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-10, 10, 30])
@pytest.mark.parametrize("profile", ["emulated", "emulated-free", "emulated-phaser"])
def test_the_snr_is_measured_within_1_db(profile, snr_db):
    scene = {"emulator__snr_db": snr_db, "emulator__channel": "single-path"}
    runs = outcomes(profile, 6, {"soundings": 16}, **scene)
    assert np.mean([run.snr_db for run in runs]) == pytest.approx(snr_db, abs=1)


def test_the_link_snr_is_that_of_the_beam_that_was_latched():
    with open_bench(snr_db=5, channel="single-path") as bench:
        for _ in bench.trials(5):
            outcome = bench.align()
            channel = bench.emulation.devices.true_channel()
            field = outcome.rx_pol.conj() @ (channel @ outcome.weights) @ outcome.tx_pol
            expected_db = 5 + 20 * np.log10(abs(field))
            assert outcome.link_snr_db == pytest.approx(expected_db, abs=0.5)  # 768 symbols
            assert outcome.evm_percent == pytest.approx(100 * 10 ** (-expected_db / 20), rel=0.1)


@pytest.mark.parametrize("profile", ["emulated", "emulated-free", "emulated-phaser"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_on_every_kind_of_bench(profile, method):
    scene = {"emulator__snr_db": 20, "emulator__channel": "single-path"}
    for run in outcomes(profile, 2, {"method": method, "soundings": 24}, **scene):
        assert run.linked and not run.miss and run.soundings == 24
        assert 0 < run.sync_air_time_s < run.air_time_s


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["emulated", "emulated-free"])
def test_a_sweep_longer_than_the_ram_stays_coherent(profile):
    scene = {"emulator__snr_db": -5, "emulator__channel": "single-path", "sweep": "burst"}
    runs = outcomes(profile, 8, {"soundings": 300}, **scene)
    errors = [np.diff(np.sin(np.radians([run.angle_deg, run.true_angle_deg]))) for run in runs]
    bound = 0.00273 * np.sqrt(10 * 32 / (10**-0.5 * 300))  # Cramer-Rao, scaled from 10 dB and 32
    assert np.sqrt(np.mean(np.square(errors))) < 2 * bound


@pytest.mark.slow
def test_the_phaser_finds_one_path_within_a_degree():
    runs = outcomes("emulated-phaser", 15, emulator__snr_db=20, emulator__channel="single-path")
    assert np.median([abs(run.angle_deg - run.true_angle_deg) for run in runs]) < 1


def test_two_strong_paths_are_a_link_on_a_small_free_running_array(tmp_path):
    path_file = tmp_path / "paths.csv"
    path_file.write_text(
        "snapshot,angle_deg,delay_ns,vv_re,vv_im,vh_re,vh_im,hv_re,hv_im,hh_re,hh_im\n"
        "0,-27,0,1,0,0,0,0,0,0,0\n0,18,0,0,0,0.9,0,0,0,0,0\n"
    )
    scene = {"emulator__snr_db": 25, "emulator__channel": str(path_file)}
    assert all(run.linked for run in outcomes("emulated-phaser", 5, clock="free", **scene))


@pytest.mark.parametrize(("rule", "snr_db"), [("paper", -10), ("joint", -4), ("joint", 15)])
def test_the_soundings_follow_the_measured_snr(rule, snr_db):
    for run in outcomes("emulated", 4, {"rule": rule}, emulator__snr_db=snr_db):
        assert plan(32, snr_db + 2, rule=rule) <= run.soundings <= plan(32, snr_db - 2, rule=rule)


def test_a_seed_and_a_trial_number_fix_every_sample():
    first, again = (outcomes("emulated-free", 2, emulator__seed=4) for _ in range(2))
    np.testing.assert_array_equal(first[1].y, again[1].y)
    assert first[0].true_angle_deg != first[1].true_angle_deg


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sweep", "fault", "coherent"),
    [
        ("stepped", {"emulator__faults__tx_clock_ppm": 2}, False),
        ("stepped", {"emulator__faults__phase_noise_linewidth_hz": 5}, False),
        ("burst", {"emulator__faults__tx_clock_ppm": 2}, True),
    ],
)
def test_clocks_that_only_claim_to_be_locked_get_a_warning_and_a_right_beam(sweep, fault, coherent):
    slow_host = {"emulator__faults__latency_s": 0.02, "emulator__faults__latency_jitter_s": 0.02}
    runs = outcomes("emulated", 6, sweep=sweep, **slow_host, **fault)
    assert not any(run.miss for run in runs)
    assert all(run.coherent == coherent for run in runs)
    assert all('set clock = "free"' in run.warnings[0] for run in runs)


def test_soundings_of_noise_are_no_link():
    runs = outcomes("emulated", 20, {"soundings": 2}, emulator__snr_db=-12)
    assert not any(run.linked and run.gain < 0.02 for run in runs)
    assert all("No link" in run.warnings[0] for run in runs if not run.linked)


def test_an_uncalibrated_array_is_not_reported_as_good():
    assert all("calibrate" in run.warnings[0] for run in outcomes("emulated-uncalibrated", 10))


@pytest.mark.parametrize("profile", ["emulated", "emulated-stepped"])
def test_no_sync_at_all_is_an_error_that_leaves_rf_off(profile):
    with open_bench(profile, snr_db=-60) as bench:
        with pytest.raises(NoSyncError, match="no sync was heard"):
            bench.align()
        assert not bench.emulation.devices.rf_on


def test_an_overflow_is_captured_again_and_a_lasting_one_is_an_error(monkeypatch):
    """An AD9361 cannot tell an overflow, so this one stands for a radio that can."""
    capture, flags = Ad9361Receiver.capture, [True] * 2
    monkeypatch.setattr(
        Ad9361Receiver,
        "capture",
        lambda *arguments: replace(capture(*arguments), overflowed=bool(flags and flags.pop())),
    )
    with open_bench() as bench:
        assert not bench.align().miss
        flags += [True] * 100
        with pytest.raises(RunError, match=r"overflowed.*Lower radio\.sample_rate_hz"):
            bench.align()
        assert not bench.emulation.devices.rf_on


def test_a_bad_procedure_or_a_closed_bench_is_refused():
    with open_bench() as bench:
        with pytest.raises(InputError, match="no method 'sofft'"):
            bench.align("sofft")
        with pytest.raises(InputError, match=r"\(soundings, 16\)"):
            bench.sound(np.ones((4, 8)))
    with pytest.raises(InputError, match="closed"):
        bench.align()


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["stepped", "burst"])
@pytest.mark.parametrize("snr_db", [0, 30])
@pytest.mark.parametrize("carrier_hz", [20e9, 28e9, 60e9])
def test_an_offset_beyond_the_search_is_named_and_the_remedy_works(carrier_hz, snr_db, sweep):
    bench_keys = {"radio.carrier_hz": carrier_hz, "sweep": sweep, "emulator.snr_db": snr_db}
    bench_keys["frame.max_offset_hz"] = 600e3
    with (
        open_bench("emulated-free", overrides=bench_keys) as bench,
        pytest.raises(RunError, match=r"beyond frame\.max_offset_hz") as refused,
    ):
        bench.align(soundings=32)
    apart, remedy = re.search(r"about ([\d,]+) Hz.*to (\d+)", str(refused.value)).groups()
    assert float(apart.replace(",", "")) == pytest.approx(31e-6 * carrier_hz, abs=5e3)

    bench_keys["frame.max_offset_hz"] = float(remedy)
    with open_bench("emulated-free", overrides=bench_keys) as bench:
        outcome = bench.align(soundings=32)
    assert outcome.snr_db == pytest.approx(snr_db, abs=1.5)
    assert not outcome.miss
