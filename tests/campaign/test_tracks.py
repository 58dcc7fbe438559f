import csv
import json
from pathlib import Path

import numpy as np
import pytest

from hil import InputError, run_campaign, write_report

EXAMPLES = Path(__file__).parents[2] / "examples" / "tracking"
CAMPAIGN = {
    "bench": "emulated",
    "measure": "track",
    "paired": True,
    "trials": 2,
    "fixed": {"snr_db": 10, "steps": 5, "blockage": "2:all", "blockage_db": 60, "walk": True},
    "sweep": {"method": ["posterior", "soft", f"{EXAMPLES / 'dither.py'}:Dither"]},
}


def lines(file):
    return [json.loads(line) for line in file.read_text().splitlines()]


@pytest.mark.slow
def test_trackers_are_compared_on_the_same_walks(tmp_path):
    run = run_campaign(CAMPAIGN, tmp_path)
    steps = [event for event in lines(tmp_path / "events.jsonl") if event["event"] == "step"]
    walks = np.reshape([step["true_angle_deg"] for step in steps], (3, 2, 5))
    assert (walks == walks[0]).all() and (walks[0, 0] != walks[0, 1]).all()
    gains = np.reshape([step["gain"] for step in steps], (3, 2, 5))
    assert not gains[..., 2].any()
    assert [row["gain"] for row in run.summary] == pytest.approx(gains.mean(axis=(1, 2)))
    assert (run.summary[0]["outage_rate"], run.summary[0]["recovery_steps"]) == (0.2, 0)
    assert run.differences[0]["gain"] == pytest.approx(np.mean(gains[1] - gains[0]))

    page = write_report(tmp_path, figures=["gain_by_step", "gain_by_cost"]).read_text()
    assert "gain over time" in page and "gain against cost" in page
    with (tmp_path / "figures" / "gain_by_step.csv").open() as file:
        drawn = [float(row["gain"]) for row in csv.DictReader(file)]
    assert drawn == pytest.approx(gains.mean(axis=1).ravel(), abs=1e-6)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"blockage": "9-3"}, "first and last step"),
        ({"method_options": {"every": 2}}, "has no option 'every'"),
        ({"method": "neighbors"}, "choose from .*neighbours"),
        ({"score": 0}, "score is 0"),
        ({"speed_deg": 999}, "speed_deg is 999"),
    ],
)
def test_a_bad_point_is_refused_before_any_trial(tmp_path, option, message):
    with pytest.raises(InputError, match=message):
        run_campaign(CAMPAIGN | {"fixed": option, "sweep": {}}, tmp_path, dry_run=True)
