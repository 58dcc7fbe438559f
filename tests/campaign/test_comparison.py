import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hil.campaign.comparison import differences
from hil.campaign.definition import Campaign
from hil.campaign.distributions import EDGES
from hil.campaign.folder import RunFolder
from hil.campaign.records import STRANDS, Record
from hil.campaign.results import Results
from hil.campaign.runner import run_campaign, run_trial
from hil.errors import InputError
from hil.report.campaign import write_report

RIVALS = {"paired": True, "seed": 1, "sweep": {"method": ["soft", "hard"]}}


def compared(gains, cuts=(), without=None):
    """Store two methods' gains in records that end at `cuts`, and return their difference."""
    trials = gains.shape[1]
    campaign, results = Campaign(trials=trials, **RIVALS), Results()
    points = campaign.points()
    for place, (point, values) in enumerate(zip(points, gains, strict=True)):
        for numbers in map(range, (0, *cuts), (*cuts, trials)):
            if (place, numbers.start) != without:
                results.add(Record.of(point.key, numbers, {"gain": values[numbers]}, paired=True))
    [row] = differences(campaign, points, results)
    return row


def correlated_gains(trials):
    rng = np.random.default_rng(1)
    return rng.uniform(0.2, 0.8, trials) + rng.normal([[0], [-0.01]], 0.02, (2, trials))


def test_the_interval_is_the_paired_t_interval():
    gains = correlated_gains(40)
    row, expected = compared(gains, cuts=(1, 7)), stats.ttest_rel(gains[1], gains[0])
    assert (row["method"], row["against"], row["trials"]) == ("hard", "soft", 40)
    assert (row["gain_low"], row["gain_high"]) == pytest.approx(expected.confidence_interval())


def test_a_long_run_gets_nearly_that_interval_however_it_was_cut():
    gains = correlated_gains(5000)
    row, expected = compared(gains), stats.ttest_rel(gains[1], gains[0]).confidence_interval()
    assert row == compared(gains, cuts=(3, 700, 4000))
    assert row["gain"] == pytest.approx(np.mean(gains[1] - gains[0]))
    three_sigma = 3 / np.sqrt(2 * STRANDS)
    assert row["gain_high"] - row["gain_low"] == pytest.approx(np.ptp(expected), rel=three_sigma)


def test_a_trial_that_one_point_lacks_is_left_out_of_both():
    gains = correlated_gains(20)
    row = compared(gains, cuts=(5, 6), without=(1, 5))
    assert row["trials"] == 19
    assert row["gain"] == pytest.approx(np.delete(gains[1] - gains[0], 5).mean())


@pytest.mark.parametrize("trial", [0, 260, 1234])
def test_paired_points_meet_the_same_channel_whatever_their_block_size(trial):
    # The bound's rate gives the channel's gain away. Many soundings make the blocks small.
    sweep = {"soundings": [16, 4000], "snr_db": [0, 10]}
    campaign = {"trials": 1, "fixed": {"method": "full-csi"}, "sweep": sweep}

    def channel_gains(paired):
        rates = [run_trial(campaign | paired, point, trial)["rate_bps_hz"] for point in range(4)]
        return (2 ** np.array(rates) - 1) / [1, 10, 1, 10]

    assert np.ptp(channel_gains({"paired": True})) < 1e-9
    assert np.ptp(channel_gains({})) > 1e-3


def test_paired_points_on_a_bench_meet_the_same_channel(tmp_path):
    run = run_campaign(RIVALS | {"bench": "emulated", "trials": 3}, tmp_path)
    lines = (tmp_path / "results.jsonl").read_text().splitlines()
    soft, hard = np.reshape([json.loads(line)["result"] for line in lines], (2, 3))
    angles = [[trial["true_angle_deg"] for trial in trials] for trials in (soft, hard)]
    assert angles[0] == angles[1] and len(set(angles[0])) == 3
    expected = stats.ttest_rel(*([t["gain"] for t in trials] for trials in (hard, soft)))
    ends = [run.differences[0][end] for end in ("gain_low", "gain_high")]
    assert ends == pytest.approx(expected.confidence_interval(), abs=1e-7)


@pytest.mark.slow
def test_pairing_narrows_the_interval_and_the_report_gives_it(tmp_path):
    campaign = {
        "paired": True,
        "trials": 600,
        "fixed": {"soundings": 32, "snr_db": 10},
        "cases": [{"label": "A", "method": "soft"}, {"label": "B", "method": "two-round"}],
        "plot": {"figures": ["gain"]},
    }
    run_campaign(campaign | {"trials": 77}, tmp_path)
    run = run_campaign(campaign, tmp_path)
    assert run.differences == run_campaign(campaign, tmp_path / "at once").differences
    [row], (first, second) = run.differences, run.summary
    assert row["gain"] == pytest.approx(second["gain"] - first["gain"])
    assert row["gain_high"] - row["gain"] < (first["gain_high"] - first["gain"]) / 2
    [stored] = csv.DictReader((tmp_path / "differences.csv").read_text().splitlines())
    assert (stored["label"], stored["against"]) == ("B", "A")
    assert f"{row['gain_low']:.4g} to {row['gain_high']:.4g}" in write_report(tmp_path).read_text()
    assert (tmp_path / "figures/gain_difference.pdf").exists()
    with pytest.raises(InputError, match="paired was true and is now false"):
        run_campaign(campaign | {"paired": False}, tmp_path)


@pytest.mark.parametrize("name", ["gain", "angle_error_deg"])
def test_a_distribution_is_that_of_the_trials(tmp_path, name):
    campaign = {"trials": 12, "fixed": {"soundings": 16}}
    run_campaign(campaign | {"trials": 1}, tmp_path)
    run_campaign(campaign, tmp_path)
    values = [run_trial(campaign, 0, trial)[name] for trial in range(12)]
    [point] = Campaign(**campaign).points()
    shares = RunFolder(tmp_path).results().of(point).distribution(name)
    np.testing.assert_allclose(shares, stats.ecdf(values).cdf.evaluate(EDGES[name]))


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_run_reports_resumes_and_extends(tmp_path, version):
    run = RunFolder(shutil.copytree(Path(__file__).with_name(f"run_v{version}"), tmp_path / "run"))
    stored = (run.path / "results.jsonl").read_bytes()
    campaign = run.manifest().campaign.model_dump(exclude_defaults=True)
    campaign["plot"] = {"figures": ["gain_cdf"]}
    before = list(csv.DictReader((run.path / "summary.csv").read_text().splitlines()))
    resumed = run_campaign(campaign, run.path)
    assert [r["gain"] for r in resumed.summary] == pytest.approx([float(r["gain"]) for r in before])
    assert len(resumed.differences) == version - 1
    more = campaign["trials"] + 1
    assert run_campaign(campaign | {"trials": more}, run.path).summary[0]["trials"] == more
    assert (run.path / "results.jsonl").read_bytes().startswith(stored)
    assert "gain_cdf.png" in write_report(run.path).read_text()


def test_a_run_of_format_1_goes_on_under_the_defaults_that_it_began_with(tmp_path):
    run = RunFolder(shutil.copytree(Path(__file__).with_name("run_v1"), tmp_path / "run"))
    stored = json.loads((run.path / "run.json").read_text())
    stored["settings"]["radio.carrier_hz"] = 28e9  # where the offset range is now wider
    (run.path / "run.json").write_text(json.dumps(stored))
    bench = tmp_path / "lab.toml"
    bench.write_text("radio.carrier_hz = 28e9\n")
    campaign = stored["campaign"] | {"bench": bench}
    for _ in range(2):
        assert run_campaign(campaign, run.path).status.state == "complete"
        assert run.manifest().settings["frame.max_offset_hz"] == 600e3
    bench.write_text("radio.carrier_hz = 28e9\nframe.max_offset_hz = 1e6\n")
    with pytest.raises(InputError, match=r"max_offset_hz was 600000\.0 and is now 1000000\.0"):
        run_campaign(campaign, run.path)
