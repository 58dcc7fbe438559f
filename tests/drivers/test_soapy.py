"""The SoapySDR driver, under the unmodified library, against the emulator's own module."""

import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from hil.settings.bench import load_settings
from hil.settings.writing import write_rehearsal_file
from hil_drivers import registry
from hil_drivers.emulator.soapy import Trouble
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.soapy import library
from hil_drivers.soapy.library import RX, TX
from hil_drivers.soapy.options import device_key
from hil_drivers.soapy.transmitter import FEEDERS
from running import eventually
from soapy_benches import (
    CLEAN,
    COUNT,
    FEW_STALE,
    ONE_DEVICE,
    TWO_CHAINS,
    likeness,
    opened,
    soapy_bench,
    soapy_settings,
    waveform,
    with_soapy,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "make"),
    [
        pytest.param({}, {"queue_samples": 2**19}, id="a deep queue"),
        pytest.param(TWO_CHAINS | ONE_DEVICE, {}, id="like one B210"),
        pytest.param(TWO_CHAINS | FEW_STALE, {"timestamps": "zero"}, id="like bladeRFs"),
        pytest.param(
            FEW_STALE,
            {"channels": 1, "timestamps": "none", "full_duplex": False, "reports": "write"},
            id="like HackRFs",
        ),
        pytest.param(ONE_DEVICE | FEW_STALE, {"timestamps": "lagging"}, id="like one LimeSDR"),
        pytest.param({"transmitter.inverted_spectrum": True}, {}, id="inverted sending"),
        pytest.param({"receiver.inverted_spectrum": True}, {}, id="inverted receiving"),
    ],
)
@with_soapy
def test_each_capture_holds_the_latest_waveform_whole(overrides, make):
    with soapy_bench(CLEAN | overrides, **make) as rig:
        transmitter, receiver, array = opened(rig)
        for seed in range(3):
            transmitter.play(waveform(seed))
            capture = receiver.capture(COUNT)
            assert capture.samples.shape == (rig.settings.chains("receiver"), COUNT)
            assert not (capture.overflowed or capture.clipped)
            assert likeness(capture, waveform(seed)) > 0.99
        array.power(False)
        assert np.abs(receiver.capture(COUNT).samples).max() < np.abs(capture.samples).mean() / 10
        assert rig.sender.opened == rig.listener.opened == 1
        assert (rig.sender is rig.listener) == ("receiver.uri" in overrides)


@with_soapy
def test_it_sets_what_the_bench_says_and_reads_it_back():
    options = {"antenna": "TX/RX", "clock_source": "external", "channels": [1]}
    with soapy_bench(CLEAN | {"receiver.options": options}) as rig:
        transmitter, receiver, _ = opened(rig)
        assert rig.listener.clock_source == "external"
        assert rig.listener.settings["antenna", RX, 1] == "TX/RX"
        assert rig.listener.settings["automatic", RX, 1] == 0
        assert rig.sender.settings["gain", TX, 0] == 0
        transmitter.play(waveform(0))
        assert rig.sender.settings["gain", TX, 0] == 60
        told = registry.describe(rig.settings, "receiver", receiver)
        assert told["lo_hz"] == pytest.approx(2.2e9, abs=2) and told["lo_hz"] != 2.2e9
        assert (told["sample_rate_hz"], told["bandwidth_hz"]) == (3.84e6, 3.84e6)
        assert (told["hardware"], told["timestamps"]) == ("Emulated radio", True)


@with_soapy
def test_the_receive_gain_moves_the_level_and_clipping_is_seen():
    with soapy_bench(CLEAN) as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0))
        before = receiver.capture(COUNT).samples.std()
        assert receiver.set_gain(19.8) == 20
        assert 20 * np.log10(receiver.capture(COUNT).samples.std() / before) == pytest.approx(
            -10, abs=0.1
        )
        assert receiver.set_gain(500) == 76
        assert receiver.capture(COUNT).clipped


@with_soapy
def test_a_setting_that_the_device_cannot_take_is_refused_by_name():
    cases = [
        ({}, {"master_clock_hz": 200e6}, r"sample_rate_hz is 3840000, .* 3846153\.846\. Set that"),
        ({"transmitter.lo_hz": 7e9}, {}, r"transmitter.lo_hz is 7000000000, .* 6000000000\. Set"),
        ({"transmitter.gain_db": -10}, {}, "transmitter.gain_db is -10; .* takes 0 to 89.75"),
        ({"transmitter.options": {"antenna": "RX2"}}, {}, "antenna is 'RX2'; .* has TX/RX"),
        ({"transmitter.options": {"clock_source": "gps"}}, {}, "has internal, external"),
        (TWO_CHAINS, {"channels": 1}, "Set transmitter.chains = 1"),
        (ONE_DEVICE, {"full_duplex": False}, "cannot send and receive at once"),
        ({}, {"copies": 2}, r"fits 2 devices \(EMULATED0; EMULATED1\)"),
    ]
    for overrides, make, message in cases:
        with soapy_bench(overrides, **make) as rig:
            with pytest.raises(InputError, match=message):
                registry.open_device(rig.settings, "transmitter")
            assert not rig.server.rf_on


@with_soapy
def test_the_doctor_names_what_is_missing():
    def problems(settings, role="receiver"):
        found = registry.diagnose(settings, role)
        return " ".join(each.detail for each in found if each.status != "ok")

    def at(uri):
        return soapy_settings({"backend": "real", "receiver.uri": uri})

    external = {"transmitter.options": {"clock_source": "external"}, "device_timeout_s": 0.5}
    with soapy_bench(external, has_reference=False) as rig:
        assert problems(rig.settings) == ""
        assert "did not lock to its external reference" in problems(rig.settings, "transmitter")
        rig.listener.trouble = Trouble("overflow", times=99)
        assert "lost samples within 0.1 s" in problems(rig.settings)
        assert "could not open" in problems(at(f"driver=beamhil,socket={rig.server.folder}/none"))
        assert "apt install soapysdr-module-absent" in problems(at("driver=absent"))
    with soapy_bench(FEW_STALE, timestamps="none") as rig:
        assert "first drops 4,096" in problems(rig.settings)


def test_a_missing_library_names_the_packages(monkeypatch):
    monkeypatch.setattr(library, "_NAMES", ("libSoapySDR.so.absent",))
    monkeypatch.setattr(library, "find_library", lambda _name: None)
    with pytest.raises(DeviceError, match=r"apt install libsoapysdr0\.8 soapysdr-module-uhd"):
        library.load_library.__wrapped__()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"receiver.uri": "serial=31F5E2A"}, "names no SoapySDR driver"),
        ({"receiver.uri": "driver=uhd,driver="}, "names no SoapySDR driver"),
        ({"transmitter.uri": "ip:pluto"}, "names no SoapySDR driver"),
        ({"receiver.options": {"antena": "RX2"}}, "takes only antenna, clock_source"),
        ({"receiver.options": {"channels": [0, 1]}}, "a channel of its own"),
        ({"sweep": "burst"}, "no load pulses"),
        (
            ONE_DEVICE
            | {
                "receiver.options.clock_source": "gpsdo",
                "transmitter.options.clock_source": "mimo",
            },
            "has one reference",
        ),
    ],
)
def test_a_bench_file_is_checked_before_any_device_is_opened(overrides, message):
    with pytest.raises(InputError, match=message):
        load_settings("emulated-soapy", overrides)


@pytest.mark.parametrize("kind", ["overflow", "unreported loss"])
@with_soapy
def test_lost_samples_mark_their_capture_and_no_other(kind):
    with soapy_bench(CLEAN) as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0))
        rig.listener.trouble = Trouble(kind)
        broken, whole = receiver.capture(COUNT), receiver.capture(COUNT)
        assert broken.overflowed and likeness(broken, waveform(0)) < 0.9
        assert not whole.overflowed and likeness(whole, waveform(0)) > 0.99


@pytest.mark.parametrize(
    ("kind", "make"), [("underflow", {}), ("underflow", {"reports": "write"}), ("late", {})]
)
@with_soapy
def test_a_capture_is_taken_again_after(kind, make):
    with soapy_bench(CLEAN | TWO_CHAINS, **make) as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0))
        rig.listener.trouble = Trouble(kind, times=2)
        assert likeness(receiver.capture(COUNT), waveform(0)) > 0.99
        assert rig.listener.trouble.after == -3


@pytest.mark.parametrize("reports", ["status", "write"])
@with_soapy
def test_a_write_that_began_before_an_underflow_does_not_vouch_for_the_stream(reports):
    with soapy_bench(reports=reports) as rig:
        transmitter, _, _ = opened(rig)
        transmitter.play(waveform(0))
        rig.sender.sending.listen(True)  # the queue stands still, so each write waits inside
        time.sleep(0.05)
        rig.sender.sending.underflow()
        assert FEEDERS[device_key(rig.settings.transmitter.uri)].take_underflows() == 1


@pytest.mark.parametrize("reports", ["status", "write"])
@pytest.mark.parametrize("allowed", [False, True])
@with_soapy
def test_a_transmitter_alone_tells_of_an_underflow_at_its_next_command(allowed, reports):
    with (
        soapy_bench({"transmitter.options": {"allow_underflows": allowed}}, reports=reports) as rig,
        closing(registry.open_device(rig.settings, "transmitter")) as transmitter,
    ):
        transmitter.play(waveform(0))
        rig.sender.sending.underflow()
        if not allowed:
            with pytest.raises(DeviceError, match=r"ran out of samples \(underflow\)"):
                transmitter.play(waveform(0))
            assert not rig.server.rf_on
        transmitter.play(waveform(0))
        assert rig.server.rf_on


SCRIPT = """
import sys, time, numpy, hil
from hil.settings.bench import load_settings
from hil.signals import unwinding_on_signals
from hil_drivers.registry import open_device
with unwinding_on_signals():
    radio = open_device(load_settings(sys.argv[1], {}), "transmitter")
    radio.play(numpy.full((2, 100), 0.5, "c8"))
    print(flush=True)
    input()
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["\n", "", signal.SIGTERM, signal.SIGKILL], ids=repr)
@with_soapy
def test_rf_is_off_after_a_program_that_never_closes(tmp_path, ending):
    with soapy_bench() as rig:
        write_rehearsal_file(tmp_path / "bench.toml", rig.settings)
        command = [sys.executable, "-c", SCRIPT, tmp_path / "bench.toml"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, text=True, **pipes) as program:
            assert program.stdout.readline(), program.stderr.read()
            assert rig.server.rf_on
            if isinstance(ending, str):
                program.communicate(ending)
            else:
                program.send_signal(ending)
            statuses = {"\n": 0, "": 1, signal.SIGTERM: 143, signal.SIGKILL: -9}
            assert program.wait(60) == statuses[ending]
        eventually(lambda: not rig.server.rf_on)
        assert rig.sender.loudest_db == (60 if ending == signal.SIGKILL else 0)
