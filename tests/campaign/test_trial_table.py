"""trials.csv and the figures' numbers, as pandas reads them."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hil
from hil.campaign import records
from hil.errors import InputError
from running import hil_json

LABELS = ["=1+1", '東京, "west"\nwing']


def test_simulated_trials_average_to_the_summary_in_whatever_order_they_ran(tmp_path):
    campaign = {"trials": 30, "fixed": {"soundings": 16}, "sweep": {"snr_db": [0, -5]}}
    hil.run_campaign(campaign | {"trials": 7, "sweep": {"snr_db": [-5]}}, tmp_path / "parts")
    for folder in ("parts", "whole"):
        run = hil.run_campaign(campaign, tmp_path / folder)
    table = pd.read_csv(tmp_path / "parts/trials.csv")
    assert table.equals(pd.read_csv(tmp_path / "whole/trials.csv"))
    assert list(table.trial) == [*range(30)] * 2 and table.miss.dtype == bool
    means = table.groupby("point")[["snr_db", "gain", "miss"]].mean()
    expected = [[row[name] for name in ("snr_db", "gain", "miss_rate")] for row in run.summary]
    np.testing.assert_allclose(means, expected, atol=1e-6)
    assert table.gain[47] == pytest.approx(hil.run_trial(campaign, 1, 17)["gain"], abs=1e-6)


def test_a_bench_trial_is_flat_and_users_text_stays_text(tmp_path):
    campaign = {"bench": "emulated", "trials": 2, "sweep": {"label": LABELS, "snr_db": [10]}}
    run = hil.run_campaign(campaign, tmp_path)
    table = pd.read_csv(tmp_path / "trials.csv")
    assert list(table.label[::2]) == ["'=1+1", LABELS[1]]
    assert table.measured_snr_db[:2].mean() == pytest.approx(run.summary[0]["measured_snr_db"])
    assert (table.interval_deg_low < table.interval_deg_high).all()
    assert "=1+1" in run._repr_html_()


@pytest.mark.parametrize("version", ["run_v1", "run_v2"])
def test_a_released_folder_gets_the_trials_that_it_kept(tmp_path, version, caplog):
    shutil.copytree(Path(__file__).parent / version, tmp_path / "run")
    hil.write_report(tmp_path / "run", figures=["gain"], formats=[])
    rows = len(pd.read_csv(tmp_path / "run/trials.csv"))
    lacking = pd.read_csv(tmp_path / "run/summary.csv").trials.sum() - rows
    assert (f"lacks {lacking} simulated" in caplog.text) == (lacking > 0)


def test_a_long_run_keeps_its_first_trials_and_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(records, "KEPT_TRIALS", 10)
    for trials in (10, 25):
        hil.run_campaign({"trials": trials}, tmp_path)
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 10 and "lacks 15" in caplog.text


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    sweep = {"method": ["soft", "hard"], "snr_db": [-5, 0, 5], "soundings": [16, 32]}
    campaign = {"trials": 20, "paired": True, "sweep": sweep, "plot": {"figures": ["gain"]}}
    return hil.run_campaign(campaign, tmp_path_factory.mktemp("run"))


@pytest.mark.slow
def test_a_figure_fits_a_paper_and_has_its_numbers_beside_it(run):
    style = ("--size-in", 3.5, 2.5, "--font", "STIXGeneral", "--font-pt", 8, "--format", "svg")
    hil_json("report", run.folder, *style)
    figures = run.folder / "figures"
    drawing = ElementTree.parse(figures / "gain.svg").getroot()
    assert (drawing.get("width"), drawing.get("height")) == ("252pt", "180pt")
    text = (figures / "gain.svg").read_text()
    assert "STIXGeneral" in text and "DejaVu" not in text
    for name, rows in (("gain", run.summary), ("gain_difference", run.differences)):
        numbers = pd.read_csv(figures / f"{name}.csv")
        np.testing.assert_allclose(numbers.gain_low, [row["gain_low"] for row in rows], rtol=1e-6)


@pytest.mark.parametrize("figure", [None, "gain_cdf", "miss_rate"])
def test_curves_differ_in_more_than_colour(run, figure):
    lines = run.plot(figure=figure).axes[0].lines
    assert len({(line.get_marker(), line.get_fillstyle()) for line in lines}) == len(lines) == 4


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"font": "No Such Font"}, "not installed"), ({"figure": "gian"}, "Choose from gain")],
)
def test_a_wrong_choice_is_explained(run, choice, message):
    with pytest.raises(InputError, match=message):
        run.plot(**choice)
