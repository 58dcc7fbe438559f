"""The modem and `send` on every kind of bench."""

import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

import plain_air
from benches import dotted, is_safe, served
from hil import InputError, LinkError, Paths, Recorder, Recording, open_bench
from hil.link import messages, sessions
from hil.station.bench import Bench
from hil.station.carried import waveform_of
from hil.waveform import FrameFormat
from hil_drivers import plugins
from running import hil, hil_json, next_json, refusal, started
from soapy_benches import soapy_bench, with_soapy

OWN_BENCH = """\
format = 1
clock = "free"
array = { driver = "plain_air.py:Array", elements = 16 }
transmitter.driver = "plain_air.py:Transmitter"
receiver.driver = "plain_air.py:Receiver"
"""
TONES = 0.3 * np.exp(2j * np.pi * np.outer([0.05, -0.21], np.arange(2000)))


def lab(snr_db=45, profile="emulated-lab", **overrides):
    return open_bench(profile, snr_db=snr_db, channel="single-path", overrides=dotted(overrides))


def misfit(sent, received):
    """Return the share of the power that no flat channel explains."""
    sent, received = np.atleast_2d(sent, received)
    return np.linalg.lstsq(sent.T, received.T)[1].sum() / np.sum(np.abs(received) ** 2)


@pytest.fixture(scope="module")
def aligned():
    with lab(48) as bench:
        bench.align("closed-loop")
        yield bench


@pytest.fixture
def own(tmp_path):
    shutil.copy(Path(plain_air.__file__), tmp_path)
    (tmp_path / "bench.toml").write_text(OWN_BENCH)
    state = plugins.load(f"{tmp_path}/plain_air.py:bench", plugins.DEVICES).code
    with open_bench(tmp_path / "bench.toml") as bench:
        yield bench, state


@pytest.mark.parametrize(
    "snr_db", [30, *(pytest.param(each, marks=pytest.mark.slow) for each in (-15, -5, 5, 15, 25))]
)
def test_own_devices_give_the_true_snr_in_the_band_and_carry_data(own, snr_db):
    bench, state = own
    gains = 0.3 * np.array([[[0.8, 0.6j], [0.6j, 0.8]]])
    noise = plain_air.noise_for(snr_db, 0.09 * 0.3**2)
    state["air"] = plain_air.PlainAir(gains, (0,), noise, 20, 20, 0.017, 0.002, seed=snr_db + 15)
    outcome = bench.align("closed-loop")
    sent = outcome.tx_pol * (state["weights"] @ plain_air.RESPONSE)
    true_db = snr_db + 20 * np.log10(abs(outcome.rx_pol.conj() @ gains[0] @ sent) / 0.3)
    print(f"{outcome.inband_snr_db - true_db:+.2f} dB at {snr_db} dB")
    assert outcome.inband_snr_db == pytest.approx(true_db, abs=1)
    assert outcome.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** (outcome.inband_snr_db / 10)))
    link = bench.modem("qpsk", 1, 10_000)
    assert link.sinr_db[0] == pytest.approx(true_db, abs=2.5 if snr_db > 20 else 1)
    assert state["samples"] is None


def test_with_the_strong_sync_the_rate_stays_that_of_the_despread_snr():
    with lab(10, "emulated", frame__reference_backoff_db=25) as bench:
        outcome = bench.align(soundings=16)
    assert outcome.link_snr_db - outcome.inband_snr_db == pytest.approx(10 * np.log10(3), abs=0.3)
    assert outcome.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** (outcome.link_snr_db / 10)))


def test_two_streams_carry_twice_as_much_through_a_turn_of_45_degrees():
    gains = np.array([[1, 0.45j], [0.45j, -1]]) @ np.array([[1, -1], [1, 1]]) / 2.4**0.5
    with lab(44.5) as bench:
        bench.set_scene(Paths(np.array([20.0]), np.zeros(1), gains[None]))
        one, two = bench.modem("16qam", 1, 200_000), bench.modem("16-QAM", 2, 200_000)
        assert not bench.emulation.devices.rf_on
    assert two.inband_snr_db == pytest.approx(30, abs=0.7)
    assert two.ber < 1e-3 and two.throughput_bps > 1.8 * one.throughput_bps
    assert one.throughput_bps == pytest.approx(123 * 2 * 688 / 82_944 * 30.72e6)
    assert two.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** (np.array(two.sinr_db) / 10)).sum())
    assert one.evm_percent == pytest.approx(100 * 10 ** (-one.sinr_db[0] / 20))
    assert json.loads(json.dumps(two.as_record()))["bits"] == 200_000


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [28, 35, 41, 45, 55])
def test_the_chosen_mode_carries_the_most(snr_db):
    with lab(snr_db) as bench:
        chosen = bench.modem(bits=1)
        modes = [(name, count) for name in ("qpsk", "16qam", "64qam") for count in (1, 2)]
        most_bps = max(bench.modem(*mode, bits=1).throughput_bps for mode in modes)
    assert chosen.throughput_bps > 0.9 * most_bps and not chosen.warnings


def test_a_weak_link_says_what_would_work():
    with lab(29) as bench:
        link = bench.modem("64qam", 2, 10_000)
        assert link.ber > 0.1 and link.throughput_bps == 0 and link.warning_codes == ["weak-link"]
        assert "QPSK on one stream would work" in link.warnings[0]
        assert not bench.modem("qpsk", 1, 10_000).warnings
    with lab(10) as bench:
        assert "not even QPSK on one stream" in bench.modem("16qam", bits=1).warnings[0]


@pytest.mark.slow
def test_a_stream_that_a_dead_chain_loses_is_explained():
    with lab(50, emulator__faults__dead_chains="H") as bench:
        assert bench.modem(bits=1).warning_codes == ["dead-chain"]
        assert bench.modem(streams=2, bits=1).warning_codes == ["dead-chain", "weak-link"]


def test_a_poor_link_carries_the_warnings_of_its_alignment(tmp_path):
    with lab(30, emulator__faults__late_latch=True) as bench, Recorder(bench, tmp_path / "late"):
        link = bench.modem("64qam", 2, bits=1)
    assert link.warning_codes[0] == "late-latch" and link.warning_codes[-1] == "weak-link"
    assert next(Recording(tmp_path / "late").links()).warnings == link.warnings


def test_given_bits_arrive(aligned):
    text = b"over the air " * 4000
    assert aligned.modem("16qam", 2, text).received_bytes == text
    link = aligned.modem(bits=[1, 0, 1, 1, 1])
    assert link.received.tolist() == [1, 0, 1, 1, 1] and (link.bits, link.bit_errors) == (5, 0)
    assert link.ber_interval == pytest.approx((0, 1 - 0.025**0.2))
    assert "64qam" in link._repr_html_() and len(link.plot().axes) == link.streams + 1


@pytest.mark.slow
def test_ten_times_the_bits_take_no_more_memory(aligned):
    peaks = []
    for bits in (1e6, 1e7):
        tracemalloc.start()
        aligned.modem("16qam", 2, bits)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_own_samples_cross_on_both_chains_or_on_the_aligned_polarization(aligned):
    for samples in (TONES, TONES[0]):
        received = aligned.send(samples)
        assert received.shape == samples.shape and misfit(samples, received) < 0.01


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("send", [4 * TONES], "would clip"),
        ("send", [np.full(9, 1 + 1j)], "magnitudes stay within 1"),
        ("send", [np.array([[0, np.nan], [0, 0]])], "number 1 is NaN"),
        ("send", [np.full((2, 4), 1e300)], "infinite"),
        ("send", [np.zeros((2, 2**18 + 1))], "too long"),
        ("send", [TONES.T], r"give \(2, n\)"),
        ("send", [[]], r"give \(2, n\)"),
        ("send", ["hello"], "complex numbers"),
        ("modem", ["8psk"], "Choose from: qpsk"),
        ("modem", [None, 3], "streams is 3"),
        *(("modem", [None, None, bits], "bits") for bits in (0, -1, 2.5, True, b"", [0, 2], "01")),
    ],
)
def test_bad_input_is_refused_before_rf_is_on(own, call, arguments, message):
    bench, state = own
    with pytest.raises(InputError, match=message):
        getattr(bench, call)(*arguments)
    assert not state["plays"]


@pytest.mark.parametrize(
    ("profile", "overrides", "why"),
    [
        ("emulated-lab", {"array__polarizations": 1}, "sends and receives on one polarization"),
        ("emulated-lab", {"receiver__chains": 1}, "bench receives on one polarization"),
        ("emulated-phaser", {}, "switches one transmit chain"),
    ],
)
def test_one_polarization_gives_one_stream_and_says_why_not_two(profile, overrides, why):
    full_power = {"frame__reference_backoff_db": 0}
    with lab(45, profile, **overrides, **full_power) as bench:
        with pytest.raises(InputError, match=why):
            bench.modem(streams=2)
        link = bench.modem("qpsk", bits=10_000)
        assert (link.streams, link.bit_errors) == (1, 0)
        assert misfit(TONES[0], bench.send(TONES[0])) < 0.02
        if "receiver__chains" not in overrides:
            with pytest.raises(InputError, match="Give a single row"):
                bench.send(TONES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        ("emulated", {}),
        ("emulated-panel", {}),
        ("emulated-both-ends", {}),
        ("emulated-codebook", {}),
        ("emulated-lab", {"array__end": "receiver"}),
        ("emulated-lab", {"emulator__faults__overdrive_db": 12}),
        ("emulated-lab", {"emulator__faults__sample_loss_rate": 0.3}),
        ("emulated-lab", {"emulator__faults__carrier_drift_hz_per_s": 20e3}),
    ],
)
def test_data_crosses_other_benches_and_passing_faults(profile, overrides):
    with lab(45, profile, **overrides) as bench:
        link = bench.modem("qpsk", 1)
        assert link.ber < 1e-5 and not link.warnings
        assert all(misfit(TONES[0], bench.send(TONES[0])) < 0.02 for _ in range(4))


def test_blocks_that_are_lost_in_mid_run_are_counted():
    with lab() as bench:
        blocks = []

        def block_the_third(event):
            if event.kind == "capture" and event.subject.transmission.kind == "send-block":
                blocks.append(event)
                bench.emulation.devices.set_faults(silent_transmitter=len(blocks) == 3)

        bench.subscribe(block_the_third)
        link = bench.modem("qpsk", 1, 4 * 123 * 688)
    assert link.ber == pytest.approx(0.5 / 4, abs=0.002) and link.frame_errors == 123
    assert link.warning_codes[0] == "lost-blocks"


def test_a_recording_gives_the_same_again(aligned, tmp_path):
    with Recorder(aligned, tmp_path / "take"):
        links = [aligned.modem(bits=1000), aligned.modem("qpsk", 1, b"given")]
        received = aligned.send(TONES)
    recording = Recording(tmp_path / "take")
    again = list(recording.links())
    assert [each.as_record() for each in again] == [each.as_record() for each in links]
    assert again[1].received_bytes == b"given"
    assert np.array_equal(next(recording.received()), received)
    meta = tmp_path / "take.sigmf-meta"
    meta.write_text(meta.read_text().replace('"given":', '"gone":'))
    with pytest.raises(InputError, match="damaged"):
        next(Recording(meta).links())


def test_an_older_transmitter_gives_a_clear_error_and_goes_off_the_air(monkeypatch):
    class Released(messages.Request):
        command: (
            messages.Hello
            | messages.SoundBeam
            | messages.Feedback
            | messages.Mute
            | messages.Goodbye
        ) = Field(discriminator="kind")

    monkeypatch.setattr(sessions, "Request", Released)
    with lab() as bench:
        for call in (bench.modem, lambda: bench.send(TONES)):
            with pytest.raises(LinkError, match=r"too old to know send-.*Install the same"):
                call()
            assert not bench.emulation.devices.rf_on
        assert bench.align().linked


def test_the_transmitter_refuses_what_it_cannot_send():
    block = {"beam": [[0]], "modulation": "qpsk", "precoder": [((1, 0), (0, 0))], "data": "AAAA"}
    with pytest.raises(ValueError, match="norm of at most 1"):
        messages.SendBlock(**block | {"precoder": 2 * block["precoder"]})
    for message, why in (
        (messages.SendBlock(**block), "holds 10578 bytes, and 3"),
        (messages.SendSamples(beam=[[0]], data="AAAA"), "not whole samples"),
        (messages.SendSamples(beam=[[0]], data="é"), "not base64"),
    ):
        with pytest.raises(InputError, match=why):
            waveform_of(message, FrameFormat())


@pytest.mark.slow
def test_the_command_sends_a_file_and_its_recording_replays(tmp_path):
    (tmp_path / "in.bin").write_bytes(data := bytes(range(256)) * 100)
    options = "--send in.bin --out out.bin --plot link.png --record take --modulation 16qam"
    (link,) = hil_json("modem", "emulated-lab", "--snr-db", 50, *options.split(), cwd=tmp_path)
    assert (tmp_path / "out.bin").read_bytes() == data and (tmp_path / "link.png").exists()
    assert hil_json("replay", tmp_path / "take")[-1] == link and link["streams"] == 2
    assert "Mbit/s in frames without error" in hil("replay", tmp_path / "take").stdout
    assert "leave out --bits" in refusal("modem", "--send", tmp_path / "in.bin", "--bits", 5)
    assert "Ask for one stream" in refusal("modem", "emulated-phaser", "--streams", 2)


@pytest.mark.slow
def test_two_hosts_carry_data_through_pyadi_iio(adi, tmp_path):
    with (
        served(tmp_path, "emulated-lab", emulator__snr_db=48) as server,
        started("tx", server.file, "--bind", "tcp://127.0.0.1:*") as transmitter,
    ):
        address = next_json(transmitter)["address"]
        (link,) = hil_json("modem", server.file, "--connect", address, "--modulation", "16qam")
        assert link["streams"] == 2 and link["ber"] < 1e-3 and is_safe(server)
        longest = np.tile(TONES, 132)[:, : 2**18]
        with open_bench(server.file, overrides={"link.connect": address}) as bench:
            assert misfit(TONES, bench.send(longest)[:, 260_000:262_000]) < 0.02


@pytest.mark.slow
@with_soapy
def test_data_crosses_through_soapysdr():
    overrides = {"emulator.snr_db": 48, "array.polarizations": 2}
    with soapy_bench(overrides) as rig, Bench(rig.settings) as bench:
        link = bench.modem("qpsk", 2, 200_000)
        assert link.ber < 1e-4 and not rig.server.rf_on
        assert misfit(TONES, bench.send(TONES)) < 0.05
