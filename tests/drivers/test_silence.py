"""A user's own script hears only noise, and the emulator says why."""

import subprocess

import pytest

from hil_drivers.adi.backend import PHY, PLL
from hil_drivers.emulator.silence import explain_silence
from hil_drivers.soapy.library import TX
from running import next_json, started
from soapy_benches import CLEAN, opened, soapy_bench, waveform, with_soapy

CHIPS = ("csb1_chip1", "csb1_chip2")
DRAIN, PHASER = {"bias": {"drain_gpio": "DRAIN"}}, {"board": "phaser"}


@pytest.mark.parametrize(
    ("settings", "role", "writes", "reason"),
    [
        ({}, "transmitter", [(PHY, "out/altvoltage1/frequency", "2450000000")], "differ by 250"),
        ({}, "transmitter", [(PHY, "out/altvoltage1/powerdown", "1")], "transmitter is off the"),
        ({}, "receiver", [(PHY, "in/voltage0/sampling_frequency", "4000000")], "rates differ"),
        (
            {},
            "transmitter",
            [(PHY, f"out/voltage{chain}/hardwaregain", "-80") for chain in (0, 1)],
            "gain is -80 dB",
        ),
        ({}, "array", [(chip, "tx_en", "0") for chip in CHIPS], "no channel is on"),
        (
            {},
            "array",
            [(chip, f"out/voltage{n}/pa_bias_on", "133") for chip in CHIPS for n in range(4)],
            "amplifiers are pinched off",
        ),
        (DRAIN, "array", [("supplies", "out/voltage0/raw", "0")], "drain supply is off"),
        (PHASER, "array", [(PLL, "out/altvoltage0/frequency", "1000000000")], "LO is not steady"),
        ({"array": {"phase_levels": 72}}, "array", [("plain-array", "power", "0")], "power is off"),
    ],
)
def test_each_mistake_is_told_once_and_a_working_link_not_at_all(
    direct, settings, role, writes, reason
):
    rig, told = direct(**settings), []
    rig.scene(snr_db=30)
    explain_silence(rig.bench, None, told.append)
    rig.send_tone()
    heard = abs(rig.mean()).max()
    assert told == []
    for write in writes:
        rig.backend(role).write(*write)
    assert abs(rig.mean() + rig.mean()).max() < heard / 100
    (message,) = told
    assert reason in message and message.count("\n") == 1


@with_soapy
def test_a_soapy_radio_that_is_tuned_elsewhere_is_named():
    with soapy_bench(CLEAN) as rig:
        transmitter, receiver, _ = opened(rig)
        explain_silence(rig.emulation.devices, rig.server, (told := []).append)
        transmitter.play(waveform(0))
        receiver.capture(8)
        assert told == []
        rig.sender.set("frequency", TX, 0, "915e6")
        receiver.capture(8)
        assert "transmitter is not tuned to the bench; set its frequency to 2200000000" in told[0]


@pytest.mark.slow
def test_hil_emulate_tells_a_first_pyadi_script_all_that_it_left_out(adi):
    with started("emulate", stderr=subprocess.PIPE) as emulator:
        radio = adi.ad9361(next_json(emulator)["receiver"])
        radio.rx()
        radio.rx_destroy_buffer()
        emulator.terminate()
        told = emulator.stderr.read()
    for reason in ("LOs differ by 50 MHz", "no channel is on", "no beam is", "drain supply is off"):
        assert reason in told
