"""The modem in campaigns, and run folders from before `rate_bps_hz` was that of the band."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hil import InputError, run_campaign, write_report

MODEM = {"bench": "emulated-lab", "measure": "modem", "trials": 2, "paired": True}


def copied(name, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name(name), tmp_path / "run")
    return folder, json.loads((folder / "run.json").read_text())["campaign"]


def assert_one_meaning(folder, trials):
    table = pd.read_csv(folder / "trials.csv")
    is_full_power = table["frame.reference_backoff_db"] == 0
    inband_db = table.link_snr_db - np.where(is_full_power, 10 * np.log10(768), 0)
    assert len(table) == 2 * trials
    assert np.allclose(table.inband_snr_db, inband_db, atol=1)  # an old trial counts distortion
    assert np.allclose(table.rate_bps_hz, np.log2(1 + 10 ** (inband_db / 10)), atol=0.02)
    means = table.groupby("point").rate_bps_hz.mean()
    assert np.allclose(pd.read_csv(folder / "summary.csv").rate_bps_hz, means)
    assert np.allclose(pd.read_csv(folder / "differences.csv").rate_bps_hz, means[1] - means[0])


@pytest.mark.slow
def test_a_released_folder_is_reported_with_the_rate_of_the_band(tmp_path):
    folder, _ = copied("run_v2_bench", tmp_path)
    before = pd.read_csv(folder / "summary.csv").rate_bps_hz
    report = write_report(folder, figures=["rate_bps_hz"], formats=[])
    assert_one_meaning(folder, 2)
    after = pd.read_csv(folder / "summary.csv").rate_bps_hz
    assert after[0] < 0.5 < 7 < before[0] and after[1] == before[1]  # the strong sync stays
    assert "included processing gain" in report.read_text()


def test_a_released_folder_extends_without_mixing_the_two_rates(tmp_path, caplog):
    folder, campaign = copied("run_v2_bench", tmp_path)
    journal = (folder / "results.jsonl").read_bytes()
    for trials in (3, 4):
        run_campaign(campaign | {"trials": trials}, folder)
        assert_one_meaning(folder, trials)
    assert (folder / "results.jsonl").read_bytes().startswith(journal)
    assert json.loads((folder / "run.json").read_text())["version"] == 3
    assert "included processing gain" in caplog.text


@pytest.mark.slow
def test_the_sample_of_version_3_extends(tmp_path, caplog):
    folder, campaign = copied("run_v3", tmp_path)
    stored = pd.read_csv(folder / "trials.csv")
    run_campaign(campaign | {"trials": 2}, folder)
    table = pd.read_csv(folder / "trials.csv")
    assert table[table.trial == 0].throughput_bps.tolist() == stored.throughput_bps.tolist()
    assert len(table) == 2 * len(stored) and not caplog.text


@pytest.mark.slow
def test_methods_compare_by_throughput(tmp_path):
    cases = [{"method": "hard", "soundings": 2}, {"method": "closed-loop"}]
    run = run_campaign(MODEM | {"fixed": {"snr_db": 40}, "cases": cases}, tmp_path)
    poor, good = (row["throughput_bps"] for row in run.summary)
    assert poor < 0.7 * good and good > 60e6
    assert run.differences[0]["throughput_bps"] == pytest.approx(good - poor)
    assert (pd.read_csv(tmp_path / "trials.csv")["modem.bits"] == 100_000).all()


def test_an_outage_carries_nothing(tmp_path):
    fixed = {"snr_db": -90, "frame.max_listen_s": 0.005}
    (row,) = run_campaign(MODEM | {"fixed": fixed}, tmp_path).summary
    assert (row["throughput_bps"], row["ber"], row["outage_rate"]) == (0, 0.5, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fixed": {"modulation": "8psk"}}, "no modulation"),
        ({"fixed": {"streams": 2, "array.polarizations": 1}}, "two streams need"),
        ({"bench": None}, "to measure modem, add bench"),
    ],
)
def test_a_mode_that_cannot_be_is_refused_before_the_first_trial(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run_campaign(MODEM | changes, tmp_path, dry_run=True)
