"""Each kind of published file, through the command that a user would give."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from hil.calibration.file import load_calibration
from hil.errors import InputError
from hil.settings.bench import load_settings
from running import hil, refusal

PHASER_DEG = [0, -8.4, 5.6, -14.1, 36.6, 42.2, 30.9, 47.8]


def beams(lines):
    return [line["beam"] for line in lines]


def strongest(powers):
    return [str(beam) for beam in np.argmax(powers, axis=1)]


@pytest.mark.slow
def test_a_log_with_one_reading_a_row_asks_for_its_columns_and_says_what_it_took(cases):
    line, folder = ["estimate", "log.csv", "--learn", "log.csv"], cases / "long-log"
    assert re.search(
        "looks like one reading.*--beam-column rx_beam and --power-column .*pRx",
        refusal(*line, cwd=folder),
    )
    done = hil(*line, "--beam-column", "rx_beam", "--power-column", "pRx", "--json", cwd=folder)
    assert beams(map(json.loads, done.stdout.splitlines())) == ["1", "6"]
    assert "took 8 beams: 0, 1, 2" in done.stderr


def test_a_first_sweep_of_whole_numbers_is_not_taken_for_names(run):
    line = "estimate sweeps.csv --learn sweeps.csv"
    with pytest.raises(InputError, match=r"may be a header.*--no-header"):
        run(line, "headerless-integers")
    assert beams(run(f"{line} --no-header")) == strongest(np.loadtxt("sweeps.csv", delimiter=","))


def test_frequency_and_cut_columns_are_never_beams(run, notes):
    words = run("estimate sweeps-words.csv --patterns renamed-words.csv", "hfss-pattern")
    assert beams(words) == ["left"]
    assert "ignored: Freq [GHz], Phi [deg]" in notes()
    for patterns in ("gain.csv", "renamed.csv"):
        assert beams(run(f"estimate sweeps.csv --patterns {patterns}")) == ["b2"]


def test_one_sectors_statistics_are_not_beams_but_a_folder_of_sectors_is(run, notes):
    with pytest.raises(InputError, match=r"not clear which columns.*snr_high.*folder"):
        run("estimate renamed.csv --patterns renamed.csv", "sector-files")
    Path("sectors").mkdir()
    for file in Path().glob("sector_*"):
        shutil.move(file, "sectors")
    with pytest.raises(InputError, match="--power-column"):
        run("estimate sweeps.csv --patterns sectors")
    lines = run("estimate sweeps.csv --patterns sectors --power-column snr_mean")
    assert beams(lines) == ["sector_00"]
    assert "radians" not in notes()


def test_a_probe_is_never_chosen(run):
    lines = run("estimate sweeps.csv --learn learn.csv --probes pn*", "probe-only-beams")
    assert [beam[:3] for beam in beams(lines)] == ["dft"] * 3
    assert len(run("estimate learn.csv --learn learn.csv --probes pn* --plot loss.svg")) > 3
    assert "best of 8" in Path("loss.svg").read_text()
    with pytest.raises(InputError, match="matches no beam"):
        run("estimate sweeps.csv --learn learn.csv --probes prn*")


def test_sweeps_with_no_header(run):
    lines = run("estimate sweeps.csv --learn sweeps.csv", "headerless")
    assert beams(lines) == strongest(np.loadtxt("sweeps.csv", delimiter=","))
    assert len(lines) == 12


@pytest.mark.parametrize("name", ["walk.mat", "walk.mat:rssi"])
def test_the_one_real_matrix_of_a_matlab_file(run, name):
    lines = run(f"estimate {name} --learn {name}", "mat-sweeps")
    assert beams(lines) == strongest(loadmat("walk.mat")["rssi"])
    assert len(lines) == 12


def test_a_deepsense_index_leads_to_files_of_linear_power(run):
    lines = run("estimate scenario.csv --learn scenario.csv", "deepsense-folder")
    powers = [np.loadtxt(f"unit1/mmWave_data/mmWave_power_{n}.txt") for n in range(1, 13)]
    assert beams(lines) == strongest(powers)
    expected_db = 10 * np.log10(np.max(powers, axis=1))
    np.testing.assert_allclose([line["power_db"] for line in lines], expected_db, atol=0.01)


@pytest.mark.parametrize(
    ("case", "options", "angles_deg", "note"),
    [
        ("nist-qd", "qdOutput.json --repeat 2", [-20, 15], "first link"),
        ("nist-qd", "Tx0Rx1.txt --repeat 2", [-20, 15], "dropped 2 of 4 paths"),
        ("nist-qd", "qdOutput.json:Tx1Rx0 --set emulator.boresight_deg=-50", [30], "dropped"),
        ("insite-paths", "room.paths.t001_01.r002.p2m", [20], "left out: receiver 2"),
        ("single-pol-paths", "paths.csv", [20], "taken as zero: vh, hv, hh"),
    ],
)
def test_channels(run, notes, case, options, angles_deg, note):
    lines = run(f"align --channel {options}", case)
    assert [line["angle_deg"] for line in lines] == pytest.approx(angles_deg, abs=1.5)
    assert note in notes()


@pytest.mark.parametrize("option", ["--calibration ", "--set emulator.response="])
def test_a_chambers_response(run, notes, option):
    scene = "--channel single-path --set emulator.angle_deg=25 --snr-db 20"
    (line,) = run(f"align --set array.elements=8 {scene} {option}response.csv", "chamber-response")
    assert "gap: line 3" in notes() and "12 rows at angles past 90" in notes()
    # The table's phases turn by +pi n sin(angle): it is the mirror image of the ideal line.
    assert line["angle_deg"] == pytest.approx(-25, abs=1)


def test_a_response_in_raw_units_is_as_good_as_one_divided_by_them(run):
    line = "align --set array.elements=8 --set emulator.response="
    (raw,) = run(f"{line}response.csv", "response-raw-units")
    header = Path("response.csv").read_text().split()[0]
    table = np.loadtxt("response.csv", delimiter=",", skiprows=1)
    table[:, 1:] /= 2500
    np.savetxt("divided.csv", table, delimiter=",", header=header)
    (divided,) = run(f"{line}divided.csv")
    for key in ("angle_deg", "snr_db", "gain"):
        assert raw[key] == pytest.approx(divided[key], abs=0.05)
    assert raw["warnings"] == divided["warnings"]


@pytest.mark.parametrize("name", ["phase_cal_val.pkl", "per-element.csv"])
def test_the_phasers_corrections_are_added_to_its_phase_settings(run, name):
    assert run(f"align emulated-phaser --calibration {name}", "phaser-cal")[0]["linked"]
    for sign in (1, -1):
        settings = load_settings("emulated-phaser", {"array.steering_sign": sign})
        np.testing.assert_allclose(
            sign * load_calibration(name, settings).correction_deg, [PHASER_DEG]
        )


@pytest.mark.parametrize(
    ("case", "line", "message"),
    [
        ("touchstone", "align --calibration el0.s2p", "is a Touchstone .* angle_deg, e0_re"),
        ("hfss-ffd", "align --calibration element1.ffd", "HFSS far-field .* angle_deg, e0_re"),
        ("touchstone", "estimate el0.s2p --learn el0.s2p", "Touchstone .* column for each beam"),
        ("mat-sweeps", "align --channel walk.mat", "MATLAB file.* snapshot, angle_deg"),
        ("phaser-cal", "align emulated-phaser --calibration gain_cal_val.pkl", "not its phases"),
        ("phaser-cal", "align --calibration phase_cal_val.pkl", "it has 8 elements"),
        ("encodings", "run shift-jis.toml --dry-run", "line 1: the encoding is not UTF-8[^\\\\]*$"),
    ],
)
def test_refusals_name_the_real_cause(run, case, line, message):
    with pytest.raises(InputError, match=message):
        run(line, case)


def test_a_recording_with_an_offset_or_a_header_gives_the_live_result(run, cases):
    with tarfile.open(cases / "sigmf-offset" / "offbig.sigmf.xz") as archive:
        for member in archive:
            Path(member.name).write_bytes(archive.extractfile(member).read())
    meta = json.loads(Path("offbig.sigmf-meta").read_text())
    live = [alignment["result"] for alignment in meta["global"]["beamhil:alignments"]]
    offset = meta["global"].pop("core:offset")
    for capture in meta["captures"]:
        capture["core:sample_start"] -= offset
    meta["captures"][0]["core:header_bytes"] = 44
    Path("hdr.sigmf-meta").write_text(json.dumps(meta))
    Path("hdr.sigmf-data").write_bytes(bytes(44) + Path("offbig.sigmf-data").read_bytes())
    for name in ("offbig", "hdr"):
        lines = run(f"replay {name}")
        assert [line["angle_deg"] for line in lines] == pytest.approx([-49.62, -29.13], abs=0.01)
        for key in ("tx_pol", "rx_pol"):
            np.testing.assert_allclose([r[key] for r in lines], [r[key] for r in live], atol=1e-3)
