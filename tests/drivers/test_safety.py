"""The amplifiers are called safe, and supplied, only on proof."""

import numpy as np
import pytest

from hil_drivers.adi.backend import GPIO
from hil_drivers.emulator import Mishap
from hil_drivers.emulator.iio import Attribute
from hil_drivers.errors import ConnectionLostError, DeviceError
from hil_drivers.settings import BiasSettings

TOGGLING = {"drain_gpio": "5V_CTRL", "drain_toggles": True, "drain_sense_gpio": "5V_GOOD"}


def amplifiers(rig):
    return rig.bench.board.amplifiers


@pytest.mark.parametrize("reads", [0x00, 0xFF])
@pytest.mark.parametrize("pa_off_v", [-2.5, -4.8], ids=["usual", "code 255"])
def test_chips_that_do_not_answer_get_no_drain_supply(either, reads, pa_off_v):
    bias = {"drain_gpio": "5V_CTRL", "pa_off_v": pa_off_v} | TOGGLING
    rig = either(bias=bias, faults={"dead_spi_reads": reads})
    with pytest.raises(DeviceError, match=rf"csb1_chip1 \(0x{reads:02X}\).*drain supply off"):
        rig.tx.array.power(True)
    assert not amplifiers(rig).is_drain_on and rig.bench.pa_hazards == []


def test_a_chip_that_dies_after_opening_keeps_the_drain_off(direct):
    rig = direct(bias={"drain_gpio": "DRAIN"})
    assert rig.tx
    rig.bench.board.chips[1].cut_off(0xFF)
    with pytest.raises(DeviceError, match="csb1_chip2"):
        rig.tx.array.power(True)
    assert not amplifiers(rig).is_drain_on


def test_the_drain_goes_off_even_if_the_gates_cannot_be_pinched_off(direct):
    rig = direct(bias={"drain_gpio": "DRAIN"})
    rig.tx.array.power(True)
    rig.bench.board.chips[1].cut_off(0)
    with pytest.raises(DeviceError, match="csb1_chip2"):
        rig.tx.array.close()
    assert not amplifiers(rig).is_drain_on


def test_a_gate_must_read_back_its_exact_code(direct):
    rig = direct()
    rig.bench.board.chips[0].attributes["out/voltage2/pa_bias_off"] = Attribute(lambda: 134, len)
    with pytest.raises(DeviceError, match=r"csb1_chip1.*pa_bias_off.*134.*133"):
        assert rig.tx


@pytest.mark.parametrize("was_left_on", [False, True])
def test_a_supply_that_toggles_is_on_only_while_it_is_wanted(either, was_left_on):
    rig = either(bias=TOGGLING)
    if was_left_on:
        rig.tx.array.close()
        del rig.tx
        rig.backend("array").write(GPIO, "out/voltage4/raw", "1")  # and the line is left high
        assert amplifiers(rig).is_drain_on
    for _run in range(2):
        assert rig.tx and not amplifiers(rig).is_drain_on
        rig.send_tone()
        assert abs(rig.mean()[0]) > 0.1
        rig.tx.radio.close()
        rig.tx.array.close()
        assert not amplifiers(rig).is_drain_on
        del rig.tx
    assert rig.bench.pa_hazards == []


def test_a_pulse_whose_reply_was_lost_is_not_sent_twice(networked):
    rig = networked(bias=TOGGLING)
    assert rig.tx
    rig.server.servers["array"].mishap = mishap = Mishap("OUTPUT voltage4 raw")
    rig.tx.array.power(True)
    assert mishap.times == 0 and amplifiers(rig).is_drain_on and rig.bench.pa_hazards == []


def test_a_supply_that_does_not_follow_its_switch_is_an_error(direct):
    rig = direct(bias={"drain_gpio": "DRAIN", "drain_sense_gpio": "GOOD"}, device_timeout_s=0.05)
    assert rig.tx
    amplifiers(rig).switch_drain = lambda _on: None
    with pytest.raises(DeviceError, match="GOOD says that the drain supply is still off"):
        rig.tx.array.power(True)
    assert rig.bench.pas_pinched_off


def test_the_toggle_of_a_stingray_is_never_driven_as_a_level(either):
    rig = either(bias={"drain_gpio": "5v_ctrl"})
    with pytest.raises(DeviceError, match=r"ADAR1000EVAL1Z.*drain_toggles"):
        rig.tx.array.power(True)
    assert not amplifiers(rig).is_drain_on
    with pytest.raises(ValueError, match="drain_sense_gpio"):
        BiasSettings(drain_gpio="5V_CTRL", drain_toggles=True)


@pytest.mark.parametrize("line", ["drain", "Supplies/DRAIN"])
def test_the_drain_switch_may_be_on_any_gpio_device(either, line):
    rig = either(bias={"drain_gpio": line})
    assert rig.bench.contexts["array"].find(GPIO).label != "supplies"
    rig.tx.array.power(True)
    assert amplifiers(rig).is_drain_on


def test_a_connection_lost_in_mid_run_says_so_and_warns_of_the_bias(networked, capfd):
    rig = networked()
    rig.send_tone()
    rig.server.servers["array"].close()
    for call in (lambda: rig.tx.array.steer(np.ones((2, 4), int)), rig.tx.array.close):
        with pytest.raises(ConnectionLostError, match=r"lost in mid-run.*may still be biased"):
            call()
    assert capfd.readouterr().err == ""  # libiio's own lines, such as "READ LINE: -32"


@pytest.mark.parametrize(("uri", "notes"), [("usb:1.2.5", 1), ("ip:127.0.0.1", 0)])
def test_the_doctor_says_that_a_pluto_on_usb_outlives_a_crash(direct, uri, notes):
    found = direct(transmitter={"uri": uri}).bench.diagnose("transmitter")
    assert sum("sends on after a crash" in each.detail for each in found) == notes
