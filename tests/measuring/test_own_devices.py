"""Measuring on devices that know no truth, against an air that shares nothing with the emulator."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hil

BENCH = Path(__file__).with_name("room.toml")
ROOM = runpy.run_path(str(BENCH.with_suffix(".py")))


def room(**options):
    return hil.open_bench(BENCH, overrides={"receiver.options": options})


def true_gain(weights, tx_pol, rx_pol, uncalibrated=False, turned_deg=0):
    channel = ROOM["by_path"](ROOM["ANGLES_DEG"] + turned_deg, uncalibrated).sum(axis=0)
    reached = rx_pol.conj() @ (channel @ weights) @ tx_pol
    return abs(reached) ** 2 / np.linalg.norm(channel.reshape(2, -1), 2) ** 2


def spread(name):
    return np.sqrt(np.cov(ROOM[name], aweights=10 ** (ROOM["LEVELS_DB"] / 10), ddof=0))


def error_db(measured, true):
    match = abs(np.vdot(measured, true)) / np.linalg.norm(measured) / np.linalg.norm(true)
    return 10 * np.log10(1 - match**2)


@pytest.fixture(scope="module")
def measured():
    with room() as bench:
        return bench.measure().isel(snapshot=0)


def test_the_paths_are_those_of_the_room(measured):
    paths = measured.isel(path=slice(3))
    # The bound on the weakest path is about 0.35 degrees.
    np.testing.assert_allclose(paths.path_angle_deg, ROOM["ANGLES_DEG"], atol=1.4)
    np.testing.assert_allclose(paths.path_delay_ns, ROOM["DELAYS_NS"], atol=4)
    np.testing.assert_allclose(paths.path_level_db, ROOM["LEVELS_DB"], atol=0.5)
    assert error_db(paths.path_gain.values, ROOM["GAINS"]) < -25
    assert measured.path_angle_deg[3:].isnull().all()
    assert measured.beam_changes <= 2 * 8 + 4


def test_the_statistics_match_their_definitions(measured):
    powers = 10 ** (ROOM["LEVELS_DB"] / 10)
    assert measured.rms_delay_spread_ns == pytest.approx(spread("DELAYS_NS"), rel=0.07)
    assert measured.angular_spread_deg == pytest.approx(spread("ANGLES_DEG"), rel=0.05)
    assert measured.k_factor_db == pytest.approx(-10 * np.log10(powers[1:].sum()), abs=0.4)
    assert measured.xpd_db == pytest.approx(10 * np.log10(1.64 / 0.18), abs=0.6)


def test_each_beam_has_the_frequency_and_impulse_response_of_the_room(measured):
    gains = np.einsum("pabn,kbn->kabp", ROOM["by_path"](), measured.weights.values)
    delays_s = 1e-9 * ROOM["DELAYS_NS"][:, None]
    response = gains @ np.exp(-2j * np.pi * delays_s * measured.frequency_hz.values)
    cir = gains @ np.sinc(0.75 * 30.72e6 * (1e-9 * measured.delay_ns.values - delays_s))
    # Raw responses hold the noise of every delay, which the channel at the carrier does not.
    assert error_db(measured.response.values, response) < measured.accuracy_db + 16
    assert error_db(measured.cir.values, cir) < measured.accuracy_db + 16
    powers = np.mean(abs(response) ** 2, axis=-1)
    scale = np.sum(10 ** (measured.power_db / 10)) / powers.sum()
    strong = powers > 0.1 * powers.max()
    expected_db = 10 * np.log10(float(scale) * powers[strong])
    np.testing.assert_allclose(measured.power_db.values[strong], expected_db, atol=0.7)
    outputs = xr.dot(measured.channel, measured.weights, dim="element").transpose("beam", ...)
    assert error_db(outputs.values, gains.sum(axis=-1)) < -19


@pytest.mark.parametrize("accuracy_db", [-20, pytest.param(-30, marks=pytest.mark.slow)])
def test_an_uncalibrated_array_gives_the_channel_to_the_stated_accuracy(accuracy_db):
    with room(uncalibrated=True) as bench:
        measured = bench.measure(accuracy_db=accuracy_db).isel(snapshot=0)
    true = ROOM["by_path"](uncalibrated=True).sum(axis=0)
    assert measured.accuracy_db < accuracy_db + 1
    # The error of 32 values is known to 0.8 dB.
    assert error_db(measured.channel.values, true) == pytest.approx(measured.accuracy_db, abs=2.5)
    assert measured.warning_codes == "model-misfit"
    assert measured.rms_delay_spread_ns == pytest.approx(spread("DELAYS_NS"), rel=0.1)


@pytest.mark.slow
def test_one_polarization_is_measured_by_phase_retrieval():
    overrides = {"array.polarizations": 1, "receiver.chains": 2}
    with hil.open_bench(BENCH, overrides=overrides) as bench:
        measured = bench.measure().isel(snapshot=0)
    true = ROOM["by_path"]().sum(axis=0)[: measured.sizes["rx_pol"], :1]
    assert error_db(measured.channel.values, true) < -17
    assert measured.beam_changes <= 8 * 8


@pytest.mark.parametrize("uncalibrated", [False, True])
def test_a_score_is_the_true_gain_and_its_cost_stands_apart(uncalibrated):
    with room(uncalibrated=uncalibrated) as bench:
        plain = bench.align("hard")
    with room(uncalibrated=uncalibrated) as bench:
        run = bench.align("hard", score=True)
    true = true_gain(run.weights, run.tx_pol, run.rx_pol, uncalibrated)
    assert run.gain is None
    assert run.measured_gain == pytest.approx(true, abs=0.03)
    assert run.as_record()["measured_miss"] is run.measured_miss
    assert (run.beam_changes, run.listened_s) == (plain.beam_changes, plain.listened_s)
    assert 8 < run.score_beam_changes <= 4 * 8
    assert "channel-moved" not in run.warning_codes
    assert "measured_gain" not in plain.as_record()


@pytest.mark.slow
def test_a_channel_that_moves_before_the_score_is_named():
    captures = []
    with room() as bench:
        bench.subscribe(lambda event: event.kind == "capture" and captures.append(event))
        bench.align()
    with room(moves_after=len(captures)) as bench:
        run = bench.align(score=True)
    assert "channel-moved" in run.warning_codes
    assert run.measured_miss


def test_a_channel_that_moves_within_a_snapshot_is_named():
    with room(moves_after=13) as bench:
        measured = bench.measure()
    assert "channel-moved" in measured.warning_codes.item()
    assert measured.accuracy_db > -15


@pytest.mark.slow
def test_too_little_listening_is_named():
    with room(level=0.002) as bench:
        measured = bench.measure(max_listen_s=0.03)
    assert "inaccurate" in measured.warning_codes.item()
    assert measured.listened_s < 0.032


@pytest.mark.slow
def test_a_campaign_ranks_methods_as_the_truth_does(tmp_path):
    methods = ["soft", "hard", "closed-loop"]
    campaign = {"bench": str(BENCH), "trials": 8, "paired": True, "score": True}
    # Turned so that the strongest path lies between two beams of a sweep.
    fixed = {"receiver": {"options": {"moves_after": 0, "moves_deg": -9}}, "soundings": 8}
    run = hil.run_campaign(campaign | {"fixed": fixed, "sweep": {"method": methods}}, tmp_path)
    true = {method: [] for method in methods}
    for line in (tmp_path / "results.jsonl").read_text().splitlines():
        record = json.loads(line)
        result, points = record["result"], json.loads((tmp_path / "run.json").read_text())["points"]
        weights = np.exp(2j * np.pi * np.array(result["phase_codes"]) / 64) / np.sqrt(8)
        pols = (np.array(result[key]) @ [1, 1j] for key in ("tx_pol", "rx_pol"))
        true[points[record["point"]]["method"]].append(true_gain(weights, *pols, turned_deg=-9))
    means = {method: np.mean(gains) for method, gains in true.items()}
    ranked = sorted(run.summary, key=lambda row: row["gain"])
    assert [row["method"] for row in ranked] == sorted(methods, key=means.get)
    for row in run.summary:
        assert row["gain"] == row["measured_gain"] == pytest.approx(means[row["method"]], abs=0.01)
    for row in run.differences:
        assert row["gain"] == pytest.approx(means[row["method"]] - means[row["against"]], abs=0.01)
    assert "measured_gain" in hil.write_report(tmp_path).read_text().split("<h2>")[0]
