import csv
import json
import os
import resource
import shutil
import signal
import subprocess
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from hil.campaign.folder import RunFolder
from hil.campaign.runner import run_campaign, run_trial
from hil.errors import InputError, RunError
from hil.files.settings import to_toml
from running import HIL, hil, hil_json, refusal

SWEEP = {"snr_db": [-10, -5, 0], "method": ["soft", "hierarchical"], "soundings": [16]}
LONG = {"seed": 1, "trials": 12_100, "sweep": SWEEP}
SHORT = LONG | {"trials": 700}
SAMPLE = Path(__file__).with_name("run_v1")


def summary(folder):
    return (folder / "summary.csv").read_bytes()


def state(folder):
    return json.loads((folder / "status.json").read_text())["state"]


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """The long campaign's file, and its summary from one undisturbed process."""
    folder = tmp_path_factory.mktemp("long")
    (folder / "long.toml").write_text(to_toml(LONG))
    run_campaign(LONG, folder / "run")
    return folder / "long.toml", summary(folder / "run")


@pytest.fixture
def short_run(tmp_path):
    return run_campaign(SHORT, tmp_path / "run").folder


def test_the_summary_has_a_row_a_point_with_intervals(long_run):
    rows = list(csv.DictReader(long_run[1].decode().splitlines()))
    assert list(rows[0])[:7] == [*SWEEP, "trials", "gain", "gain_low", "gain_high"]
    assert [(r["snr_db"], r["method"]) for r in rows[:2]] == [
        ("-10", "soft"),
        ("-10", "hierarchical"),
    ]
    for row in rows:
        assert (row["trials"], row["measured_soundings"]) == ("12100", "16")
        assert float(row["gain_low"]) < float(row["gain"]) < float(row["gain_high"])


@pytest.mark.slow
def test_two_workers_give_the_same_bytes(long_run, tmp_path):
    rows = hil_json("run", long_run[0], "--out", tmp_path, "--workers", 2)
    assert [row["trials"] for row in rows] == [12_100] * 6
    assert summary(tmp_path) == long_run[1]
    assert state(tmp_path) == "complete"


@pytest.mark.slow
def test_dask_gives_the_same_bytes(long_run, tmp_path):
    distributed = pytest.importorskip("distributed", reason="install the dask extra")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        run_campaign(LONG, tmp_path, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 24
    assert summary(tmp_path) == long_run[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "left"), [(signal.SIGKILL, "running"), (signal.SIGTERM, "interrupted")]
)
def test_a_killed_run_resumes_to_the_same_bytes(long_run, tmp_path, stop, left):
    command = [*HIL, "run", long_run[0], "--out", tmp_path, "--workers", "2"]
    results = tmp_path / "results.jsonl"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as runner:
        while runner.poll() is None and not (results.exists() and results.stat().st_size):
            time.sleep(0.002)
        runner.send_signal(stop)
        runner.communicate(timeout=60)  # the pipes close only once the workers are gone too
    assert state(tmp_path) == left
    assert 0 < run_campaign(LONG, tmp_path, dry_run=True).status.trials_done < 6 * 12_100
    run_campaign(LONG, tmp_path)
    assert summary(tmp_path) == long_run[1]


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_loses_nothing(long_run, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    arguments = ("run", long_run[0], "--out", tmp_path, "--workers", 1)
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # the limit would tear Python's cache too
    assert "run again to resume" in refusal(*arguments, status=1, preexec_fn=limit_files, env=env)
    kept = (tmp_path / "results.jsonl").read_bytes()
    assert len(kept) > 100_000
    run_campaign(LONG, tmp_path)
    assert (tmp_path / "results.jsonl").read_bytes().startswith(kept)
    assert summary(tmp_path) == long_run[1]


@pytest.mark.slow
def test_added_points_and_trials_extend_a_moved_run(long_run, tmp_path):
    fewer = {"seed": 1, "trials": 333, "fixed": {"soundings": 16, "method": "soft"}}
    run_campaign(fewer | {"sweep": {"snr_db": [0.0, -10]}}, tmp_path / "here")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert run_campaign(LONG, moved, dry_run=True).status.trials_done == 666
    run_campaign(LONG, moved)
    assert summary(moved) == long_run[1]


def test_torn_damaged_and_repeated_records_change_nothing(short_run):
    before, file = summary(short_run), short_run / "results.jsonl"
    first, _, *middle, last = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join([first, first, b'\0\xff\n{"point":1}\n', *middle, last[:-20]]))
    assert run_campaign(SHORT, short_run, dry_run=True).status.trials_done == 4 * 700
    run_campaign(SHORT, short_run)
    assert summary(short_run) == before
    assert run_campaign(SHORT, short_run, dry_run=True).status.trials_done == 6 * 700


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"trials": 5}, "trials was 700"),
        ({"fixed": {"antennas": 64}}, "fixed.antennas was unset and is now 64"),
        ({"sweep": SWEEP | {"snr_db": [-10, -5]}}, "snr_db = 0, method = soft.* is gone"),
        ({"bench": "emulated"}, "was simulated and is now on a bench"),
    ],
)
def test_other_changes_are_refused_with_the_difference(short_run, change, message):
    before = {file: file.read_bytes() for file in short_run.iterdir()}
    with pytest.raises(InputError, match=message):
        run_campaign(SHORT | change, short_run)
    assert {file: file.read_bytes() for file in short_run.iterdir()} == before


def test_an_edited_path_file_is_refused(tmp_path):
    paths = tmp_path / "paths.csv"
    header = "snapshot,angle_deg,delay_ns,vv_re,vv_im,vh_re,vh_im,hv_re,hv_im,hh_re,hh_im\n"
    campaign = {"trials": 5, "fixed": {"channel": paths}}
    paths.write_text(header + "0,10,0,1,0,0,0,0,0,1,0\n")
    run_campaign(campaign, tmp_path / "run")
    paths.write_text(header + "0,20,0,1,0,0,0,0,0,1,0\n")
    with pytest.raises(InputError, match=r"the content of .*paths\.csv was"):
        run_campaign(campaign, tmp_path / "run")


def test_a_second_runner_is_turned_away(short_run):
    with RunFolder(short_run).locked(), pytest.raises(RunError, match="another runner"):
        run_campaign(LONG, short_run)
    assert RunFolder(short_run).manifest().campaign.trials == 700


def test_a_strangers_summary_is_not_replaced(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="but no run"):
        run_campaign(SHORT, tmp_path)
    assert summary(tmp_path) == b"mine"


def test_trials_run_alone_add_up_to_their_point(tmp_path):
    campaign = {
        "trials": 3,
        "sweep": {"method": ["hard", "closed-loop"]},
        "fixed": {"soundings": 32},
    }
    gains = [run_trial(campaign, 1, trial)["gain"] for trial in range(3)]
    assert len(set(gains)) == 3
    assert run_campaign(campaign, tmp_path).summary[1]["gain"] == pytest.approx(
        np.mean(gains), abs=1e-9
    )


@pytest.mark.slow
def test_the_command_has_a_dry_run_and_runs_one_trial(long_run, tmp_path):
    assert (
        "72,600 of 72,600 trials are left"
        in hil("run", long_run[0], "--dry-run", cwd=tmp_path).stdout
    )
    alone = hil_json("run", long_run[0], "--point", 4, "--trial", 9999, cwd=tmp_path)
    assert alone == [run_trial(LONG, 4, 9999)]
    assert not list(tmp_path.iterdir())


def test_progress_counts_up_with_the_time_left(tmp_path):
    seen = []
    run_campaign(SHORT, tmp_path, on_progress=seen.append)
    assert [status.trials_done for status in seen] == list(range(0, 4201, 700))
    assert seen[1].time_left_s > seen[-1].time_left_s == 0


@pytest.mark.slow
def test_memory_is_flat_at_ten_times_the_trials(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.simulation.experiment._KEPT_BYTES", 0)  # it would hide the peak
    peaks = []
    for trials in (100, 12_000, 120_000):  # the first fills the caches
        tracemalloc.start()
        run_campaign({"trials": trials, "fixed": {"soundings": 16}}, tmp_path / str(trials))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 108_000  # a byte for each added trial


def test_a_folder_of_format_1_still_reads_and_a_later_format_is_refused(tmp_path):
    run = RunFolder(shutil.copytree(SAMPLE, tmp_path / "run"))
    campaign = run.manifest().campaign
    stored = list(csv.DictReader(summary(run.path).decode().splitlines()))
    rows = run.results().summary(campaign, campaign.points())
    assert [row["gain"] for row in rows] == pytest.approx([float(row["gain"]) for row in stored])
    (run.path / "run.json").write_text('{"version": 4}')
    with pytest.raises(InputError, match="format version 4, and this beamhil reads up to 3"):
        run.manifest()
