"""Alignment with no strong sync. `benchmarks/acquisition.py` has the same at full size."""

from itertools import pairwise

import numpy as np
import pytest

from benches import dotted, mean_and_error, outcomes
from hil import NoSyncError, Recorder, RunError, open_bench, replay
from hil.link import messages, sessions
from hil.progress import watching_progress
from hil.station.track import track

FULL = {"frame__reference_backoff_db": 0}
ONE_PATH = {"emulator__channel": "single-path"}
NO_TABLE = {"array.codebook": "", "array.beams": 32}


def full_power(profile="emulated", snr_db=0, **overrides):
    return open_bench(profile, snr_db=snr_db, overrides=dotted(FULL | overrides))


def counting_captures(bench, monkeypatch):
    """Return a list that gets the length of each capture, as the converter delivers it."""
    counts, adc = [], bench.emulation.devices.receiver.adc
    read = adc.read_block
    monkeypatch.setattr(adc, "read_block", lambda: counts.append((b := read()).shape[1]) or b)
    return counts


@pytest.mark.parametrize("profile", ["emulated", "emulated-stepped", "emulated-free"])
@pytest.mark.parametrize("method", ["soft", "closed-loop"])
@pytest.mark.parametrize(
    ("snr_db", "count", "most_s"),
    [(0, 5, 0.03), pytest.param(-10, 10, 0.1, marks=pytest.mark.slow)],
)
def test_a_cold_start_finds_the_beam(profile, method, snr_db, count, most_s):
    runs = outcomes(profile, count, {"method": method}, emulator__snr_db=snr_db, **FULL)
    gain, error = mean_and_error([run.gain * run.linked for run in runs])
    assert gain + error > 0.78 and gain > 0.65
    assert np.mean([run.listened_s for run in runs]) < most_s
    assert np.mean([run.snr_db for run in runs]) == pytest.approx(snr_db, abs=1.5)
    assert np.mean([run.link_snr_db for run in runs]) == pytest.approx(snr_db + 13, abs=2)


@pytest.mark.parametrize(
    ("profile", "snr_db"),
    [
        ("emulated-phaser", -5),
        ("emulated-panel", 0),
        ("emulated-both-ends", 0),
        ("emulated-codebook", 10),
        pytest.param("emulated-stepped", -20, marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_array_links(profile, snr_db):
    scene = {"emulator__snr_db": snr_db, **ONE_PATH, **FULL}
    for run in outcomes(profile, 2, {"method": "closed-loop"}, **scene):
        assert run.linked and not run.miss


def test_a_codebook_is_searched_on_the_captures_that_found_its_level():
    runs = outcomes("emulated-codebook", 4, {"method": "closed-loop"}, emulator__snr_db=10)
    assert np.mean([run.beam_changes for run in runs]) <= 20


def test_a_codebook_with_no_patterns_has_the_same_snr_cold_and_warm():
    with open_bench("emulated-codebook", snr_db=20, overrides=NO_TABLE) as bench:
        cold, warm = bench.align(), bench.align()
    assert warm.snr_db == pytest.approx(cold.snr_db, abs=1.5)  # a tone may lose 0.9 dB


def test_two_codebooks_first_heard_on_side_lobes_still_find_the_links_level():
    ends = {
        f"{role}__{key}": value
        for role in ("array", "receive_array")
        for key, value in {"beams": 8, "elements": 8, "polarizations": 1}.items()
    }
    (run,) = outcomes("emulated-both-ends", 1, emulator__snr_db=10, **ends)
    assert not run.miss
    assert run.listened_s < 0.5  # a level taken from that side lobe costs over 4 s


def test_given_soundings_are_slots_however_long_their_timing_takes():
    (run,) = outcomes("emulated-stepped", 1, {"soundings": 32}, emulator__snr_db=-3, **FULL)
    assert run.soundings == 32 and run.air_time_s > 3 * 32 * 576 / 30.72e6


def test_the_costs_are_those_that_the_devices_saw(monkeypatch):
    with full_power("emulated-free", 5) as bench:
        counts, beams = counting_captures(bench, monkeypatch), []
        take = bench.air.take

        def noting_the_beam(*arguments):
            samples = take(*arguments)
            if bench.emulation.devices.rf_on:
                beams.append(bench.emulation.devices.applied_weights().tobytes())
            return samples

        monkeypatch.setattr(bench.air, "take", noting_the_beam)
        outcome = bench.align()
    assert outcome.listened_s == pytest.approx(sum(counts) / 30.72e6)
    assert outcome.beam_changes == 1 + sum(a != b for a, b in pairwise(beams))
    assert len(counts) < 40


def test_a_dwell_is_one_capture(monkeypatch):
    with open_bench("emulated-free", snr_db=20, channel="single-path") as bench:
        beam = bench.align().weights
        counts = counting_captures(bench, monkeypatch)
        y = bench.sound(np.tile(beam, (40, 1)))
    assert len(counts) == 3  # two are acquisition: the band, and the beacon
    phases = np.angle(np.einsum("abl,ab->l", y, y.mean(axis=-1).conj()))
    assert phases.std() < 0.1  # on free clocks


def test_the_next_alignment_starts_where_the_last_one_ended(monkeypatch):
    with full_power("emulated-free", -8) as bench:
        counts = counting_captures(bench, monkeypatch)

        def samples_to_contact():
            counts.clear()
            bench.listen(lambda sounder: None)
            return sum(counts)

        cold = samples_to_contact()
        bench.align("closed-loop")
        assert samples_to_contact() < cold / 3
        bench.start_trial(0)
        assert samples_to_contact() == cold


def test_a_remembered_beam_that_has_become_a_side_lobe_does_not_set_the_level():
    with full_power("emulated-stepped", 25, emulator__angle_deg=0, **ONE_PATH) as bench:
        bench.align()
        bench.turn_to(25)
        outcome = bench.align()
    assert outcome.snr_db == pytest.approx(25, abs=1) and outcome.soundings < 64


def test_a_mirrored_spectrum_is_named(monkeypatch):
    with full_power("emulated-free", 15) as bench:
        take = bench.air.take
        monkeypatch.setattr(bench.air, "take", lambda *arguments: take(*arguments).conj())
        with pytest.raises(RunError, match=r"mirrored.*receiver\.inverted_spectrum"):
            bench.align()


def test_tracking_holds_a_faint_link():
    with full_power("emulated-free", -5, **ONE_PATH) as bench:
        steps = list(track(bench, 5))
    assert [step.state for step in steps] == ["locked"] * 5
    assert not any(step.outcome.miss for step in steps)


@pytest.mark.parametrize("profile", ["emulated", "emulated-free", "emulated-phaser"])
def test_noise_alone_ends_within_the_limit_and_says_what_it_spent(profile):
    reports = []
    with full_power(profile, -90, frame__max_listen_s=0.06) as bench:
        with watching_progress(reports.append), pytest.raises(NoSyncError) as outage:
            bench.align()
        assert not bench.emulation.devices.rf_on
    assert 0.045 < outage.value.listened_s <= 0.06 and outage.value.beam_changes > 4
    assert f"after listening for {1e3 * outage.value.listened_s:.1f} ms" in str(outage.value)
    assert "of 0.06 s" in reports[-1]


@pytest.mark.parametrize("sweep", ["stepped", "burst"])
def test_the_offset_range_follows_the_carrier_and_a_narrower_one_is_named(sweep):
    at_60_ghz = {"radio__carrier_hz": 60e9, "sweep": sweep, **ONE_PATH}
    with full_power("emulated-free", 5, **at_60_ghz) as bench:
        outcome = bench.align()
    assert outcome.offset_hz == pytest.approx(31e-6 * 60e9, abs=1e3) and not outcome.miss
    with (
        full_power("emulated-free", 5, frame__max_offset_hz=1e6, **at_60_ghz) as bench,
        pytest.raises(RunError, match=r"1,860,000 Hz apart, beyond frame\.max_offset_hz"),
    ):
        bench.align()


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["stepped", "burst"])
@pytest.mark.parametrize("backoff_db", [0, 30])
def test_a_noisy_oscillator_does_not_hide_the_links_level(sweep, backoff_db):
    noisy = {"radio__carrier_hz": 28e9, "emulator__faults__phase_noise_linewidth_hz": 2e3}
    noisy |= {"sweep": sweep, "frame__reference_backoff_db": backoff_db, **ONE_PATH}
    runs = outcomes("emulated-free", 4, emulator__snr_db=10, **noisy)
    assert not any(run.miss for run in runs)
    assert np.mean([run.link.level_db for run in runs]) == pytest.approx(23, abs=1.5)


@pytest.mark.parametrize(("gain_db", "lowers_level"), [(40, False), (0, True)])
def test_a_link_that_would_clip_is_turned_down(gain_db, lowers_level):
    loud = {"emulator__faults__overdrive_db": 22, "receiver__gain_db": gain_db, **ONE_PATH}
    with full_power("emulated-stepped", 40, **loud) as bench:
        first, second = bench.align(), bench.align()
        air = bench.live_air
        assert air.gain_cut_db > 0 and (air.attenuation_db > 0) == lowers_level
        assert first.gain > 0.95 and first.listened_s > second.listened_s
        assert first.snr_db + air.attenuation_db == pytest.approx(40, abs=3)
        bench.start_trial(0)
        assert bench.align().as_record() == first.as_record()


def test_clipping_that_nothing_cures_is_an_error_that_leaves_rf_off():
    with full_power(emulator__faults__overdrive_db=60, receiver__gain_db=0) as bench:
        with pytest.raises(RunError, match=r"clipped.*Lower receiver\.gain_db"):
            bench.align()
        assert not bench.emulation.devices.rf_on


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["sample_loss_rate", "sample_repeat_rate"])
@pytest.mark.parametrize("backoff_db", [0, 30])
@pytest.mark.parametrize("profile", ["emulated", "emulated-free"])
def test_a_capture_that_slipped_is_taken_again(profile, backoff_db, fault):
    slipping = {f"emulator__faults__{fault}": 0.4, "frame__reference_backoff_db": backoff_db}
    runs = outcomes(profile, 4, emulator__snr_db=15, **slipping, **ONE_PATH)
    assert not any(run.miss for run in runs) and np.mean([run.gain for run in runs]) > 0.9


@pytest.fixture
def released_transmitter(monkeypatch):
    """Refuse the later fields, as the first release does."""
    answer = sessions.Sessions.answer

    def answer_as_released(self, message):
        for field in messages._LATER_FIELDS:
            message = message.replace(f'"{field}":'.encode(), b'"unknown":')
        return answer(self, message)

    monkeypatch.setattr(sessions.Sessions, "answer", answer_as_released)


@pytest.mark.usefixtures("released_transmitter")
def test_a_transmitter_with_no_beacon_serves_a_strong_link_and_is_named_on_a_faint_one(tmp_path):
    with full_power("emulated-free", 12) as bench, Recorder(bench, tmp_path / "take") as recorder:
        live = recorder.align()
    assert not live.miss and next(replay(tmp_path / "take")).as_record() == live.as_record()
    with full_power("emulated-free", -10) as bench, pytest.raises(NoSyncError, match="too old"):
        bench.align()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "method", "overrides"),
    [
        ("emulated", "closed-loop", {"emulator__snr_db": -6}),
        ("emulated-free", "soft", {"emulator__snr_db": -4}),
        ("emulated-phaser", "closed-loop", {}),
        ("emulated-codebook", "closed-loop", {}),
        ("emulated-both-ends", "closed-loop", {}),
        ("emulated-free", "closed-loop", {"emulator__faults__sample_loss_rate": 0.3}),
        ("emulated-stepped", "soft", {"emulator__faults__overdrive_db": 25}),
    ],
)
def test_cold_and_warm_alignments_replay_exactly(tmp_path, profile, method, overrides):
    with (
        open_bench(profile, overrides=dotted(FULL | overrides)) as bench,
        Recorder(bench, tmp_path / "take") as recorder,
    ):
        live = [recorder.align(method).as_record() for _ in range(2)]
    assert [again.as_record() for again in replay(tmp_path / "take")] == live
