"""Tracking on a user's devices, judged by an air that knows nothing of the emulator."""

import numpy as np
import pytest

from hil import open_bench
from station import moving_air as air

BENCH = """\
format = 1
clock = "free"
frame = { reference_backoff_db = 0.0, max_listen_s = 0.05 }
array = { driver = "station.moving_air:Array", elements = 16 }
transmitter.driver = "station.moving_air:Transmitter"
receiver.driver = "station.moving_air:Receiver"
"""
DIRECT = np.array([[0.9, 0.3j], [0.3, -0.9j]]) / np.sqrt(0.9)
ECHO = 10 ** (-8 / 20) * np.array([[0.6, 0.8], [-0.8, 0.6]])

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(tmp_path):
    """Return each step's gain, share of the best beam, beam changes and record."""
    (tmp_path / "bench.toml").write_text(BENCH)
    steered = np.exp(1j * np.pi * np.outer(np.linspace(-1, 1, 401), air.ELEMENTS)) / 4

    def run(steps, paths_at, **options):
        rows = []
        with open_bench(tmp_path / "bench.toml") as bench:
            track = bench.track(steps, **options)
            for number in range(steps):
                air.paths, air.steers = paths_at(number), 0
                step = next(track)
                record = step.as_record()
                assert air.samples is None, "RF is on between steps"
                assert record["beam_changes"] + record.get("score_beam_changes", 0) >= air.steers
                assert np.allclose(
                    np.exp(2j * np.pi * np.array(record["phase_codes"]) / 64) / 4, air.weights
                )
                h = sum(air.channel(angle_deg, gains) for angle_deg, gains, _ in air.paths)
                pairs, gain = (h * air.weights).sum(axis=-1), 0
                if record["linked"]:
                    link = abs(step.outcome.rx_pol.conj() @ pairs @ step.outcome.tx_pol) ** 2
                    gain = link / np.linalg.norm(h.reshape(2, -1), 2) ** 2
                best = np.linalg.norm(np.moveaxis(h @ steered.T, -1, 0), 2, axis=(1, 2)).max()
                rows.append((gain, (np.linalg.norm(pairs, 2) / best) ** 2, air.steers, record))
        return map(np.array, zip(*rows, strict=True))

    return run


@pytest.mark.parametrize(("speed_deg", "least", "most"), [(0, 0.92, 2), (1, 0.92, 4), (3, 0.88, 6)])
def test_a_moving_user_costs_few_beam_changes(follow, speed_deg, least, most):
    gains, _, changes, records = follow(30, lambda step: [(speed_deg * step - 43, DIRECT, 0)])
    assert records[0]["snr_db"] == pytest.approx(0, abs=1.5)
    assert gains.mean() >= least and changes.mean() <= most


def test_it_lives_on_the_second_path_and_through_a_total_outage(follow):
    def paths_at(step):
        everything = 0 if 28 <= step < 30 else 1
        direct = 10 ** (-25 / 20) if 10 <= step < 20 else 1
        return [
            (step - 10, DIRECT * direct * everything + 1e-9, 0),
            (-35 - 0.3 * step, ECHO * np.exp(2j * step) * everything, 2),
        ]

    _, shares, changes, records = follow(34, paths_at)
    assert np.mean(shares[:28] > 0.5) >= 0.9
    assert [record["state"] for record in records[28:32:3]] == ["lost", "locked"]
    assert min(shares[31:]) > 0.5
    assert max(changes[1:28]) < changes[0], "it searched while one path was left"


def test_a_score_agrees_with_the_truth_and_leaves_the_beam_in_place(follow):
    gains, _, _, records = follow(4, lambda step: [(2 * step, 5 * DIRECT, 0)], score=3)
    assert ["measured_gain" in record for record in records] == [True, False, False, True]
    assert records[3]["measured_gain"] == pytest.approx(gains[3], abs=0.05)


def test_a_carrier_that_has_drifted_far_between_steps_costs_no_step(follow, monkeypatch):
    def paths_at(step):
        monkeypatch.setattr(air, "OFFSET_CYCLES", (41e3 + 3e3 * (step > 1)) / 30.72e6)
        return [(10, DIRECT, 0)]

    gains, *_ = follow(4, paths_at)
    assert min(gains) > 0.8
