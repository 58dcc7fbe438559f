"""Methods and trackers on a measured log."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.errors import InputError
from running import hil_json, refusal
from synthetic_sweeps import Lab

CASES = Path(__file__).parents[1] / "files" / "cases"


def save(path, power_db, first=""):
    names = [first] * bool(first) + [f"b{n}" for n in range(power_db.shape[1] - bool(first))]
    np.savetxt(path, power_db, "%.2f", ",", header=",".join(names), comments="")
    return str(path)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The files of a 32-beam codebook, and the log's cells."""
    folder = tmp_path_factory.mktemp("log")
    logs = Lab(elements=8, beams=32, k_factor_db=20).measure(seed=1, sweeps=1, training=400)
    files = {
        "channel": save(folder / "log.csv", logs.training_db[:100]),
        "learn": save(folder / "learn.csv", logs.training_db[100:]),
        "patterns": save(
            folder / "patterns.csv", np.c_[logs.angles_deg, logs.patterns_db], "angle_deg"
        ),
    }
    return files, logs.training_db[:100]


@pytest.fixture
def walk(tmp_path):
    """A lobe that moves a beam every other step, and jumps once."""
    places = np.r_[np.arange(4, 24, 0.5), np.arange(8, 28, 0.5)][:, None] + 0.1
    power_db = 10 * np.log10(np.sinc((np.arange(32) - places) / 4) ** 2 + 0.01) - 50
    return save(tmp_path / "walk.csv", np.random.default_rng(2).normal(power_db, 0.1))


class EveryFourth:
    """A user's method, which notes all that it is told."""

    heard_db = []  # noqa: RUF012

    def __init__(self, array, coherent):
        assert not coherent
        self.array, self.rows, self.y = array, np.eye(array.elements)[2::4], None

    def ask(self):
        return self.rows if self.y is None else None

    def tell(self, y):
        self.y = np.abs(y[0, 0])
        self.heard_db.append(20 * np.log10(self.y) + self.array.noise_db)

    def result(self):
        return hil.Estimate(np.nan, self.rows[self.y.argmax()])


class Afresh:
    """A user's tracker."""

    def __init__(self, array):
        self.array = array

    def step(self, snr_db):
        return EveryFourth(self.array, coherent=False)

    def update(self, result):
        return "locked"


def test_a_users_method_reads_the_cells_that_it_sounds_and_is_scored_on_all(lab):
    files, power_db = lab
    EveryFourth.heard_db.clear()
    theirs = hil.simulate(channel=files["channel"], method=EveryFourth, soundings=8)
    np.testing.assert_allclose(EveryFourth.heard_db, power_db[:, 2::4], atol=1e-6)
    loss_db = power_db.max(axis=1) - power_db[:, 2::4].max(axis=1)
    ours = hil.simulate(channel=files["channel"], method="hard", soundings=8)
    for result in (theirs, ours):
        assert (result["trials"], result["soundings"]) == (100, 8)
        assert result["loss_db"] == result["strongest_loss_db"] == pytest.approx(loss_db.mean())
        assert result["top1"] == pytest.approx(np.mean(loss_db == 0))
        assert result["within_1db"] == pytest.approx(np.mean(loss_db < 1.001))


@pytest.mark.parametrize("known", ["learn", "patterns", None])
def test_the_closed_loop_beats_both_baselines(lab, known):
    files = {name: lab[0][name] for name in ("channel", known) if name}
    result = hil.simulate(**files, method="closed-loop", soundings=8)
    assert result["soundings"] == 8
    assert result["loss_db"] < result["hierarchical_loss_db"] < result["strongest_loss_db"] * 1.5
    assert result["loss_db"] < result["strongest_loss_db"] / 2


@pytest.mark.parametrize("method", ["soft", "hard", "hierarchical", "closed-loop"])
def test_with_every_beam_sounded_nothing_is_lost(lab, method):
    result = hil.simulate(channel=lab[0]["channel"], method=method, soundings=99, trials=20)
    assert (result["soundings"], result["loss_db"], result["top1"]) == (32, 0, 1)


@pytest.mark.parametrize("learn", ["log.csv", "other.csv"])
def test_noise_cannot_be_predicted_even_from_the_log_itself(tmp_path, learn):
    """With a leak, a few readings would find the sweep among the templates, and so its best."""
    rng = np.random.default_rng(3)
    for name in ("log.csv", "other.csv"):
        save(tmp_path / name, rng.normal(-60, 5, (200, 32)))
    files = {"channel": tmp_path / "log.csv", "learn": tmp_path / learn}
    result = hil.simulate(**files, method="closed-loop", soundings=8)
    assert result["top1"] == pytest.approx(8 / 32, abs=0.1)  # 3 sigma
    assert "hierarchical_top1" not in result
    with pytest.raises(InputError, match="neighbouring"):
        hil.simulate(**files, method="hierarchical")


def test_missed_readings_and_a_change_of_level_do_little_harm(tmp_path):
    logs = Lab(dropped=0.1, clip_db=-70, clipped_as=-100).measure(4, sweeps=1, training=400)
    log_db = np.where(logs.training_db[:100] == -100, np.nan, logs.training_db[:100] + 25)
    files = {
        "channel": save(tmp_path / "log.csv", log_db),
        "learn": save(tmp_path / "learn.csv", logs.training_db[100:]),
    }
    # With a tenth of the cells missed, one sweep in ten loses a probe of its main lobe.
    result = hil.simulate(**files, method="closed-loop", soundings=12)
    assert result["within_1db"] == pytest.approx(0.9, abs=0.09)  # 3 sigma


@pytest.mark.parametrize(
    ("method", "most_db", "most_soundings"),
    [(None, 0.25, 4.4), ("neighbours", 0.25, 5), ("periodic-sweep", 2, 9), (Afresh, 2, 8)],
)
def test_trackers_follow_a_walk(walk, method, most_db, most_soundings):
    chosen = {"method": method} if method else {}
    result = hil.simulate(channel=walk, track=True, soundings=4, **chosen)
    assert result["trials"] == 80
    assert result["loss_db"] < most_db
    assert result["soundings"] <= most_soundings


@pytest.mark.parametrize(
    ("name", "layout", "sweeps"),
    [
        ("vendor/walk-v73.mat", {"track": True}, 12),
        ("deepsense-folder/scenario.csv", {}, 12),
        ("long-log/log.csv", {"beam_column": "rx_beam", "power_column": "pRx"}, None),
        ("headerless/sweeps.csv", {}, None),
        ("probe-only-beams/learn.csv", {"probes": "pn*"}, None),
    ],
)
def test_every_layout_is_a_channel(name, layout, sweeps):
    result = hil.simulate(channel=CASES / name, method="closed-loop", soundings=999, **layout)
    assert result["trials"] == (sweeps or result["trials"])
    assert result["loss_db"] < 0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "two-round"}, "needs the phases"),
        ({"method": "full-csi"}, "needs the phases"),
        ({"method": "neighbours"}, "add --track"),
        ({"snr_db": 3}, "Leave out snr_db"),
        ({"channel": "ricean", "track": True}, "track goes with a measured log"),
        ({"channel": "gone.csv", "track": True}, "gone.csv"),
    ],
)
def test_what_a_log_cannot_do_is_refused(lab, options, cause):
    with pytest.raises(InputError, match=cause):
        hil.simulate(**{"channel": lab[0]["channel"]} | options)


@pytest.mark.slow
def test_the_command_takes_the_options_of_estimate(lab):
    line = ("simulate", "--channel", lab[0]["channel"], "--learn", lab[0]["learn"])
    (result,) = hil_json(*line, "--method", "closed-loop", "--soundings", 6, "--beams", "b*")
    assert result["loss_db"] < 0.3 and result["top1"] > 0.6 and result["within_1db"] > 0.9
    tracker = ("--track", "--method", "neighbours", "--method-option", "failure_db=0.01")
    assert hil_json(*line, *tracker, "--trials", 20)[0]["soundings"] > 12
    assert "Leave out snr_db" in refusal(*line, "--snr-db", 0)


def test_a_campaign_draws_the_baselines_beside_each_method(lab, tmp_path):
    fixed = {name: lab[0][name] for name in ("channel", "learn")}
    sweep = {"method": ["soft", "closed-loop"], "soundings": [4, 8]}
    plot = {"figures": ["loss_db", "top1"], "formats": ["svg"]}
    campaign = {"trials": 1000, "paired": True, "fixed": fixed, "sweep": sweep, "plot": plot}
    run = hil.run_campaign(campaign, tmp_path)
    alone = hil.simulate(**fixed, method="closed-loop", soundings=8)
    assert (run.summary[-1]["trials"], run.summary[-1]["loss_db"]) == (100, alone["loss_db"])
    assert "Incomplete" not in hil.write_report(tmp_path).read_text()
    for figure in plot["figures"]:
        drawn = (tmp_path / "figures" / f"{figure}.svg").read_text()
        assert "strongest sounded beam" in drawn and "hierarchical search" in drawn
        with (tmp_path / "figures" / f"{figure}.csv").open(encoding="utf-8-sig") as numbers:
            assert f"strongest_{figure}" in csv.DictReader(numbers).fieldnames


@pytest.mark.slow
def test_deepsense_from_6_adaptive_beams_and_4_a_step(field_data):
    data = field_data / "deepsense"
    log, learn = {"channel": data / "sweeps_test.csv"}, {"learn": data / "sweeps_train.csv"}
    result = hil.simulate(**log, **learn, method="closed-loop", soundings=6)
    assert result["loss_db"] <= 0.2 and result["top1"] >= 0.8
    result = hil.simulate(**log, **learn, track=True, soundings=4)
    assert result["loss_db"] <= 0.25 and result["soundings"] <= 4 + 64 / 1206
