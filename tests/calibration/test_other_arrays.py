"""Calibration of a panel, of each of two ends, of a codebook, and on a weak link."""

import numpy as np
import pytest

from benches import outcomes
from hil.calibration.file import read_calibration
from hil.calibration.measure import calibrate, measure_patterns, rotator_turns
from hil.errors import InputError
from hil.files.patterns import read_pattern_table, write_pattern_table
from hil.station.bench import open_bench
from running import hil_json, refusal

CROOKED = {"emulator.faults.element_phase_deg": 180}
SMALL_PANEL = {"array.elements": 16, "array.rows": 4}
SMALL_ENDS = {"array.elements": 8, "receive_array.elements": 4}


def chamber(profile, overrides, snr_db=30, **angles_deg):
    angles = {"angle_deg": 0, "elevation_deg": 0, "rx_angle_deg": 0} | angles_deg
    scene = {f"emulator.{key}": angle for key, angle in angles.items()}
    return open_bench(profile, snr_db=snr_db, channel="single-path", overrides=overrides | scene)


def aligned(profile, overrides, calibration=None, **angles_deg):
    given = overrides | {"calibration": calibration and str(calibration)}
    with chamber(profile, given, snr_db=20, **angles_deg) as bench:
        return bench.align()


@pytest.mark.slow
def test_a_calibrated_panel_finds_both_angles_of_another_direction(tmp_path):
    bench_keys = CROOKED | SMALL_PANEL
    with chamber("emulated-panel", bench_keys, angle_deg=10, elevation_deg=-15) as bench:
        calibrate(bench, 10, source_elevation_deg=-15).save(tmp_path / "c.toml")
        with pytest.raises(InputError, match="--no-rotate"):
            calibrate(bench, turns_deg=np.array([0.0, 5.0]))
    found = aligned(
        "emulated-panel", bench_keys, tmp_path / "c.toml", angle_deg=-30, elevation_deg=20
    )
    assert (found.angle_deg, found.elevation_deg) == pytest.approx((-30, 20), abs=2.5)
    assert found.gain > 0.95
    with pytest.raises(InputError, match="rows is 4 in the file and 1 here"):
        open_bench("emulated", calibration=tmp_path / "c.toml")


@pytest.mark.slow
def test_each_of_two_ends_is_calibrated_from_its_own_broadside(tmp_path):
    bench_keys = CROOKED | SMALL_ENDS | {"emulator.faults.dead_elements": ["V2"]}
    sets = [f"--set={key}={value}".replace("'", '"') for key, value in bench_keys.items()]
    (line,) = hil_json(
        "calibrate",
        "emulated-both-ends",
        "--source-deg",
        10,
        "--rx-source-deg=-20",
        *sets,
        cwd=tmp_path,
    )
    assert "V2" in line["dead_elements"]
    assert line["receive_array"]["angles_deg"] == [-20]
    file = tmp_path / "calibration.toml"
    assert [end.array.elements for end in read_calibration(file).ends] == [8, 4]
    found = aligned("emulated-both-ends", bench_keys, file, angle_deg=-30, rx_angle_deg=25)
    assert (found.angle_deg, found.rx_angle_deg) == pytest.approx((-30, 25), abs=2.5)
    assert found.gain > 0.8  # a dead element in one polarization costs the rest


@pytest.mark.slow
def test_a_codebooks_measured_patterns_are_the_true_ones(tmp_path):
    angles_deg, peaks_deg = np.arange(-90, 91), np.array([30, -45, 0, 15, -15, 45, -30])
    true_db = np.maximum(-3 * ((angles_deg[:, None] - peaks_deg) / 10) ** 2, -20)
    write_pattern_table(tmp_path / "true.csv", list("abcdefg"), angles_deg, true_db)
    unknown = {
        "array.beams": 7,
        "array.codebook": "",
        "emulator.patterns": str(tmp_path / "true.csv"),
    }
    with chamber("emulated-codebook", unknown, angle_deg=5) as bench:
        measure_patterns(bench, 5, rotator_turns(bench.settings, 5, 5)).save(tmp_path / "m.csv")
    table = read_pattern_table(tmp_path / "m.csv")
    assert table.angles_deg.tolist() == list(range(-60, 61, 5))
    wanted_db = true_db[table.angles_deg.astype(int) + 90]
    # The weakest readings stand 12 dB above the noise, so they scatter by about 1.5 dB.
    assert np.abs(table.gain_db - wanted_db)[wanted_db > -10].max() < 1.5
    assert np.std(table.gain_db - wanted_db) < 1.5

    blind = aligned("emulated-codebook", unknown, angle_deg=-42)
    knowing = aligned("emulated-codebook", unknown, tmp_path / "m.csv", angle_deg=-42)
    assert (blind.beam, knowing.beam) == ("1", "1")
    assert np.isnan(blind.angle_deg)
    assert knowing.angle_deg == pytest.approx(-42, abs=3)


def test_a_codebook_has_no_phases_to_measure_at_rest(tmp_path):
    assert "rotator" in refusal("calibrate", "emulated-codebook", "--no-rotate", cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["emulated", "emulated-free"])
def test_it_works_at_full_power_on_a_weak_link(profile, tmp_path):
    bench_keys = CROOKED | {"frame.reference_backoff_db": 0, "array.elements": 8}
    with chamber(profile, bench_keys, snr_db=-10) as bench:
        run = calibrate(bench)
    run.save(tmp_path / "c.toml")
    assert run.calibration.error_deg < 6
    assert aligned(profile, bench_keys, tmp_path / "c.toml", angle_deg=35).gain > 0.95


@pytest.mark.slow
def test_two_bits_and_one_chain_align_calibrate_record_and_replay(tmp_path):
    plain = {
        "array.phase_bits": 2,
        "array.polarizations": 1,
        "array.elements": 8,
        "sweep": "stepped",
    }
    (tmp_path / "plain.toml").write_text(
        "\n".join(f"{key} = {value!r}" for key, value in (plain | CROOKED).items())
    )
    hil_json("calibrate", "plain.toml", cwd=tmp_path)
    align = ("align", "plain.toml", "--calibration", "calibration.toml", "--snr-db", 20)
    live = hil_json(*align, "--repeat", 12, "--record", "take", cwd=tmp_path)
    assert hil_json("replay", "take", cwd=tmp_path) == live
    assert {code for line in live for code in line["phase_codes"]} == {0, 1, 2, 3}
    # Rounding to 2 bits keeps sinc(1/4)^2 = 81%, and a correction is rounded with the beam.
    perfect = outcomes("emulated", 12, **plain, emulator__snr_db=20)
    assert (
        np.mean([line["gain"] for line in live]) > np.mean([each.gain for each in perfect]) - 0.12
    )
