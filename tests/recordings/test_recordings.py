import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf

from hil import InputError, Recorder, Recording, RunError, estimate, open_bench, replay
from running import hil_json, next_json, refusal, started

FORMAT_1 = Path(__file__).with_name("format_1")


def record(path, profile="emulated", count=1, overrides=None, **procedure):
    with open_bench(profile, overrides=overrides) as bench, Recorder(bench, path) as recorder:
        return [recorder.align(**procedure) for _ in bench.trials(count)]


def records(outcomes):
    return [outcome.as_record() for outcome in outcomes]


def parts_of(path):
    """Return the metadata, and the samples as (samples, channels, I and Q) integers."""
    meta = json.loads(path.with_suffix(".sigmf-meta").read_text())
    return meta, np.fromfile(path.with_suffix(".sigmf-data"), "<i2").reshape(-1, 2, 2)


def save(path, meta, values, **header):
    header = meta["global"] | {f"core:{key}": value for key, value in header.items()}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta | {"global": header}))
    values.tofile(path.with_suffix(".sigmf-data"))
    return path


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    path = tmp_path_factory.mktemp("recordings") / "take"
    return path, record(path, count=2, soundings=20)


@pytest.mark.parametrize(
    ("profile", "overrides", "procedure"),
    [
        ("emulated", {"emulator.snr_db": -8}, {}),
        ("emulated", {"emulator.snr_db": -5}, {"method": "closed-loop"}),
        ("emulated-free", {}, {"method": "two-round"}),
        ("emulated-phaser", {}, {"method": "hierarchical"}),
        ("emulated-free", {"array.beams": 12}, {}),
        ("emulated-lab", {"emulator.faults.interference": "tone"}, {"method": "closed-loop"}),
        ("emulated-lab", {"emulator.faults.late_latch": True}, {}),
        ("emulated-lab", {"emulator.faults.dead_chains": "H"}, {}),
        ("emulated-stepped", {"emulator.faults.phase_noise_linewidth_hz": 3e3}, {}),
    ],
)
def test_replay_gives_the_live_result_exactly(tmp_path, profile, overrides, procedure):
    live = record(tmp_path / "take", profile, 2, overrides, **procedure)
    # As text, so that the NaN angle of a codebook with no patterns equals itself.
    assert json.dumps(records(replay(tmp_path / "take"))) == json.dumps(records(live))


@pytest.mark.slow
def test_a_recording_carries_its_calibration(tmp_path):
    calibration, take = tmp_path / "array.toml", tmp_path / "take"
    hil_json("calibrate", "emulated-uncalibrated", "--out", calibration)
    live = hil_json(
        "align", "emulated-uncalibrated", "--calibration", calibration, "--record", take
    )
    calibration.unlink()
    assert hil_json("replay", f"{take}.sigmf-meta") == live


def test_another_method_decides_from_the_same_soundings(take):
    path, live = take
    for again, original in zip(replay(path, "hard"), live, strict=True):
        strongest = np.sum(np.abs(original.y) ** 2, axis=(0, 1)).argmax()
        np.testing.assert_allclose(again.weights, original.beams[strongest])
        assert again.link_snr_db is None  # the data burst went out on another beam
    with pytest.raises(InputError, match="chooses its own beams"):
        next(replay(path, "closed-loop"))


def test_the_sigmf_package_validates_and_reads_it(take):
    theirs = sigmf.fromfile(take[0].with_suffix(".sigmf-meta"))
    theirs.validate()
    meta, integers = parts_of(take[0])
    np.testing.assert_array_equal(theirs.read_samples(), integers @ [1, 1j] / 2**15)
    assert theirs.sample_count == sum(each["beamhil:sample_count"] for each in meta["captures"])
    # Its validation lets a misspelt key pass.
    schema = sigmf.schema.get_schema()["properties"]
    known = {*schema["global"]["properties"], *schema["captures"]["items"]["properties"]}
    assert {key for key in [*meta["global"], *meta["captures"][0]] if "beamhil" not in key} <= known


@pytest.mark.parametrize(
    ("datatype", "convert"),
    [
        ("cf32_le", lambda values: (values / 2**15).astype("<f4")),
        ("cf64_be", lambda values: (values / 2**15).astype(">f8")),
        ("ci16_be", lambda values: values.astype(">i2")),
        ("ci32_le", lambda values: values.astype("<i4") << 16),
        ("cu16_le", lambda values: (values.astype(int) + 2**15).astype("<u2")),
        ("cu32_be", lambda values: (values.astype(np.int64) + 2**15 << 16).astype(">u4")),
    ],
)
def test_every_wide_sample_type_replays_alike(take, tmp_path, datatype, convert):
    meta, integers = parts_of(take[0])
    converted = save(tmp_path / "other", meta, convert(integers), datatype=datatype)
    assert records(replay(converted)) == records(take[1])


@pytest.mark.parametrize(("datatype", "kind", "zero"), [("ci8", "i1", 0), ("cu8", "u1", 128)])
def test_eight_bits_still_find_the_beam(take, tmp_path, datatype, kind, zero):
    meta, integers = parts_of(take[0])
    coarse = (np.rint(integers / np.abs(integers).max() * 127) + zero).astype(kind)
    again = next(replay(save(tmp_path / "other", meta, coarse, datatype=datatype)))
    assert again.angle_deg == pytest.approx(take[1][0].angle_deg, abs=0.2)


def test_collections_and_archives_that_the_sigmf_package_made(take, tmp_path):
    meta, integers = parts_of(take[0])
    for name, row in (("v", 0), ("h", 1)):
        save(tmp_path / name, meta, integers[:, row], num_channels=1)
    streams = ["v.sigmf-meta", "h.sigmf-meta"]
    sigmf.SigMFCollection(streams, base_path=tmp_path).tofile(tmp_path / "both")
    sigmf.fromfile(take[0].with_suffix(".sigmf-meta")).archive(tmp_path / "packed")
    for name in ("both.sigmf-collection", "packed.sigmf"):
        assert records(replay(tmp_path / name)) == records(take[1])


def test_a_recording_of_something_else_is_told_what_it_lacks(field_data):
    message = refusal("replay", next((field_data / "lte-hackrf").glob("*.sigmf-meta")))
    assert "each slot's beam" in message and "two receive channels (it has 1)" in message


@pytest.mark.parametrize(
    ("header", "kept", "message"),
    [
        ({"datatype": "rf32_le"}, 1, "needs complex ones"),
        ({"extensions": [{"name": "beamhil", "version": "2.0.0"}]}, 1, "Install a newer one"),
        ({}, 0.7, "cut short"),
    ],
)
def test_a_recording_that_cannot_be_used_says_why(take, tmp_path, header, kept, message):
    meta, integers = parts_of(take[0])
    with pytest.raises(InputError, match=message):
        list(replay(save(tmp_path / "bad", meta, integers[: int(kept * len(integers))], **header)))


@pytest.mark.slow
def test_a_recording_is_never_replaced(take):
    assert "exists" in refusal("align", "--record", take[0])


def test_a_killed_run_keeps_its_alignments(tmp_path):
    with started("align", "--repeat", 1000, "--record", tmp_path / "take") as aligner:
        first = next_json(aligner)
    assert next(replay(tmp_path / "take")).angle_deg == first["angle_deg"]


@pytest.mark.slow
def test_replay_streams_from_disk(tmp_path):
    record(tmp_path / "take", count=30, soundings=32)
    tracemalloc.start()
    assert sum(1 for _ in replay(tmp_path / "take")) == 30
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 0.6 * (tmp_path / "take.sigmf-data").stat().st_size


def test_format_1_still_replays(tmp_path):
    (stored,) = parts_of(FORMAT_1)[0]["global"]["beamhil:alignments"]
    (again,) = replay(FORMAT_1)
    assert again.phase_codes == stored["result"]["phase_codes"]
    assert again.link_snr_db == pytest.approx(stored["result"]["link_snr_db"], abs=0.01)
    assert estimate(again.y, again.beams).angle_deg == pytest.approx(again.true_angle_deg, abs=1)
    shutil.copy(FORMAT_1.with_suffix(".sigmf-meta"), tmp_path)
    assert "format_1.sigmf-data" in refusal("replay", tmp_path / "format_1")


def test_format_1_1_still_replays_two_ends_at_full_power():
    sample = FORMAT_1.with_name("format_1_1")
    (stored,) = parts_of(sample)[0]["global"]["beamhil:alignments"]
    (again,) = records(replay(sample))
    for key in ("phase_codes", "rx_phase_codes", "soundings", "beam_changes"):
        assert again[key] == stored["result"][key]
    assert again["link_snr_db"] == pytest.approx(stored["result"]["link_snr_db"], abs=0.01)


def test_a_closed_loop_of_format_1_keeps_its_link():
    sample = FORMAT_1.with_name("format_1_closed_loop")
    (stored,) = parts_of(sample)[0]["global"]["beamhil:alignments"]
    (again,) = replay(sample)
    for key in ("link_snr_db", "evm_percent", "gain"):
        assert getattr(again, key) == pytest.approx(stored["result"][key], abs=0.01)
    (afresh,) = replay(sample, "soft")
    assert afresh.angle_deg == pytest.approx(again.true_angle_deg, abs=1.5)


def test_a_recording_holds_what_the_bench_sounded_between_alignments(tmp_path):
    with open_bench("emulated-lab") as bench, Recorder(bench, tmp_path / "take"):
        first = bench.align()
        y = bench.sound(first.beams[:5], dwell=3)
        second = bench.align("closed-loop")
    recording = Recording(tmp_path / "take")
    (again,) = recording.sounded()
    np.testing.assert_array_equal(again.y, y)
    assert records(recording.replay()) == records([first, second])


def test_a_recording_that_cannot_be_written_says_so(tmp_path):
    with open_bench() as bench, Recorder(bench, tmp_path / "take") as recorder:
        (tmp_path / "take.sigmf-data").mkdir()
        with pytest.raises(RunError, match="cannot write"):
            recorder.align()


def test_format_1_2_still_replays_its_jobs():
    """If a change to the receiver breaks this, the format needs its next version."""
    sample = FORMAT_1.with_name("format_1_2")
    (stored,) = parts_of(sample)[0]["global"]["beamhil:alignments"]
    (again,) = replay(sample)
    assert again.phase_codes == stored["result"]["phase_codes"]
    assert again.inband_snr_db == pytest.approx(stored["result"]["inband_snr_db"], abs=0.01)
    (measurement,) = Recording(sample).sounded()
    assert measurement.y.shape == (2, 2, 2) and np.sum(np.abs(measurement.y) ** 2) > 100
