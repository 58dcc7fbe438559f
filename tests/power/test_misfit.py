"""Templates that no longer hold are noticed, and then the readings decide."""

from pathlib import Path

import numpy as np
import pytest

from hil.power_logs.choice import choose_beams
from hil.power_logs.readings import without_floors
from hil.power_logs.templates import learned_templates, pattern_templates
from running import hil_json
from synthetic_sweeps import LABS, Lab

STALE = Path(__file__).parents[1] / "files" / "cases" / "stale-templates"


def test_templates_of_a_day_without_echoes_are_flagged():
    lines = hil_json("estimate", STALE / "sweeps.csv", "--learn", STALE / "learn.csv")
    full_db = np.loadtxt(STALE / "full.csv", delimiter=",", skiprows=1)
    picked_db = full_db[np.arange(40), [int(line["beam"][1:]) for line in lines]]
    assert picked_db.mean() >= full_db[:, 1::3].max(axis=1).mean() - 0.3
    assert sum(line["warning_codes"] == ["model-misfit"] for line in lines) >= 36
    assert min(line["miss_probability"] for line in lines) > 0.1


@pytest.mark.parametrize("covered", [64, 28])
def test_only_directions_that_were_not_learned_are_flagged(covered):
    logs = Lab(sounded=16, k_factor_db=25).measure(seed=11, sweeps=200, training=400)
    learned_db = logs.training_db[logs.training_db.argmax(axis=1) < covered]
    templates = learned_templates(without_floors(learned_db))
    choice = choose_beams(without_floors(logs.readings_db), logs.sounded, templates)
    best = logs.truth_db.argmax(axis=1)
    assert choice.misfit[best < covered].mean() <= 0.05
    assert covered == 64 or choice.misfit[best > covered + 4].mean() > 0.8
    assert logs.loss_db(choice.beam) < logs.strongest_loss_db


def test_strong_multipath_does_not_pass_for_stale_patterns():
    logs = LABS["multipath"].measure(seed=13, sweeps=400, training=0)
    templates = pattern_templates(logs.angles_deg, without_floors(logs.patterns_db))
    choice = choose_beams(without_floors(logs.readings_db), logs.sounded, templates)
    assert choice.misfit.mean() < 0.1
    assert logs.loss_db(choice.beam) < 0.8 * logs.strongest_loss_db


def test_the_miss_probability_is_about_the_rate_of_misses():
    logs = Lab(sounded=6).measure(seed=12, sweeps=400, training=400)
    templates = learned_templates(without_floors(logs.training_db))
    choice = choose_beams(without_floors(logs.readings_db), logs.sounded, templates)
    missed = logs.truth_db.max(axis=1) - logs.truth_db[np.arange(400), choice.beam] > 3
    assert choice.miss_probability.mean() == pytest.approx(missed.mean(), abs=0.09)  # 4 sigma
    assert missed[choice.miss_probability < 0.1].mean() < 0.1
