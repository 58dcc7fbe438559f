import numpy as np
import pytest

from hil.calibration.measure import calibrate, rotator_turns
from hil.channel.paths import Paths
from hil.errors import InputError, RunError
from hil.settings.bench import load_settings
from hil.station.bench import open_bench
from running import hil_json, refusal

CROOKED = {"emulator.faults.element_phase_deg": 180, "emulator.faults.element_gain_db": 2}


def chamber(profile, overrides, source_deg=0, snr_db=30, **options):
    overrides = overrides | {"emulator.angle_deg": source_deg}
    return open_bench(profile, snr_db=snr_db, channel="single-path", overrides=overrides, **options)


def mean_gain(profile, trials=25, **options):
    with open_bench(profile, seed=5, snr_db=10, **options) as bench:
        return np.mean([bench.align(soundings=32).truth.gain for _ in bench.trials(trials)])


def phase_errors_deg(bench, calibration, source_deg):
    """Against the emulator's own channel, with the line array's ramp taken out."""
    channel = bench.emulation.devices.true_channel()
    rows = channel[0, :1] if bench.settings.board == "phaser" else channel.sum(axis=0)
    positions = bench.settings.array.spacing_wavelengths * np.arange(rows.shape[1])
    truth = rows * np.exp(2j * np.pi * positions * np.sin(np.radians(source_deg)))
    ratio = np.array([errors.values()[0] for errors in calibration.errors.values()]) * truth.conj()
    return np.angle(ratio * ratio.sum(axis=1, keepdims=True).conj(), deg=True)[ratio != 0]


@pytest.mark.slow
def test_calibration_restores_the_gain_of_a_perfect_array(tmp_path):
    hil_json("calibrate", "emulated-uncalibrated", "--out", tmp_path / "c.toml")
    calibrated = mean_gain("emulated-uncalibrated", calibration=tmp_path / "c.toml")
    # All three see the same channels, so the differences are far steadier than the means.
    assert calibrated > mean_gain("emulated") - 0.03
    assert mean_gain("emulated-uncalibrated", trials=8) < 0.5


@pytest.mark.slow
def test_the_command_names_a_dead_element_and_ignores_the_file_it_is_to_make(tmp_path):
    (tmp_path / "lab.toml").write_text(
        'calibration = "c.toml"\n[emulator.faults]\nelement_phase_deg = 180\n'
        'dead_elements = ["V0", "H11"]\n'
    )
    (line,) = hil_json("calibrate", "lab.toml", "--out", "c.toml", cwd=tmp_path)
    assert (line["dead_elements"], line["carrier_hz"]) == (["V0", "H11"], 10e9)
    assert mean_gain(tmp_path / "lab.toml", trials=5) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "overrides", "warns"),
    [
        ("emulated-free", {}, False),
        ("emulated-free", {"sweep": "burst"}, False),
        ("emulated-free", {"clock": "locked"}, True),
        ("emulated-phaser", {}, False),
        ("emulated-phaser", {"clock": "free", "emulator.faults.tx_clock_ppm": 5}, False),
    ],
)
def test_it_measures_the_true_phases_on_any_clock(profile, overrides, warns):
    faults = CROOKED | {"emulator.faults.dead_elements": ["V3"]}
    with chamber(profile, faults | overrides, source_deg=20) as bench:
        run = calibrate(bench, source_deg=20)
        assert np.std(phase_errors_deg(bench, run.calibration, 20)) < 1.5
    assert run.calibration.dead_elements == ["V3"]
    assert any('clock = "free"' in warning for warning in run.warnings) == warns


def test_a_weak_signal_gets_more_soundings():
    with chamber("emulated", CROOKED, snr_db=10) as bench:
        run = calibrate(bench)
        assert np.std(phase_errors_deg(bench, run.calibration, 0)) < 4  # 3, and 13% a sigma
    assert run.soundings > 12 * 16


def test_calibrating_through_a_calibration_gives_the_same_errors(tmp_path):
    with chamber("emulated", CROOKED) as bench:
        calibrate(bench).calibration.save(tmp_path / "c.toml")
    with chamber("emulated", CROOKED, calibration=tmp_path / "c.toml") as bench:
        assert np.std(phase_errors_deg(bench, calibrate(bench).calibration, 0)) < 1.5


def test_a_polarization_that_is_not_heard_is_an_error():
    with chamber("emulated", {"array.elements": 4}) as bench:
        bench.set_scene(Paths(np.zeros(1), np.zeros(1), np.array([[[1, 0], [0, 0j]]])))
        with pytest.raises(RunError, match="phases of the H elements"):
            calibrate(bench)


def test_a_rotator_measures_an_array_that_is_no_line(tmp_path):
    """Four elements at uneven places, on which a line model could not find the angle."""
    angles_deg = np.arange(-90, 91)
    response = np.exp(-2j * np.pi * np.outer(np.sin(np.radians(angles_deg)), [0, 0.9, 0.4, 1.5]))
    header = "angle_deg," + ",".join(f"e{n}_re,e{n}_im" for n in range(4))
    table = np.column_stack([angles_deg, response.view(float)])
    np.savetxt(tmp_path / "r.csv", table, delimiter=",", header=header)
    array = CROOKED | {"array.elements": 4, "emulator.response": str(tmp_path / "r.csv")}
    with chamber("emulated", array, source_deg=10) as bench:
        run = calibrate(bench, 10, rotator_turns(bench.settings, 10, step_deg=10))
        assert bench.emulation.devices.rotator_angle_deg == 0
    assert run.calibration.angles_deg == list(range(-60, 61, 10))
    run.calibration.save(tmp_path / "c.toml")
    for source_deg in (-45, 25):
        with chamber("emulated", array, source_deg, calibration=tmp_path / "c.toml") as bench:
            outcome = bench.align(soundings=32)
        assert outcome.angle_deg == pytest.approx(source_deg, abs=1)
        assert outcome.truth.gain > 0.95  # gains that differ by 2 dB cost the rest


def test_the_rotator_stays_within_its_travel():
    settings = load_settings("emulated", {"rotator.min_deg": -20, "rotator.max_deg": 90})
    turns_deg = rotator_turns(settings, source_deg=10)
    assert (turns_deg[0], turns_deg[-1], np.diff(turns_deg).max()) == (-20, 70, 3)
    with pytest.raises(InputError, match="beamwidth"):
        rotator_turns(settings, step_deg=15)


def test_a_bad_output_path_is_refused_before_measuring(tmp_path):
    assert "no folder" in refusal("calibrate", "--out", tmp_path / "absent" / "c.toml")


@pytest.mark.slow
def test_soft_beats_hard_on_a_real_module_at_the_angles_left_out(field_data, tmp_path):
    measured = field_data / "qca6310" / "response.csv"
    header, *rows = measured.read_text().splitlines()
    (tmp_path / "alternate.csv").write_text("\n".join([header, *rows[::2]]))
    module = {"array.elements": 32, "emulator.response": str(measured)}
    gains = {"soft": [], "hard": []}
    with chamber("emulated", module, snr_db=0, calibration=tmp_path / "alternate.csv") as bench:
        for row in rows[1::2]:
            angle_deg = np.array([float(row.split(",")[0])])
            bench.set_scene(Paths(angle_deg, np.zeros(1), np.eye(2, dtype=complex)[None]))
            for method, each in gains.items():
                each.append(bench.align(method, soundings=32).truth.gain)
    advantage = np.subtract(gains["soft"], gains["hard"])
    assert advantage.mean() > 2 * advantage.std() / np.sqrt(len(advantage))


@pytest.mark.slow
def test_a_stepped_bench_dwells_instead_of_changing_beams():
    overrides = CROOKED | {"array.elements": 8, "frame.reference_backoff_db": 0}
    with chamber("emulated-free", overrides, snr_db=8) as bench:
        sound, beams_sent = bench.sound, []
        bench.sound = lambda beams, dwell: beams_sent.extend(beams) or sound(beams, dwell=dwell)
        run = calibrate(bench, turns_deg=[0, 3, 6])
        assert np.std(phase_errors_deg(bench, run.calibration, 0)) < 4
    assert run.calibration.error_deg <= 3
    assert len(beams_sent) <= 5 * 12 * 8  # three sweeps would do; single slots would need 24
