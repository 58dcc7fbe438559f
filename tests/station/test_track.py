import json
import signal
from pathlib import Path

import numpy as np
import pytest

from benches import is_safe, served
from hil import Blockage, InputError, Motion, Recorder, Recording, StoppedError, open_bench
from hil.station.track import track
from hil.station.track_step import TrackTally
from running import eventually, hil, hil_json, next_json, refusal, started

TWO_PATHS = Path(__file__).parents[2] / "examples" / "tracking" / "two-paths.csv"


@pytest.mark.slow
def test_it_keeps_within_1_db_of_a_fresh_sweep_on_a_quarter_of_the_soundings():
    with open_bench(seed=1, snr_db=0) as bench:
        run = track(bench, 50)
        swept = [bench.align(soundings=32).gain for _ in run]
    assert run.summary()["gain"] > 10**-0.1 * np.mean(swept)
    assert run.summary()["soundings"] <= 8


def test_a_script_moves_and_blocks_the_user_between_steps():
    with open_bench("emulated-lab", snr_db=10, channel=TWO_PATHS) as bench:
        run, emulation = bench.track(5), bench.emulation
        first = next(run)
        assert not emulation.devices.rf_on
        assert first.as_record()["fallback"]["angle_deg"] == pytest.approx(-50, abs=6)
        emulation.move(angle_deg=-18)
        assert next(run).held.angle_deg == pytest.approx(-18, abs=1)
        emulation.block()
        blocked = next(run).as_record()
        assert (blocked["state"], blocked["blocked"], blocked["miss"]) == ("weak", True, False)
        emulation.unblock()
        last = next(run)
        assert last.state == "locked" and last.posterior.sum() == pytest.approx(1)
        bench.stop()
        with pytest.raises(StoppedError):
            next(run)
    assert list(run) == [] and run.summary()["steps"] == 4
    assert "3 locked, 1 weak" in run._repr_html_() and len(run.plot().axes) == 4


def test_a_drive_through_a_blockage_drops_in_level_and_counts_its_outage(tmp_path):
    gains = [1, 1, 1, 0.001, 0.001, 1]
    lines = [f"{n},10,0,{gain},0,{gain},0" for n, gain in enumerate(gains)]
    (file := tmp_path / "blocked.csv").write_text(
        "\n".join(["snapshot,angle_deg,delay_ns,vv_re,vv_im,hh_re,hh_im", *lines])
    )
    with open_bench(snr_db=10, channel=file) as bench:
        run = track(bench, 6)
        records = [step.as_record() for step in run]
    assert [record["gain"] == 0 for record in records] == [gain < 1 for gain in gains]
    assert records[4]["phase_codes"] == records[3]["phase_codes"] == records[2]["phase_codes"]
    assert run.summary()["gain"] == pytest.approx(np.mean([it["gain"] for it in records]))
    assert run.summary()["outage_rate"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("failed", "blocked", "steps"),
    [
        ("..x...", ".bbb..", 1 / 3),  # its start and its end cost nothing, and a fade one step
        (".xxxx.", ".bbb..", 1),
        (".xx.xx", "......", 2),
        ("....xx", "....bb", None),
    ],
)
def test_the_time_to_recover_counts_from_the_last_upset(failed, blocked, steps):
    tally = TrackTally()
    for fails, blocks in zip(failed, blocked, strict=True):
        tally.add({"state": "locked", "linked": fails == ".", "blocked": blocks == "b"})
    assert tally.summary().get("recovery_steps") == pytest.approx(steps)


@pytest.mark.slow
def test_a_recorded_track_replays_as_it_ran(tmp_path):
    motion = Motion(blocked=(Blockage(range(2, 4), "all"),), blockage_db=60)
    bench = open_bench("emulated-lab", snr_db=10, overrides={"frame.max_listen_s": 0.02})
    with bench, Recorder(bench, tmp_path / "walk"):
        live = [step.outcome for step in bench.track(6, motion=motion) if step.outcome]
    replayed = Recording(tmp_path / "walk").tracked()
    assert len(live) == 5
    assert [it.angle_deg for it in replayed] == [it.angle_deg for it in live]


@pytest.mark.slow
def test_two_ends_of_which_one_has_no_patterns_live_through_a_blockage():
    arrays = "--set", "array.elements=4", "--set", "receive_array.beams=6"
    scene = "--snr-db", 10, "--blockage", "2-2", "--seed", 1
    lines = hil_json("track", "emulated-both-ends", *arrays, *scene, "--steps", 5)
    assert [line["state"] == "locked" for line in lines] == [True, True, False, True, True]
    assert len({line["rx_beam"] for line in lines}) == 1


@pytest.mark.slow
def test_on_two_hosts_a_signal_leaves_rf_off_and_the_finished_steps_saved(tmp_path, adi):
    def heed():  # in a script's background it would be ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with (
        served(tmp_path, "emulated-lab", emulator__snr_db=10) as server,
        started("tx", server.file, "--bind", "127.0.0.1:*") as transmitter,
    ):
        link = "--set", f"link.connect={next_json(transmitter)['address']}"
        saving = "--out", tmp_path / "steps.jsonl", "--plot", tmp_path / "steps.png"
        with started(
            "track", server.file, *link, *saving, "--steps", 10_000, preexec_fn=heed
        ) as it:
            lines = [next_json(it) for _ in range(4)]
            eventually(lambda: server.bench.rf_on)
            it.send_signal(signal.SIGINT)
            assert it.wait(60) == 130
        assert is_safe(server)
    saved = [json.loads(line) for line in (tmp_path / "steps.jsonl").read_text().splitlines()]
    assert saved[:4] == lines and (tmp_path / "steps.png").exists()
    assert lines[-1]["angle_deg"] == pytest.approx(server.true_angle_deg, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "loss_db"), [("emulated", 25), ("emulated", 80), ("emulated-free", 25)]
)
def test_it_notices_a_blockage_and_is_back_within_three_steps(profile, loss_db):
    motion = Motion(speed_deg=1.5, blocked=(range(5, 13),), blockage_db=loss_db)
    with open_bench(profile, seed=2, snr_db=0) as bench:
        records = [step.as_record() for step in track(bench, 16, motion=motion)]
    assert [record["state"] == "locked" for record in records[4:13]] == [True] + [False] * 8
    assert records[15]["state"] == "locked" and not records[15]["miss"]


@pytest.mark.slow
def test_the_command_prints_a_line_a_step_and_draws_the_run(tmp_path):
    lines = hil_json("track", "--steps", 6, "--blockage", "3", "--plot", tmp_path / "run.svg")
    assert [line["blocked"] for line in lines] == [False] * 3 + [True] + [False] * 2
    assert {"angle_deg", "snr_db", "soundings", "link_snr_db", "phase_codes"} < lines[3].keys()
    assert "<svg" in (tmp_path / "run.svg").read_text()
    assert "3 locked" in hil("track", "--steps", 3).stdout


def test_a_link_that_never_comes_is_a_failed_run():
    assert "no step found a link" in refusal("track", "--steps", 2, "--snr-db=-60", status=1)


def test_it_follows_a_rotator_through_the_real_drivers(tmp_path, adi):
    scene = {"emulator__angle_deg": 0, "emulator__channel": "single-path"}
    with served(tmp_path, "emulated-stepped", **scene) as server, open_bench(server.file) as bench:
        with pytest.raises(InputError, match="cannot be moved"):
            track(bench, 1, motion=Motion())
        for step in track(bench, 4):
            assert step.held.angle_deg == pytest.approx(-2 * step.step, abs=1)
            bench.turn_to(2 * step.step + 2)


def test_a_step_that_hears_nothing_counts_the_beams_that_it_tried():
    with open_bench(channel="single-path") as bench:
        *_, lost = track(bench, 3, motion=Motion(blocked=(range(1, 3),), blockage_db=90))
    record = lost.as_record()
    assert (lost.state, lost.outcome) == ("lost", None)
    assert record["soundings"] == record["beam_changes"] > 0
