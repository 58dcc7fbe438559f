"""A device that stalls, hangs up or is absent ends in a right result or a clear error."""

import errno
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from hil_drivers.adi import open_receive_devices, open_transmit_devices
from hil_drivers.adi.backend import PHY
from hil_drivers.emulator import Mishap
from hil_drivers.emulator.iio import Attribute
from hil_drivers.errors import ConnectionLostError, DeviceError, InputError
from hil_drivers.settings import Hardware

TIMEOUT_S = 0.4
STALL_S = 0.6
BEAM = np.array([[0, 9, 18, 27], [5, 4, 3, 2]])
WEIGHTS = np.exp(2j * np.pi * BEAM / 64) / 2
either_mishap = pytest.mark.parametrize("stall_s", [None, STALL_S], ids=["drop", "stall"])


@pytest.fixture
def rig(networked):
    rig = networked(device_timeout_s=TIMEOUT_S)
    rig.send_tone()
    return rig


def strike(rig, role, *arguments):
    rig.server.servers[role].mishap = mishap = Mishap(*arguments)
    return mishap


@either_mishap
def test_a_beam_is_right_after_a_mishap_halfway_through_it(rig, stall_s):
    mishap = strike(rig, "array", "voltage2 beam_pos_save", 1, stall_s)
    rig.tx.array.steer(BEAM)
    assert mishap.times == 0
    np.testing.assert_allclose(rig.bench.applied_weights(), WEIGHTS, atol=1e-12)
    assert not rig.bench.pas_pinched_off and rig.bench.pa_hazards == []


@either_mishap
def test_a_capture_is_right_after_a_mishap(rig, stall_s):
    before = rig.mean()
    mishap = strike(rig, "receiver", "READBUF", 1, stall_s)
    np.testing.assert_allclose(rig.mean(), before, atol=1e-3)
    assert mishap.times == 0


def test_a_late_reply_is_never_taken_for_the_next_answer(rig):
    backend = rig.backend("transmitter")
    strike(rig, "transmitter", "altvoltage1 frequency", 1, STALL_S)
    with pytest.raises(ConnectionLostError):
        backend.read(PHY, "out/altvoltage1/frequency")
    time.sleep(STALL_S - TIMEOUT_S)
    assert backend.read(PHY, "in/voltage0/sampling_frequency") == "30720000"


@pytest.mark.parametrize("request_text", ["OPEN", "WRITEBUF", "sync_soft"])
def test_a_burst_starts_on_its_first_beam_after_a_drop(rig, request_text):
    rig.tx.array.load_sequence(np.array([0, 16, 32, 48])[:, None, None] * np.ones((2, 4), int))
    samples = np.zeros((2, 256), np.complex64)
    samples[0, :64] = 0.5
    mishap = strike(rig, "transmitter", request_text)
    rig.tx.radio.play(samples, 64)
    assert mishap.times == 0
    assert np.angle(rig.mean()[0], deg=True) == pytest.approx(0, abs=2)


def test_a_waveform_that_died_with_its_connection_is_sent_again(rig):
    before = rig.mean()
    rig.server.servers["transmitter"].hang_up()
    assert not rig.bench.rf_on  # and the DDS, which has taken over, is silent
    rig.send_tone()
    np.testing.assert_allclose(rig.mean(), before, atol=1e-3)


def test_an_array_that_rebooted_is_set_up_again(rig):
    before = rig.mean()
    rig.server.servers["array"].hang_up()
    for device in rig.bench.board.chips:
        device.write("reset", "1")
    rig.tx.array.steer(BEAM)
    rig.tx.array.steer(0 * BEAM)
    np.testing.assert_allclose(rig.mean(), before, atol=1e-3)


def test_closing_after_every_connection_dropped_still_makes_the_bench_safe(rig):
    for server in rig.server.servers.values():
        server.hang_up()
    rig.tx.radio.close()
    rig.tx.array.close()
    assert rig.bench.pas_pinched_off
    assert rig.bench.transmitter.phy.gains_db("out") == [-89.75, -89.75]


@pytest.mark.parametrize("stall_s", [None, 60], ids=["drop", "stall"])
def test_a_lasting_fault_is_an_error_in_bounded_time_and_passes_with_it(rig, stall_s):
    mishap = strike(rig, "array", "WRITE", 1000, stall_s)
    began = time.monotonic()
    with pytest.raises(DeviceError, match=r"the array at ip:127.* did not answer .* its cable"):
        rig.tx.array.steer(BEAM)
    assert time.monotonic() - began < 4 * TIMEOUT_S + 5  # the documented bound
    assert mishap.times == 998
    mishap.times = 0
    rig.tx.array.steer(BEAM)
    np.testing.assert_allclose(rig.bench.applied_weights(), WEIGHTS, atol=1e-12)


def test_a_second_transmitter_is_told_that_the_radio_is_in_use(rig):
    second = open_transmit_devices(rig.hardware)
    with pytest.raises(DeviceError, match="Another program"):
        second.radio.play(np.full((2, 64), 0.1))
    second.radio.close()
    second.array.close()


def test_a_closed_port_is_named(adi):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(DeviceError, match=f"the receiver at {uri} did not answer"):
            open_receive_devices(Hardware(backend="pyadi", receiver={"uri": uri}))


def test_swapped_uris_and_wrong_labels_say_what_is_there(networked):
    hardware = networked().hardware
    swapped = hardware.receiver.model_copy(update={"uri": hardware.array.uri})
    with pytest.raises(DeviceError, match="no AD9361; it has csb1_chip1"):
        open_receive_devices(hardware.model_copy(update={"receiver": swapped}))
    pluto = hardware.array.model_copy(update={"uri": hardware.receiver.uri})  # it has no labels
    with pytest.raises(DeviceError, match="no chip labelled csb1_chip1, csb1_chip2; it has ad9361"):
        open_transmit_devices(hardware.model_copy(update={"array": pluto}))


def test_a_missing_uri_is_refused_before_anything_is_looked_for():
    with pytest.raises(InputError, match=r"transmitter\.uri is empty"):
        open_transmit_devices(Hardware(backend="pyadi"))
    with pytest.raises(InputError, match=r"receiver\.uri is empty"):
        open_receive_devices(Hardware(backend="pyadi"))


def test_two_phasers_in_one_process_each_switch_their_own_output(networked):
    first, second = networked(board="phaser"), networked(board="phaser")
    for rig in (first, second):
        rig.scene(gains=[[1, 0], [0, 0]])
        assert rig.rx
    first.send_tone(0)
    second.send_tone(1)
    assert abs(first.mean().sum()) > 0.1 and abs(second.mean().sum()) < 1e-3


def test_opening_again_does_not_retune(rig):
    assert rig.rx
    server = rig.server.servers["receiver"]
    for retuning in ("altvoltage0 frequency 1", "sampling_frequency 9", "filter_fir_config"):
        server.mishap = mishap = Mishap(retuning, stall_s=0)
        open_receive_devices(rig.hardware).radio.close()
        assert mishap.times == 1


def trips(rig, work, *arguments):
    before = rig.server.round_trips
    work(*arguments)
    return rig.server.round_trips - before


def test_only_what_changed_is_written(networked):
    rig = networked(array={"options": {"recall": False}})
    rig.send_tone()
    rig.tx.array.steer(BEAM)
    assert trips(rig, rig.tx.array.steer, BEAM) == trips(rig, rig.tx.array.power, True) == 0
    nudged = BEAM + np.eye(2, 4, 3, dtype=int)
    assert trips(rig, rig.tx.array.steer, nudged) == 2  # one phase, and its chip's latch
    assert trips(rig, rig.send_tone) == 1  # is the buffer alive?


def test_a_known_beam_costs_three_round_trips_a_select_line_and_a_capture_one(networked):
    rig = networked(array={"elements": 16})
    steer, (first, second) = rig.tx.array.steer, np.arange(64).reshape(2, 2, 16)
    steer(first)
    assert trips(rig, steer, second) == 32 + 2 * 3
    assert trips(rig, steer, first) == 2 * 3
    assert trips(rig, steer, first) == 0
    assert trips(rig, steer, first + np.eye(2, 16, dtype=int)) == 2 + 2 * 3
    rig.mean()
    assert trips(rig, rig.mean) == 1


def test_the_ram_is_not_trusted_after_a_reconnection_or_a_refused_write(rig):
    def refuse(_text):
        raise OSError(errno.EINVAL, "")

    for beam in (BEAM, 2 * BEAM):
        rig.tx.array.steer(beam)
    rig.server.servers["array"].hang_up()
    for device in rig.bench.board.chips:
        device.chip.registers[0x1800:0x1F90] = bytes(0x790)
    rig.tx.array.steer(BEAM)
    np.testing.assert_allclose(rig.bench.applied_weights(), WEIGHTS, atol=1e-12)
    attributes, name = rig.bench.board.chips[1].attributes, "out/voltage3/beam_pos_save"
    working, attributes[name] = attributes[name], Attribute(write=refuse)
    with pytest.raises(DeviceError, match="refused"):
        rig.tx.array.steer(BEAM + 16)
    attributes[name] = working
    rig.tx.array.steer(BEAM + 16)
    np.testing.assert_allclose(rig.bench.applied_weights(), 1j * WEIGHTS, atol=1e-12)


def test_a_repeated_burst_takes_20_times_fewer_round_trips(adi, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    for _work, ours, beside, _unit in runpy.run_module("round_trips")["measure"]():
        assert beside == 93 * (32 + 8)
        assert 20 * ours <= beside


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_emulated_backend_never_loads_pyadi():
    code = """if True:
        import sys, hil_drivers.adi, hil_drivers.emulator as emulator, hil_drivers.settings as s
        bench = emulator.EmulatedBench(s.Hardware(), s.Faults())
        bench.transmit_devices(), bench.receive_devices().radio.capture(8)
        print(sorted({"adi", "iio", "serial"} & set(sys.modules)))"""
    assert run_python(code) == "[]\n"


@pytest.mark.parametrize(
    "module", ["", "raise AttributeError('undefined symbol')", "version = (1, 0, '')"]
)
def test_a_strangers_iio_module_or_a_bad_libiio_gets_the_install_command(tmp_path, module):
    (tmp_path / "iio.py").write_text(module)
    code = """if True:
        from hil_drivers.adi.pyadi import DeviceError, load_pyadi
        try:
            load_pyadi()
        except DeviceError as error:
            print(error)"""
    assert "apt install libiio0" in run_python(code, cwd=tmp_path)


def test_a_program_that_never_closes_its_devices_still_exits_cleanly(networked):
    code = f"""if True:
        import numpy as np
        from hil_drivers.adi import boards, pyadi
        from hil_drivers.settings import Hardware
        hardware = Hardware.model_validate_json({networked().hardware.model_dump_json()!r})
        backend = lambda role: pyadi.PyadiBackend(hardware, role)
        sending = boards.transmit_devices(hardware, backend)
        sending.radio.play(np.full((2, 64), 0.5))
        print(boards.receive_devices(hardware, backend).radio.capture(8).samples.shape)"""
    assert run_python(code) == "(2, 8)\n"
