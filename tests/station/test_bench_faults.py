"""Faults that users report of real benches: on an air of the test's own, and on the emulator."""

import json
from pathlib import Path

import numpy as np
import pytest

from benches import dotted, mean_and_error, outcomes
from hil import NoSyncError, RunError, calibrate, open_bench
from hil.calibration.measure import measure_patterns
from hil.settings.bench import load_settings
from hil.station.doctor import diagnose
from hil.waveform.band import NOTCH_TAPS, notched, survey_band
from running import hil

LAB = Path(__file__).with_name("faulty-bench") / "lab.toml"
"""One path at +31 degrees, with the fault that the variable FAULT names."""


def with_fault(fault, monkeypatch, *arguments):
    monkeypatch.setenv("FAULT", fault)
    return hil(arguments[0], LAB, *arguments[1:], "--json")


def faults(**named):
    return {f"emulator__faults__{name}": value for name, value in named.items()}


def problems(**overrides):
    findings = diagnose(load_settings("emulated-lab", dotted(overrides)))
    return {each.check: each.detail for each in findings if each.status in ("problem", "note")}


@pytest.mark.parametrize(
    ("fault", "code", "finds_the_path"),
    [
        ("late-latch", "late-latch", False),
        ("spur", "interference", True),
        ("agc", "agc", False),
        ("dead-chain", "dead-chain", True),
        ("swapped-iq", "swapped-iq", True),
    ],
)
def test_a_users_own_bench_has_its_fault_named(fault, code, finds_the_path, monkeypatch):
    result = json.loads(with_fault(fault, monkeypatch, "align").stdout)
    assert result["warning_codes"] == [code]
    if finds_the_path:
        assert result["angle_deg"] == pytest.approx(31, abs=1.5)
    if "chain" in result["warnings"][0]:
        assert "chain 1 (H)" in result["warnings"][0]


@pytest.mark.slow
def test_a_neighbour_is_not_taken_for_our_transmitter(monkeypatch):
    brief = "--set", "frame.max_listen_s=0.03", "--repeat", 2
    done = with_fault("neighbour", monkeypatch, "align", *brief)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 1 and len(lines) == 2
    assert all(not it["linked"] and it["warning_codes"] == ["interference"] for it in lines)


@pytest.mark.slow
def test_a_late_array_fails_the_doctor_and_saves_no_calibration(monkeypatch, tmp_path):
    assert "steer_twice" in with_fault("late-latch", monkeypatch, "doctor").stdout
    out = tmp_path / "array.toml"
    done = with_fault("late-latch", monkeypatch, "calibrate", "--no-rotate", "--out", out)
    assert done.returncode == 1 and "steer_twice" in done.stderr and not out.exists()


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("interference", faults(interference="tone", interference_db=25, interference_hz=-7e6)),
        ("interference", faults(interference="tone", interference_hz=1.8e6)),  # on the beacon
        ("interference", faults(interference="qpsk", interference_hz=2e6)),
        ("dead-chain", faults(dead_chains="V")),
        ("swapped-iq", faults(swapped_iq="V")),
    ],
)
def test_a_fault_that_can_be_made_up_for_still_gives_the_beam(code, fault):
    scene = {"emulator__snr_db": 12, "emulator__channel": "single-path"}
    for run in outcomes("emulated-lab", 2, {"method": "closed-loop"}, **scene, **fault):
        assert run.warning_codes == [code] and run.snr_db > 12 - 5
        assert run.angle_deg == pytest.approx(run.true_angle_deg, abs=2)


@pytest.mark.parametrize("chain", ["V", "H"])
def test_a_swapped_chain_is_undone_on_a_strong_link_too(chain):
    """There the beacon's mirror image is as plain as the beacon, whichever way it is read."""
    for run in outcomes("emulated-lab", 3, emulator__snr_db=50, **faults(swapped_iq=chain)):
        assert run.warning_codes == ["swapped-iq"] and not run.miss


@pytest.mark.slow
def test_a_late_array_is_named_and_the_setting_makes_it_work():
    late = faults(late_latch=True) | {"emulator__seed": 3}
    runs = outcomes("emulated-lab", 3, **late)
    assert all(run.warning_codes == ["late-latch"] for run in runs if run.miss)
    assert sum(run.miss for run in runs) >= 2
    cured = outcomes("emulated-lab", 3, array__steer_twice=True, **late)
    assert not any(run.miss or run.warnings for run in cured)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["emulated-lab", "emulated-codebook"])
def test_a_late_array_is_not_borne_out_by_a_data_burst_on_the_last_soundings_beam(profile):
    runs = outcomes(profile, 10, {"method": "closed-loop"}, **faults(late_latch=True))
    assert all("late-latch" in run.warning_codes for run in runs if run.miss)


def test_a_burst_that_outlasts_a_capture_is_not_taken_for_the_beacon():
    """It begins after the survey of the band, and its main lobe stands over the noise."""
    silent = faults(silent_transmitter=True) | {"frame__max_listen_s": 0.02}
    wide = {"interference": "qpsk", "interference_symbol_hz": 7.68e6, "interference_db": 13}
    with open_bench("emulated-lab", overrides=dotted(silent)) as bench:
        switch = bench.emulation.devices.set_faults
        bench.subscribe(lambda event: event.kind == "capture" and switch(**wide))
        with pytest.raises(NoSyncError):
            bench.align()


@pytest.mark.slow
def test_a_tone_costs_little_gain():
    tone = faults(interference="tone", interference_db=10)
    clean, spoiled = (outcomes("emulated-lab", 12, emulator__snr_db=5, **it) for it in ({}, tone))
    loss, error = mean_and_error([a.gain - b.gain for a, b in zip(clean, spoiled, strict=True)])
    assert loss - error / 3 < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tone", "qpsk", "bursty-qpsk"])
def test_interference_alone_is_no_link_and_the_search_ends(kind):
    silent = faults(interference=kind, interference_hz=1.7e6, silent_transmitter=True)
    with open_bench(
        "emulated-lab", overrides=dotted(silent | {"frame__max_listen_s": 0.04})
    ) as bench:
        for _ in bench.trials(4):
            with pytest.raises(NoSyncError) as outage:
                bench.align()
            assert outage.value.warning_codes == ["interference"]
            assert outage.value.listened_s < 0.08


@pytest.mark.slow
def test_a_drifting_carrier_is_followed_on_a_faint_link_and_named():
    drifting = faults(carrier_drift_hz_per_s=2e3) | {"emulator__snr_db": -10}
    runs = outcomes("emulated-lab", 4, {"method": "closed-loop"}, **drifting)
    assert not any(run.miss for run in runs)
    assert all(set(run.warning_codes) <= {"carrier-drift"} for run in runs)
    slow_host = faults(carrier_drift_hz_per_s=2e3, latency_s=0.05)
    runs = outcomes("emulated-lab", 10, {"method": "closed-loop"}, **slow_host)
    assert not any(run.miss for run in runs)
    assert sum(run.warning_codes == ["carrier-drift"] for run in runs) >= 5


def test_a_cfo_beyond_a_quarter_of_the_sample_rate_is_acquired():
    apart = faults(tx_clock_ppm=18, rx_clock_ppm=-18) | {"frame__reference_backoff_db": 0}
    (run,) = outcomes("emulated-soapy", 1, emulator__snr_db=15, **apart)
    assert not run.miss and run.offset_hz == pytest.approx(36e-6 * 28e9, abs=1e3)


@pytest.mark.slow
def test_the_doctor_describes_the_band_and_names_each_fault():
    band = problems(**faults(interference="tone", interference_db=13, interference_hz=-3e6))["band"]
    assert "-3.00 MHz" in band and "+13 dB" in band
    assert "AGC" in problems(emulator__snr_db=20, **faults(agc=True))["receive gain"]
    assert "chain 0 (V)" in problems(**faults(swapped_iq="V"))["receive chains"]
    assert "warm up" in problems(**faults(carrier_drift_hz_per_s=2e3))["carrier drift"]


@pytest.mark.slow
def test_the_doctor_passes_an_array_whose_calibration_knows_its_dead_element(tmp_path):
    dead = dotted(faults(dead_elements=["V3"]))
    with open_bench(snr_db=20, channel="single-path", overrides=dead) as bench:
        calibrate(bench, bench.emulation.true_angle_deg).save(tmp_path / "array.toml")
        before = bench.settings
    after = before.model_copy(update={"calibration": str(tmp_path / "array.toml")})
    failed = [
        [it.check for it in diagnose(each) if it.status == "problem"] for each in (before, after)
    ]
    assert failed == [["dead elements"], []]


def test_a_calibration_through_a_leak_is_refused():
    leaking = dotted(faults(leakage_db=6, element_phase_deg=180))
    with open_bench(snr_db=30, overrides=leaking) as bench, pytest.raises(RunError, match="leak"):
        calibrate(bench)


def test_a_weak_leak_is_named_and_left_out_of_the_calibration():
    leaking = dotted(faults(leakage_db=-3, element_phase_deg=0, element_gain_db=0))
    with open_bench(snr_db=30, channel="single-path", overrides=leaking) as bench:
        run = calibrate(bench, bench.emulation.true_angle_deg)
    assert "leaks past the array" in run.warnings[0]
    assert np.abs(run.as_record()["errors"]["V"]["phase_deg"]).max() < 5


@pytest.mark.slow
def test_the_patterns_of_a_late_codebook_are_refused():
    late = dotted(faults(late_latch=True)) | {"array.beams": 16}
    with open_bench("emulated-free", snr_db=30, overrides=late) as bench:
        with pytest.raises(RunError, match="steer_twice") as refused:
            measure_patterns(bench, 0.0, np.array([0.0]))
        assert refused.value.warning_codes == ["late-latch"]


def test_noise_is_seldom_taken_for_interference():
    rng = np.random.default_rng(0)
    noise = (rng.standard_normal((2, 16384, 2), np.float32).view(np.complex64) for _ in range(200))
    assert not any(survey_band(each[..., 0], 30.72e6)[0] for each in noise)


def test_a_notch_takes_a_tone_down_to_the_noise_and_leaves_the_rest():
    rng = np.random.default_rng(1)
    quiet, noise = rng.standard_normal((2, 2, 32768, 2), np.float32).view(np.complex64)[..., 0]
    tone = 100 * np.exp(2j * np.pi * 0.1234 * np.arange(32768))
    found, notches = survey_band(quiet + tone, 1e6)
    assert found.frequency_hz == pytest.approx(123.4e3, abs=1e6 / NOTCH_TAPS)
    assert found.level_db == pytest.approx(10 * np.log10(100**2 / 2), abs=0.3)
    assert np.var(notched(noise + tone, notches)) == pytest.approx(2, rel=0.03)


def test_tracking_a_strong_link_on_one_beam_is_not_taken_for_an_agc():
    with open_bench("emulated-lab", snr_db=25) as bench:
        assert not any(step.outcome.warnings for step in bench.track(4))
