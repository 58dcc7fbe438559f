"""Every kind of bench is measured, or says what it cannot give."""

import numpy as np
import pytest

import hil
from benches import dotted, served
from hil.beams import steering_beams
from hil.calibration.measure import calibrate
from hil.channel.paths import Paths
from hil.recording.replay import Recording
from running import hil_json, next_json, started

MIXING = np.array([[1, 0.3j], [-0.3, 0.8]])
SCENE = Paths(
    np.array([20.0, -30.0]),
    np.array([0, 390e-9]),
    np.array([MIXING, 0.4j * MIXING.T]),
    elevation_deg=np.array([0.0, 0.0]),
    rx_angle_deg=np.array([10.0, -40.0]),
)
SMALL = {"array__elements": 4}


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def bench_of(profile, scene=SCENE, snr_db=28, **overrides):
    bench = hil.open_bench(profile, snr_db=snr_db, overrides=dotted(overrides))
    bench.set_scene(scene)
    return bench


def correlation(bench, measured):
    true, found = bench.emulation.devices.true_channel(), measured.channel.values[-1]
    assert found.shape == true.shape
    return abs(np.vdot(true, found)) / np.linalg.norm(true) / np.linalg.norm(found)


@pytest.mark.parametrize(
    ("profile", "overrides", "most_changes"),
    [
        slow("emulated-lab", {}, 2 * 16 + 4),
        ("emulated", SMALL, 2 * 4 + 4),
        slow("emulated-lab", {"array__phase_bits": 1, "array__elements": 8}, 4 * 8),
        ("emulated-lab", {"array__end": "receiver", **SMALL}, 2 * 4 + 4),
        slow("emulated-phaser", {}, 8 * 8),
        slow("emulated-panel", {"array__elements": 12, "array__rows": 3}, 2 * 12 + 4),
        slow("emulated-both-ends", {"receive_array__elements": 3, **SMALL}, 4 * 12 + 4),
    ],
)
def test_phased_arrays_give_the_channel_and_its_paths(profile, overrides, most_changes):
    with bench_of(profile, **overrides) as bench:
        measured = bench.measure()
        assert correlation(bench, measured) > 0.99
        run = bench.align(score=True)
    assert run.measured_gain == pytest.approx(run.gain, abs=0.03)
    paths = measured.isel(snapshot=0).dropna("path", subset=["path_level_db"])
    np.testing.assert_allclose(paths.path_delay_ns, [0, 390], atol=5)
    np.testing.assert_allclose(paths.path_level_db, [0, -8], atol=0.7)
    for name in ("angle_deg", "elevation_deg", "rx_angle_deg"):
        if f"path_{name}" in paths:
            np.testing.assert_allclose(paths[f"path_{name}"], getattr(SCENE, name), atol=1.5)
    assert ("path_elevation_deg" in paths) == ("panel" in profile)
    assert ("path_rx_angle_deg" in paths) == ("rx_weights" in paths) == ("both" in profile)
    assert measured.beam_changes <= most_changes
    assert measured.warning_codes == ""


def test_a_link_on_one_polarization_needs_no_reference_on_the_other():
    scene = Paths(SCENE.angle_deg, SCENE.delay_s, np.multiply.outer([1, 0.9], [[1, 0], [0, 0]]))
    with bench_of("emulated-lab", scene, array__elements=8) as bench:
        measured = bench.measure()
        assert correlation(bench, measured) > 0.99
    assert measured.beam_changes <= 8 * 8


@pytest.mark.slow
def test_a_calibrated_array_gives_its_raw_channel_and_true_angles(tmp_path):
    with hil.open_bench(
        "emulated-uncalibrated",
        snr_db=30,
        channel="single-path",
        overrides={"emulator.angle_deg": 0, "array.elements": 8},
    ) as bench:
        calibrate(bench).save(tmp_path / "cal.toml")
    with bench_of(
        "emulated-uncalibrated", calibration=str(tmp_path / "cal.toml"), array__elements=8
    ) as bench:
        measured = bench.measure()
        assert correlation(bench, measured) > 0.99
        run = bench.align(score=True)
    np.testing.assert_allclose(measured.path_angle_deg[0, :2], SCENE.angle_deg, atol=1)
    assert (run.measured_gain, run.measured_miss) == (pytest.approx(run.gain, abs=0.03), run.miss)


@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        slow("emulated-codebook", {}),
        ("emulated-lab", {"array__beams": 12}),
        slow(
            "emulated-both-ends", {"receive_array__beams": 4, "receive_array__elements": 4, **SMALL}
        ),
    ],
)
def test_a_codebook_has_no_channel_and_is_scored_all_the_same(profile, overrides):
    with bench_of(profile, **overrides) as bench:
        measured, run = bench.measure(), bench.align(score=True)
    assert run.measured_gain == pytest.approx(run.gain, abs=0.03)
    assert not {"channel", "path_delay_ns"} & set(measured)
    assert "on a codebook" in measured.left_out
    if overrides:
        assert "path_angle_deg" not in measured and "array.codebook" in measured.left_out
    else:
        np.testing.assert_allclose(measured.path_angle_deg[0, :3], [20, -30, np.nan], atol=1.5)
    measured.plot()


@pytest.mark.slow
def test_a_rotator_turns_the_paths_and_an_outage_keeps_its_place(tmp_path):
    with bench_of("emulated-lab", frame__max_listen_s=0.005, **SMALL) as bench:

        def silence(event):
            if event.kind == "snapshot":
                bench.emulation.devices.set_faults(silent_transmitter=event.subject.rotator_deg < 0)

        bench.subscribe(silence)
        with bench.measure(tmp_path / "turn.nc", rotator=[-10, 0, 15]) as measured:
            measured.load()
    np.testing.assert_allclose(measured.rotator_deg, [-10, 0, 15])
    np.testing.assert_allclose(measured.path_angle_deg[:, 0], [30, np.nan, 5], atol=1)
    assert measured.warning_codes.values.tolist() == ["", "no-link", ""]
    assert measured.channel[1].isnull().all()
    measured.isel(snapshot=1).plot()


@pytest.mark.slow
def test_a_late_latch_is_named_and_not_taken_for_motion():
    with bench_of("emulated-lab", array__elements=8, emulator__faults__late_latch=True) as bench:
        assert bench.measure().warning_codes == "late-latch"


def test_a_stop_between_snapshots_ends_the_series():
    with bench_of("emulated-lab", **SMALL) as bench:
        bench.subscribe(lambda event: event.kind == "snapshot" and bench.stop())
        with pytest.raises(hil.errors.StoppedError):
            bench.measure(repeat=3)


def test_a_recording_measures_again_and_keeps_the_score(tmp_path):
    with bench_of("emulated-lab", **SMALL) as bench, hil.Recorder(bench, tmp_path / "take"):
        measured, run = bench.measure(), bench.align(score=True)
    recording = Recording(tmp_path / "take")
    first, _of_the_score = recording.snapshots()
    np.testing.assert_allclose(first.swept.carrier, measured.channel[0])
    assert next(recording.replay()).measured_gain == run.measured_gain


@pytest.mark.parametrize("delay_ns", [390, 1385])
def test_a_burst_reads_a_late_echo_as_a_stepped_sweep_does(delay_ns):
    gains = np.multiply.outer([1, 0.25], np.eye(2))
    scene = Paths(SCENE.angle_deg, np.array([0, 1e-9 * delay_ns]), gains)
    with bench_of("emulated", scene, snr_db=40) as bench:
        y = bench.sound(steering_beams(bench.array, np.sin(np.radians(scene.angle_deg))))
    direct, echo = np.linalg.norm(y, axis=(0, 1))
    assert 20 * np.log10(echo / direct) == pytest.approx(-12, abs=0.4)


@pytest.mark.slow
def test_two_hosts_measure_through_pyadi_iio(adi, tmp_path):
    with (
        served(tmp_path, "emulated-lab", emulator__snr_db=25, **SMALL) as server,
        started("tx", server.file, "--bind", "tcp://127.0.0.1:*") as transmitter,
    ):
        address = next_json(transmitter)["address"]
        (line,) = hil_json("measure", server.file, "--set", f"link.connect={address}")
    assert line["paths"][0]["angle_deg"] == pytest.approx(server.true_angle_deg, abs=1.5)
    assert line["beam_changes"] <= 4 * 4
