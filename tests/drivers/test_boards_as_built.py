"""What real boards do that a plain reading of pyadi-iio does not show. docs/hardware.md has the
sources."""

import numpy as np
import pytest

from hil_drivers.adi.backend import ADC, PHY, TDD, read_register
from hil_drivers.emulator import Mishap
from hil_drivers.emulator.left_overs import scramble
from hil_drivers.errors import DeviceError, InputError

BURST = np.full((2, 256), 0.5, np.complex64)


def burst(rig):
    rig.tx.array.load_sequence(np.zeros((4, 2, 4), int))
    rig.tx.array.power(True)
    rig.tx.radio.play(BURST, 64)


def leave_as_the_tdd_example_does(backend):
    """pyadi-iio's examples/pluto_tddn.py ends with every channel idling low."""
    for channel in range(3):
        backend.write(TDD, f"out/channel{channel}/polarity", "0")
        backend.write(TDD, f"out/channel{channel}/enable", "1")
    for value in "10":
        backend.write(TDD, "enable", value)


@pytest.mark.parametrize("role", ["transmitter", "receiver"])
def test_dma_gates_that_another_program_left_shut_are_opened(either, role):
    rig = either()
    leave_as_the_tdd_example_does(rig.backend(role))
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


def test_opening_the_receiver_leaves_a_burst_on_the_same_pluto_running(either):
    rig = either()
    burst(rig)
    rig.bench.contexts["receiver"] = rig.bench.contexts["transmitter"]
    same = rig.hardware.receiver.model_copy(update={"uri": rig.hardware.transmitter.uri})
    rig.hardware = rig.hardware.model_copy(update={"receiver": same})
    assert rig.rx and rig.bench.transmitter.tdd.load_period == 64


def test_one_uri_for_both_ends_opens_one_context(networked):
    rig = networked(board="phaser")
    rig.send_tone()
    assert abs(rig.mean().sum()) > 0.1
    assert [server.contexts_opened for server in rig.server.servers.values()] == [1, 1, 1]


def test_a_shared_context_outlives_the_end_that_closes_first(networked):
    rig = networked(board="phaser")
    rig.send_tone()
    rig.rx.radio.close()
    assert rig.bench.rf_on
    rig.send_tone(amplitude=0.25)
    assert rig.server.servers["transmitter"].contexts_opened == 1


def test_a_waveform_comes_back_when_the_receiver_has_lost_their_shared_context(networked):
    rig = networked(board="phaser")
    rig.send_tone()
    before = rig.mean()
    rig.server.servers["receiver"].mishap = mishap = Mishap("READBUF")
    np.testing.assert_allclose(rig.mean(), before, atol=1e-3)
    assert mishap.times == 0


def test_firmware_0_38_is_refused_a_burst_and_goes_on_sending(either):
    rig = either()
    rig.bench.transmitter.install_firmware("v0.38")
    with pytest.raises(DeviceError, match=r"firmware v0\.38.*0\.39"):
        burst(rig)
    rig.tx.array.steer(np.zeros((2, 4), int))
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


def test_firmware_0_38_is_brought_out_of_the_reset_that_a_burst_left_it_in(either):
    rig = either()
    rig.bench.transmitter.install_firmware("v0.38")
    backend = rig.backend("transmitter")
    for attribute, value in (("out/channel2/polarity", "1"), ("enable", "1"), ("enable", "0")):
        backend.write(TDD, attribute, value)
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


def test_firmware_of_another_make_is_taken_to_be_recent(direct):
    rig = direct()
    rig.bench.transmitter.install_firmware("custom-build")
    burst(rig)
    assert abs(rig.mean()[0]) > 0.1


@pytest.mark.parametrize("settings", [{"board": "phaser"}, {"bias": {"drain_gpio": "DRAIN"}}])
def test_boards_with_iiod_1_work_and_give_no_stale_capture(networked, settings):
    rig = networked(**settings)
    for context in rig.bench.contexts.values():
        context.iiod_major = 1
    rig.send_tone()
    assert abs(rig.mean().sum()) > 0.1
    rig.tx.radio.mute()
    assert abs(rig.mean().sum()) < 1e-3


def test_a_buffer_that_closed_alone_is_seen_and_sent_again(either):
    rig = either()
    rig.send_tone()
    rig.bench.transmitter.dac.close()
    rig.send_tone()
    assert abs(rig.mean()[0]) > 0.1


def test_two_chains_of_a_pluto_stop_at_half_its_rate(either):
    rig = either(radio={"sample_rate_hz": 61.44e6})
    for end in ("tx", "rx"):
        with pytest.raises(InputError, match=r"radio\.sample_rate_hz.*30\.72 MS/s"):
            getattr(rig, end)


def test_the_flag_that_an_idle_dma_raises_is_no_overflow(either):
    rig = either()
    assert not any(rig.rx.radio.capture(512).overflowed for _ in range(3))
    assert read_register(rig.backend("receiver"), ADC, 0x80000088) == 0x4


@pytest.mark.parametrize("radio_chains", [1, 2], ids=["stock", "2r2t"])
def test_one_chain_works_on_any_pluto_and_leaves_the_other_silent(either, radio_chains):
    array = {"polarizations": 1, "phase_bits": 2}
    rate = {"sample_rate_hz": 61.44e6 / radio_chains}
    rig = either(array=array, radio=rate, radio_chains=radio_chains)
    rig.scene(30.0)
    rig.tx.array.steer(np.array([[0, 1, 2, 3]]))
    rig.send_tone(count=255)  # 4 bytes a sample, in buffers that come in steps of 8
    aimed = rig.rx.radio.capture(301).samples
    rig.tx.array.steer(np.array([[0, 3, 2, 1]]))
    assert aimed.shape == (1, 301) and abs(aimed.mean()) > 0.3 > 0.003 > abs(rig.mean()[0])
    assert rig.bench.transmitter.phy.gains_db("out")[1] <= -89.75


def test_a_capture_may_last_longer_than_the_timeout(networked):
    rig = networked(radio={"sample_rate_hz": 521e3}, device_timeout_s=0.5)
    assert rig.rx.radio.capture(2**18).samples.shape == (2, 2**18)


def test_unequal_crystal_corrections_part_two_radios_on_one_reference(direct):
    rig = direct()
    rig.backend("receiver").write(PHY, "xo_correction", "40000160")
    rig.send_tone()
    samples = rig.rx.radio.capture(2000).samples[0]
    offset_hz = np.angle(np.vdot(samples[:1000], samples[1000:])) / (2 * np.pi) * 30.72e6 / 1000
    assert offset_hz == pytest.approx(2.2e9 * 4e-6, rel=0.01)


@pytest.mark.parametrize("board", ["adar1000-pluto", "phaser"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tone_is_the_same_whatever_state_the_boards_were_left_in(either, board, seed):
    def tone(rig):
        rig.scene(20.0)
        (rig.tx.array or rig.rx.array).steer(np.ones(rig.bench.applied_weights().shape, int))
        rig.send_tone()
        return rig.mean()

    used = either(board=board)
    scramble(used.bench.contexts.values(), getattr(used.bench.board, "amplifiers", None), seed)
    np.testing.assert_array_equal(heard := tone(used), tone(either(board=board)))
    assert abs(heard).max() > 0.01 and used.bench.pa_hazards == []
