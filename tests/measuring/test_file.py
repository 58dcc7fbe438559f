"""The file of `hil measure`, the command that writes it, and the file as a channel."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import hil
from hil.channel.path_file import read_path_file
from hil.measuring.file import SeriesFile
from hil.station.measure import Measuring
from running import hil as run_hil
from running import hil_json, next_json, refusal, started

SAMPLE = Path(__file__).with_name("format_1.nc")
SMALL = {"array.elements": 4}
QUICK = "emulated-lab", "--snr-db", 30, "--set", "array.elements=4"


def small_bench(**overrides):
    return hil.open_bench("emulated-lab", snr_db=30, seed=2, overrides=SMALL | overrides)


def test_a_streamed_series_equals_the_one_in_memory(tmp_path):
    with small_bench() as bench:
        kept = bench.measure(repeat=4)
        with bench.measure(tmp_path / "room.nc", repeat=4) as streamed:
            xr.testing.assert_equal(streamed.drop_vars("time_s"), kept.drop_vars("time_s"))
            assert (streamed.time_s.diff("snapshot") > 0).all()
            assert json.loads(streamed.settings)["array"]["elements"] == 4
            assert all("units" in it.attrs for it in streamed.values() if it.dtype.kind in "fc")
    assert [file.name for file in tmp_path.iterdir()] == ["room.nc"]


def test_a_file_is_replaced_only_when_asked(tmp_path):
    out = tmp_path / "room.nc"
    out.write_text("a day's work")
    with small_bench(**{"frame.max_listen_s": 0.005}) as bench:
        with pytest.raises(hil.InputError, match="--overwrite"):
            bench.measure(out)
        bench.emulation.devices.set_faults(silent_transmitter=True)
        with pytest.raises(hil.NoSyncError):
            bench.measure(out, overwrite=True)
        assert out.read_text() == "a day's work"
        bench.emulation.devices.set_faults(silent_transmitter=False)
        with bench.measure(out, overwrite=True) as first, bench.measure(out, overwrite=True):
            assert first.channel.notnull().all()
            assert hil.simulate(channel=out, trials=1)["gain"] > 0


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_the_file_is_whole_and_can_be_read_after_every_snapshot(
    tmp_path, monkeypatch, has_hard_links
):
    def refuse(*_):
        raise PermissionError

    if not has_hard_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    with small_bench() as bench, SeriesFile(tmp_path / "room.nc", bench.settings) as file:
        snapshot, readers = bench.listen(Measuring()), []
        for count in range(1, 5):
            file.append(snapshot)
            readers.append(hil.open_measured(tmp_path / "room.nc"))  # and it stays open
            assert readers[-1].snapshot.values.tolist() == list(range(count))
            np.testing.assert_array_equal(readers[-1].channel[-1], snapshot.swept.carrier)


@pytest.mark.slow
def test_a_file_opens_without_beamhil():
    code = (
        "import sys, xarray; sys.modules['hil'] = None\n"
        f"print(xarray.open_dataset({str(SAMPLE)!r}, engine='h5netcdf').load().channel.dtype)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "complex128\n"


def test_a_file_of_format_1_opens_and_is_a_channel():
    with hil.open_measured(SAMPLE) as measured:
        np.testing.assert_allclose(measured.path_angle_deg[0, :3], [20, -30, np.nan], atol=1)
        measured.plot()
    (paths,) = read_path_file(SAMPLE, hil.IdealArray(16))
    np.testing.assert_allclose(paths.angle_deg, [20, -30], atol=1)
    np.testing.assert_allclose(1e9 * paths.delay_s, [0, 390], atol=3)


def test_a_file_that_cannot_be_read_says_why(tmp_path):
    newer, cut = (Path(shutil.copy(SAMPLE, tmp_path / name)) for name in ("newer.nc", "cut.nc"))
    with h5py.File(newer, "r+") as file:
        file.attrs["beamhil_format"] = 2
    cut.write_bytes(cut.read_bytes()[:20_000])
    with small_bench(**{"array.beams": 4}) as bench:
        bench.measure(tmp_path / "codebook.nc").close()
    for name, cause in {
        "newer": "format 2",
        "cut": "cut short",
        "codebook": "array.codebook",
    }.items():
        with pytest.raises(hil.InputError, match=cause):
            hil.simulate(channel=tmp_path / f"{name}.nc", trials=1)
    for path in (tmp_path / "absent.nc", Path(__file__)):
        with pytest.raises(hil.InputError, match=path.name):
            hil.open_measured(path)


@pytest.mark.parametrize("phase_errors_deg", [0, 180])
def test_the_emulator_replays_a_measured_room(tmp_path, phase_errors_deg):
    with small_bench(**{"emulator.faults.element_phase_deg": phase_errors_deg}) as bench:
        bench.measure(tmp_path / "room.nc").close()
        true = bench.emulation.devices.true_channel()
    with hil.open_bench("emulated", channel=tmp_path / "room.nc", overrides=SMALL) as bench:
        replayed = bench.emulation.devices.true_channel()
    assert abs(np.vdot(true, replayed)) / np.linalg.norm(true) / np.linalg.norm(replayed) > 0.99


@pytest.mark.slow
def test_the_command_prints_draws_and_saves(tmp_path):
    lines = hil_json(
        "measure",
        *QUICK,
        "--rotator",
        "-10:10:10",
        "--out",
        "a.nc",
        "--plot",
        "a.png",
        cwd=tmp_path,
    )
    assert [line["rotator_deg"] for line in lines] == [-10, 0, 10]
    assert lines[0]["paths"][0] == {
        "angle_deg": pytest.approx(lines[1]["paths"][0]["angle_deg"] + 10, abs=1),
        "delay_ns": 0,
        "level_db": 0,
    }
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.nc", "a.png"]


@pytest.mark.slow
def test_the_command_speaks_to_people_and_refuses_bad_input():
    printed = run_hil("measure", *QUICK).stdout
    for figure in ("RMS delay spread", "angular spread", "K-factor", "cross-polar discrimination"):
        assert figure in printed
    assert "measured channel" in run_hil("align", *QUICK, "--score").stdout
    for option, value in [
        ("rotator", "0:10:-1"),
        ("rotator", "0:nan:1"),
        ("rotator", "0:400:200"),
        ("accuracy-db", 20),
        ("repeat", 0),
    ]:
        assert option.split("-")[0] in refusal("measure", *QUICK, f"--{option}", value)


@pytest.mark.slow
@pytest.mark.parametrize("wait_s", [0.0, 0.13])
def test_a_kill_keeps_every_snapshot_that_was_shown(tmp_path, wait_s):
    with started("measure", *QUICK, "--repeat", 1000, "--out", tmp_path / "room.nc") as process:
        shown = [next_json(process) for _ in range(3)]
        time.sleep(wait_s)
        process.kill()
        shown += map(json.loads, process.stdout)
    with xr.open_dataset(tmp_path / "room.nc", engine="h5netcdf") as kept:
        assert kept.load().sizes["snapshot"] - len(shown) in (0, 1)
        assert kept.snr_db.values[: len(shown)].tolist() == [line["snr_db"] for line in shown]
