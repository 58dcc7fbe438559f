"""`elements` counts one polarization everywhere; the released `antennas` counts both."""

import pytest

import hil
from running import hil_json


@pytest.mark.parametrize(
    ("new", "released"),
    [
        ({"elements": 8, "rx_elements": 4}, {"antennas": 16, "rx_antennas": 8}),
        ({"elements": 8, "mono": True}, {"antennas": 8, "mono": True}),
    ],
)
def test_the_simulator_takes_either(new, released):
    one, other = (hil.simulate(trials=5, seed=1, soundings=32, **it) for it in (new, released))
    assert one == other


def test_so_do_plans_strategies_and_benches():
    [planned] = hil_json("plan", "--elements", 8, "--snr-db", -5)
    assert hil.plan(elements=8, snr_db=-5) == hil.plan(16, -5) == planned["soundings"]
    assert hil.strategy("soft", elements=8, soundings=8).ask().shape == (8, 8)
    campaign = {"bench": "emulated", "trials": 1, "fixed": {"elements": 8}}
    assert len(hil.run_trial(campaign, 0, 0)["phase_codes"]) == 8


def test_two_sizes_must_agree():
    with pytest.raises(hil.InputError, match="Give elements alone"):
        hil.simulate(elements=8, antennas=8)


def test_a_misspelling_leads_to_elements():
    with pytest.raises(hil.InputError, match="Did you mean elements"):
        hil.simulate(elemnts=8)
