from pathlib import Path

import numpy as np
import pytest

from hil.campaign.definition import Campaign
from hil.campaign.runner import run_campaign
from hil.errors import InputError

FILE = """name = "Büro"
trials = 10
[fixed]
soundings = 16
[sweep]
snr_db = [-5, 0.0]
channel = ['scenes\\one.csv']
"""
PATHS = "snapshot,angle_deg,delay_ns,vv_re,vv_im,vh_re,vh_im,hv_re,hv_im,hh_re,hh_im\n"


def options(**campaign):
    return [point.options for point in Campaign(trials=1, **campaign).points()]


def test_every_case_meets_every_combination():
    points = options(fixed={"a": 0, "b": 0}, cases=[{"b": 1}, {}], sweep={"c": [1, 2], "d": "x"})
    assert [tuple(point.values()) for point in points] == [
        (0, b, c, "x") for b in (1, 0) for c in (1, 2)
    ]


def test_a_range_includes_its_end_and_lands_on_round_numbers():
    points = options(sweep={"x": {"start": 0.3, "stop": -0.3, "step": -0.1}})
    assert [point["x"] for point in points] == [0.3, 0.2, 0.1, 0, -0.1, -0.2, -0.3]


def test_a_point_keeps_its_key_however_it_is_written():
    spellings = [
        {"sweep": {"array.elements": [8], "snr_db": [5]}},
        {"sweep": {"snr_db": np.array([5.0]), "array": {"elements": range(8, 9)}}},
        {"fixed": {"array": {"elements": np.int64(8)}}, "cases": [{"snr_db": 5.0}]},
    ]
    assert len({Campaign(trials=1, **each).points()[0].key for each in spellings}) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_runs_like_a_clean_one(tmp_path, encoding):
    (tmp_path / "scenes").mkdir()
    (tmp_path / "scenes/one.csv").write_text(PATHS + "0,10,0,1,0,0,0,0,0,1,0\n")
    (tmp_path / "clean.toml").write_text(FILE, encoding="utf-8")
    (tmp_path / "windows.toml").write_text(FILE, encoding=encoding, newline="\r\n")
    clean, windows = (
        run_campaign(tmp_path / f"{name}.toml", tmp_path / name) for name in ("clean", "windows")
    )
    assert windows.summary == clean.summary
    assert clean.summary[1]["gain"] > 0.5


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        ({"trails": 5}, "Did you mean trials"),
        ({"trials": 0}, "trials is 0"),
        ({"trials": True}, "trials is True"),
        ({"version": 2}, "version is 2"),
        ({"snr_db": 3}, r"put it under \[fixed\]"),
        ({"sweep": {"snr": [1]}}, "Did you mean snr_db"),
        ({"sweep": {"snr_db": []}}, "no values"),
        ({"sweep": {"snr_db": [0, float("nan")]}}, "not a finite number"),
        ({"sweep": {"snr_db": [0, 0.0]}}, "snr_db = 0 occurs twice"),
        ({"sweep": {"snr_db": [0, -90]}}, "at snr_db = -90: .*16,384"),
        ({"sweep": {"soundings": [1.5]}}, "soundings is 1.5"),
        ({"sweep": {"snr_db": {"start": 0, "stop": 1}}}, "write the range"),
        ({"sweep": {"snr_db": {"start": 0, "stop": 1, "step": 0}}}, "must reach stop"),
        ({"sweep": {"snr_db": {"start": 0, "stop": 1, "step": 1e-12}}}, "must reach stop"),
        ({"sweep": {name: range(1000) for name in "abcd"}}, "limit is 100,000"),
        ({"sweep": {"snr_db": [1]}, "fixed": {"snr_db": 1}}, "both swept and set"),
        ({"sweep": {"rotator_deg": [0]}}, "needs a bench"),
        ({"measure": "pattern"}, "add bench"),
        ({"plot": {"x": "snr_db"}}, "does not vary"),
        ({"bench": "nowhere"}, "no bench file or profile"),
        ({"bench": "emulated", "sweep": {"sounding": [8]}}, "Did you mean soundings"),
        ({"bench": "emulated", "sweep": {"array.element": [8]}}, "Did you mean array.elements"),
        ({"bench": "emulated", "sweep": {"method": ["soft", "full-csi"]}}, "no method"),
        ({"bench": "emulated", "sweep": {"channel": ["rician"]}}, "neither a model nor a file"),
        ({"bench": "emulated", "sweep": {"rotator_deg": [0, 100]}}, "rotator's travel"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(tmp_path, campaign, message):
    with pytest.raises(InputError, match=message):
        run_campaign({"trials": 5} | campaign, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_campaign_file_of_version_1_still_runs(tmp_path):
    run = run_campaign(Path(__file__).with_name("campaign_v1.toml"), tmp_path)
    assert run.status.state == "complete"
    assert [(row["label"], row["snr_db"], row["rotator_deg"]) for row in run.summary] == [
        (label, snr_db, rotator_deg)
        for label in ("burst", "stepped")
        for snr_db in (0, 5, 10)
        for rotator_deg in (-10, 10)
    ]
