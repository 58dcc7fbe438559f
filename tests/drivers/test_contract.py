"""What every backend owes a station. Each test runs through both backends."""

import csv

import numpy as np
import pytest

from hil_drivers.adi.backend import PHY, read_register
from hil_drivers.emulator.adar1000_kernel import Adar1000Device
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.firmware import firmware_dir

SLOT = 128
DIRECT = {"options": {"recall": False}}


def weights_of(codes, levels=64):
    return np.exp(2j * np.pi * codes / levels) / np.sqrt(codes.shape[-1])


def line_array(angle_deg, elements):
    return np.exp(-1j * np.pi * np.arange(elements) * np.sin(np.radians(angle_deg)))


def random_codes(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 64, shape)


def burst_gains(rig, places):
    """Play a burst whose H row marks its start, and return V's gain in each slot."""
    samples = np.zeros((2, places * SLOT), np.complex64)
    samples[0], samples[1, 0] = 0.5, 0.9
    rig.tx.radio.play(samples, SLOT)
    received = rig.rx.radio.capture(2 * places * SLOT).samples
    start = np.abs(received[1, : places * SLOT]).argmax()
    return received[0, start : start + places * SLOT].reshape(places, SLOT)


def test_all_128_states_read_back_as_in_the_table(either):
    with (firmware_dir() / "adar1000_phase_table.csv").open() as file:
        table = [[int(row["i_reg"], 16), int(row["q_reg"], 16)] for row in csv.DictReader(file)]
    rig = either(array={"phase_bits": 7, **DIRECT})
    backend, states = rig.backend("array"), np.arange(128).reshape(16, 2, 4)

    def pair(state, first_register):
        chip = f"csb1_chip{1 + state // 4 % 2}"
        return [read_register(backend, chip, first_register + at) for at in (0, 1)]

    for beam in states:
        rig.tx.array.steer(beam)
        assert [pair(k, 0x20 + 2 * (k % 4)) for k in beam.flat] == [table[k] for k in beam.flat]
        np.testing.assert_allclose(rig.bench.applied_weights(), weights_of(beam, 128), atol=1e-12)
    rig.tx.array.load_sequence(states)
    assert [pair(k, 0x1801 + 16 * (k // 8) + 4 * (k % 4)) for k in range(128)] == table


@pytest.mark.parametrize("elements", [2, 5])
def test_the_gain_is_that_of_a_line_array(either, elements):
    rig = either(array={"elements": elements})
    gains = np.array([[0.8, 0.3j], [-0.2, 0.6]])
    codes = random_codes(2, elements)
    rig.scene(25.0, gains)
    rig.tx.array.steer(codes)
    measured = np.empty((2, 2), complex)
    for row in (0, 1):
        rig.send_tone(row)
        measured[:, row] = rig.mean()
    expected = gains * (weights_of(codes) @ line_array(25.0, elements))
    level = np.linalg.norm(measured) / np.linalg.norm(expected)
    np.testing.assert_allclose(measured / level, expected, atol=2e-3)
    true_gains = (rig.bench.true_channel() * weights_of(codes)).sum(axis=-1)
    np.testing.assert_allclose(true_gains, expected, atol=1e-12)


def test_element_maps_and_the_steering_sign_reach_the_registers(either):
    array = {"element_map_v": [6, 5, 8, 7], "element_map_h": [4, 3, 2, 1], "steering_sign": -1}
    rig = either(array={**array, **DIRECT, "chip_labels": ["Left", "RIGHT"]})
    rig.tx.array.steer(np.array([[16, 0, 0, 0], [0, 0, 0, 8]]))
    backend = rig.backend("array")
    assert backend.read("right", "out/voltage1/phase") == "270.000000"  # channel 6, counted from 1
    assert backend.read("left", "out/voltage0/phase") == "315.000000"
    assert backend.read("right", "out/voltage2/phase") == "0.000000"


def test_each_slot_of_every_burst_carries_its_own_beam(either):
    rig = either()
    rig.scene(-20.0)
    rig.tx.array.power(True)
    for places, seed, steer_first in [(9, 1, False), (9, 1, True), (9, 2, False), (121, 3, True)]:
        codes = random_codes(places, 2, 4, seed=seed)
        codes[:, 1] = np.round(32 * np.arange(4) * np.sin(np.radians(-20))) % 64
        if steer_first:
            rig.tx.array.steer(codes[-1])
        rig.tx.array.load_sequence(codes)
        measured = burst_gains(rig, places)
        expected = weights_of(codes[:, 0]) @ line_array(-20.0, 4)
        level = np.linalg.norm(measured.mean(axis=1)) / np.linalg.norm(expected)
        assert np.abs(measured / level - expected[:, None]).max() < 0.03  # every sample


@pytest.mark.parametrize("array", [{}, DIRECT], ids=["recalled", "direct"])
def test_steering_after_a_burst_leaves_the_sequence(either, array):
    rig = either(array=array)
    codes = random_codes(5, 2, 4)
    rig.tx.array.power(True)
    rig.tx.array.steer(codes[3])
    rig.tx.array.load_sequence(codes)
    burst_gains(rig, 5)
    rig.tx.array.steer(codes[3])  # the phase registers hold it already, but the latch does not
    np.testing.assert_allclose(rig.bench.applied_weights(), weights_of(codes[3]), atol=1e-12)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_plain_waveform_starts_after_a_burst_even_of_a_killed_run(either, is_killed):
    rig = either()
    rig.tx.array.load_sequence(random_codes(5, 2, 4))
    burst_gains(rig, 5)
    if is_killed:
        rig.tx.radio._backend.close()
        del rig.tx
    rig.tx.array.steer(np.zeros((2, 4), int))
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


@pytest.mark.parametrize("writes_to_all", [True, False])
def test_more_beams_than_the_ram_holds_all_come_back_right(direct, writes_to_all):
    rig = direct(array={"elements": 10})
    for chip in () if writes_to_all else rig.bench.board.chips:
        chip.chip_select = [Adar1000Device(0, "unused"), chip]  # none is at address 0
    rng, beams = np.random.default_rng(1), random_codes(150, 2, 10)
    beams[100:, :, 2:] = beams[:50, :, 2:]  # near enough to take each other's places
    for step, index in enumerate(rng.integers(len(beams), size=600)):
        if step % 200 == 100:
            rig.tx.array.load_sequence(random_codes(121, 2, 10, seed=step))
        rig.tx.array.steer(beams[index])
        np.testing.assert_allclose(rig.bench.applied_weights(), weights_of(beams[index]), atol=1e-9)


@pytest.mark.parametrize("bits", [1, 3, 7])
def test_any_resolution_steers_a_panel_and_a_receive_array(either, bits):
    panel = {"elements": 6, "rows": 2, "phase_bits": bits}
    rig = either(array=panel, receive_array={"elements": 5, "phase_bits": bits})
    sent, heard = (random_codes(2, count) % 2**bits for count in (6, 5))
    rig.tx.array.steer(sent)
    rig.rx.array.steer(heard)
    for role, codes in (("array", sent), ("receive_array", heard)):
        expected = weights_of(codes, 2**bits)
        np.testing.assert_allclose(rig.bench.applied_weights(role), expected, atol=1e-12)
    rig.tx.array.steer(0 * sent)
    rig.rx.array.steer(0 * heard)
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


def test_no_capture_predates_a_beam_change(either):
    rig = either()
    rig.send_tone()
    null = np.array([[0, 32, 0, 32]] * 2)
    for count in (512, 512, 300, 301):  # a new size takes effect at once, too
        rig.tx.array.steer(0 * null)
        strong = rig.rx.radio.capture(count).samples
        rig.tx.array.steer(null)
        assert strong.shape == (2, count)
        assert abs(rig.mean(count)[0]) < 0.01 * abs(strong[0].mean())


def test_levels_follow_the_samples_and_full_scale_does_not_wrap(either):
    rig = either()
    levels = []
    for amplitude in (1.0, 0.9, 0.01, -1.0):
        rig.send_tone(amplitude=amplitude)
        levels.append(rig.mean()[0])
    np.testing.assert_allclose(np.array(levels) / levels[0], [1, 0.9, 0.01, -1], atol=1e-3)


def test_the_configured_gains_and_frequencies_are_set(either):
    rig = either(
        radio={"sample_rate_hz": 1e6},
        transmitter={"gain_db": -20.3, "lo_hz": 1.5e9},
        receiver={"gain_db": 12.0, "lo_hz": 0.9e9},
    )
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1
    sender, listener = rig.backend("transmitter"), rig.backend("receiver")
    assert sender.read(PHY, "out/voltage1/hardwaregain") == "-20.250000 dB"
    assert sender.read(PHY, "out/altvoltage1/frequency") == "1500000000"
    assert listener.read(PHY, "in/voltage1/hardwaregain") == "12.000000 dB"
    assert listener.read(PHY, "in/voltage0/sampling_frequency") == "1000000"


def test_the_receive_gain_can_be_lowered_as_far_as_it_goes(either):
    rig = either()
    rig.send_tone()
    before = abs(rig.mean()[0])
    assert rig.rx.radio.set_gain(23.8) == 24
    assert 20 * np.log10(abs(rig.mean()[0]) / before) == pytest.approx(-6, abs=0.05)
    assert rig.rx.radio.set_gain(-40) == -3


@pytest.mark.parametrize(("tx_inverts", "rx_inverts"), [(True, False), (False, True), (True, True)])
def test_an_inverted_spectrum_is_undone(either, tx_inverts, rx_inverts):
    rig = either(
        transmitter={"inverted_spectrum": tx_inverts}, receiver={"inverted_spectrum": rx_inverts}
    )
    rig.scene(gains=[[1j, 0], [0, 1]])
    rig.send_tone(cycles=9)
    assert np.abs(np.fft.fft(rig.rx.radio.capture(256).samples[0])).argmax() == 9
    rig.send_tone()
    assert np.angle(rig.mean()[0], deg=True) == pytest.approx(90, abs=0.5)


def test_clipping_is_flagged_on_its_own_capture(either):
    rig = either()
    rig.send_tone(amplitude=0.95)
    clean = rig.rx.radio.capture(512)
    assert not clean.clipped
    rig.backend("receiver").write(PHY, "in/voltage0/hardwaregain", "40")
    loud = rig.rx.radio.capture(512)
    assert loud.clipped and loud.samples.real.max() == 2047 / 2048


@pytest.mark.parametrize("drain_gpio", ["", "PA_DRAIN"])
def test_the_amplifiers_come_up_and_go_down_safely_twice(either, drain_gpio):
    rig = either(bias={"drain_gpio": drain_gpio})
    bench = rig.bench
    assert bench.rf_on and not bench.pas_pinched_off  # as the boards boot
    for _session in range(2):
        assert rig.tx and not bench.rf_on and bench.pas_pinched_off
        rig.send_tone()
        assert bench.rf_on and not bench.pas_pinched_off and abs(rig.mean()[0]) > 0.1
        rig.tx.radio.close()
        rig.tx.array.close()
        assert not bench.rf_on and bench.pas_pinched_off and abs(rig.mean()[0]) < 1e-3
        assert bench.transmitter.dac.waveform() is None  # no tone from the DDS
        assert bench.board.amplifiers.is_drain_on == (not drain_gpio)
        del rig.tx
    assert bench.pa_hazards == []


def test_the_phaser_sums_two_subarrays_for_either_output(either):
    rig = either(board="phaser")
    gains, codes = np.array([[0.7, -0.4j], [9, 9]]), random_codes(1, 8)
    rig.scene(-33.0, gains)
    rig.rx.array.steer(codes)
    measured = []
    for row in (0, 1):
        rig.send_tone(row)
        measured.append(rig.mean())
    halves = (weights_of(codes[0]) * line_array(-33.0, 8)).reshape(2, 4).sum(axis=1)
    expected = np.outer(gains[0], halves[::-1])  # BEAM0 has elements 5 to 8
    level = np.linalg.norm(measured) / np.linalg.norm(expected)
    np.testing.assert_allclose(np.array(measured) / level, expected, atol=2e-3)
    assert rig.bench.true_channel().shape == (1, 2, 8)
    assert rig.backend("array").read("adf4159", "out/altvoltage0/frequency") == "3050000000"
    with pytest.raises(InputError, match="one output at a time"):
        rig.tx.radio.play(np.full((2, 64), 0.1))
    with pytest.raises(InputError, match="stepped"):
        rig.rx.array.load_sequence(codes[None])


def test_the_rotator_turns_the_array(either):
    rig = either()
    rig.scene(40.0)
    assert rig.rotator.turn_to(52.5) == 52.5
    assert rig.bench.rotator_angle_deg == rig.rotator.angle_deg() == 52.5
    np.testing.assert_allclose(rig.bench.true_channel()[0, 0], line_array(-12.5, 4))


def test_bad_arguments_are_refused(either):
    rig = either()
    array, radio, beam = rig.tx.array, rig.tx.radio, np.zeros((2, 4), int)
    for call, message in [
        (lambda: array.steer(beam[:1]), r"shape \(2, 4\)"),
        (lambda: array.steer(beam + 0.5), "whole numbers"),
        (lambda: array.steer(beam - 1), "0 to 63"),
        (lambda: array.steer(beam + 64), "0 to 63"),
        (lambda: array.load_sequence(np.tile(beam, (122, 1, 1))), "1 to 121"),
        (lambda: radio.play(np.zeros((1, 64))), r"\(2, count\)"),
        (lambda: radio.play(np.full((2, 64), 2**14)), r"\[-1, 1\]"),
        (lambda: radio.play(np.full((2, 64), np.nan)), r"\[-1, 1\]"),
        (lambda: radio.play(np.zeros((2, 100)), 64), "divisor"),
        (lambda: radio.play(np.zeros((2, 128)), 64), "load_sequence"),
        (lambda: rig.rx.radio.capture(2**21 + 1), "2,097,152"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert not rig.bench.rf_on
    radio.close()
    radio.close()
    with pytest.raises(DeviceError, match="closed"):
        rig.send_tone()


def test_a_pluto_with_one_channel_is_told_to_use_2r2t(either):
    rig = either(radio_chains=1)
    for end in ("tx", "rx"):
        with pytest.raises(DeviceError, match="2r2t"):
            getattr(rig, end)


@pytest.mark.parametrize("board", ["adar1000-pluto", "phaser"])
def test_both_backends_give_the_same_registers_and_samples(direct, networked, board):
    faults = {
        **{"tx_clock_ppm": 12, "phase_noise_linewidth_hz": 50, "latency_jitter_s": 1e-3},
        **{"dc_offset": 0.01, "iq_gain_db": 0.2, "element_phase_deg": 30},
    }

    def run(rig):
        rig.scene(17.0, delay_s=1e-7, snr_db=25, seed=5)
        array = rig.tx.array or rig.rx.array
        codes = random_codes(6, *rig.bench.applied_weights().shape)
        captures = []
        for beam in codes:
            array.steer(beam)
            rig.send_tone(cycles=3)
            captures.append(rig.rx.radio.capture(700).samples)
        if rig.tx.array:
            array.load_sequence(codes)
            captures.append(burst_gains(rig, 6).reshape(2, -1))
        return rig.bench.registers(), np.hstack(captures)

    ours, theirs = (run(rig(board=board, faults=faults)) for rig in (direct, networked))
    assert ours[0] == theirs[0]
    np.testing.assert_array_equal(ours[1], theirs[1])
    assert np.array_equal(ours[1] * 2048, np.round(ours[1] * 2048))
