"""Programs that know nothing of beamhil, aimed at the emulator."""

import subprocess
import time

import numpy as np
import pytest


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done


def test_iio_info_lists_every_device(served, outside_client):
    hardware = served(board="phaser").hardware
    array = run(outside_client("iio_info"), "-u", hardware.array.uri)
    radio = run(outside_client("iio_info"), "-u", hardware.receiver.uri)
    assert array.stderr == radio.stderr == ""
    for text in ("(label: BEAM0)", "(label: BEAM1)", "adf4159", "ad7291", "label value: TX_SW"):
        assert text in array.stdout
    for text in ("cf-ad9361-lpc (buffer capable)", "le:S12/16>>0", "iio-axi-tdd-0"):
        assert text in radio.stdout


def test_iio_attr_writes_a_phase_and_reads_it_rounded(served, outside_client):
    rig = served()
    command = [outside_client("iio_attr"), "-u", rig.hardware.array.uri, "-o", "-c", "adar1000_1"]
    run(*command, "voltage2", "phase", "44")
    assert float(run(*command, "voltage2", "phase").stdout) == 45
    assert rig.bench.registers()["csb1_chip2"][0x24:0x26] == bytes([0x36, 0x35])


def test_a_plain_cn0566_sweep_peaks_at_the_source(networked, adi):
    rig = networked(board="phaser")
    rig.scene(24.0, gains=np.ones((2, 2)), snr_db=30)
    radio = adi.ad9361(rig.hardware.receiver.uri)
    phaser = adi.CN0566(rig.hardware.array.uri, radio)
    phaser.configure("rx")
    phaser.lo = 12.2e9
    phaser.set_all_gain(127)
    radio.rx_lo = radio.tx_lo = 2_200_000_000
    radio.gain_control_mode_chan0 = radio.gain_control_mode_chan1 = "manual"
    radio.rx_hardwaregain_chan0 = radio.rx_hardwaregain_chan1 = 30
    radio._rxadc.set_kernel_buffers_count(1)
    radio.dds_single_tone(3_840_000, 0.5, channel=1)
    angles_deg, power = np.arange(-60, 61, 3), []
    for angle_deg in angles_deg:
        phaser.set_beam_phase_diff(180 * np.sin(np.radians(angle_deg)))
        power.append(np.abs(np.fft.fft(sum(radio.rx())))[128] ** 2)
    radio.rx_destroy_buffer()
    assert angles_deg[np.argmax(power)] == 24
    assert max(power) > 10 * np.median(power)
    assert phaser.read_monitor()[3] == pytest.approx(3.3, abs=0.01)


@pytest.mark.parametrize(
    ("protocol", "model", "azimuth_deg"),
    [("gs232a", 601, 205), ("gs232b", 603, 155), ("easycomm2", 202, 192.4)],
)
def test_rotctl_turns_the_array(served, outside_client, protocol, model, azimuth_deg):
    rig = served(rotator={"protocol": protocol})
    command = [outside_client("rotctl"), "-m", model, "-r", rig.hardware.rotator.port, "-s", 9600]
    run(*command, "P", azimuth_deg, 10)
    time.sleep(0.05)
    assert [float(word) for word in run(*command, "p").stdout.split()] == [azimuth_deg, 10]
    assert rig.bench.rotator_angle_deg == pytest.approx(azimuth_deg - 180)
