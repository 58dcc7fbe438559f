"""The SoapySDR driver against radios that behave as the sources of their modules say."""

import time
from contextlib import closing

import numpy as np
import pytest

from hil_drivers import registry
from hil_drivers.emulator.soapy import Make, Trouble
from hil_drivers.emulator.soapy.make import BLADERF, HACKRF, LIMESDR, X310
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.soapy.backlog import Backlog
from hil_drivers.soapy.library import TX
from hil_drivers.soapy.stream import Stream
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
    waveform,
    with_soapy,
)


def test_the_bound_on_the_queue_holds_for_an_hour_and_does_not_grow():
    backlog, depth_s, write_s = Backlog(), 0.3, 0.02
    for index in range(round(3600 / write_s)):
        leaves_s = 100 + index * write_s * (1 + 50e-6)  # on a radio whose clock is slow
        now_s = max(100, leaves_s - depth_s)
        bound_s, is_late = backlog.add(now_s, now_s, write_s)
        assert leaves_s - 1e-9 <= bound_s < leaves_s + 0.02 and not is_late


@with_soapy
def test_a_hackrf_capture_holds_nothing_of_the_beam_before():
    with soapy_bench(CLEAN, HACKRF, samples_ahead=0, queue_samples=2**17) as rig:
        transmitter, receiver, array = opened(rig)
        transmitter.play(waveform(0))
        before = receiver.capture(COUNT).samples.std()
        array.power(False)
        assert receiver.capture(COUNT).samples.std() < before / 10


@pytest.mark.slow
@pytest.mark.parametrize(("muted", "changes"), [(False, {}), (True, {"samples_ahead": 0})])
@with_soapy
def test_a_hackrf_has_the_new_waveform_on_the_air_when_play_returns(muted, changes):
    with soapy_bench(CLEAN | FEW_STALE, HACKRF, **changes) as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0))
        if muted:
            time.sleep(0.5)  # for the ring to fill
            transmitter.mute()
            assert not rig.server.rf_on
            time.sleep(0.6)
        transmitter.play(waveform(1))
        assert likeness(receiver.capture(COUNT), waveform(1)) > 0.99


@pytest.mark.parametrize("make", [BLADERF, LIMESDR], ids=["bladeRF", "LimeSDR"])
@with_soapy
def test_an_underflow_that_no_module_reports_is_told_by_the_clock(make):
    with (
        soapy_bench({"radio.sample_rate_hz": 521e3}, make, queue_samples=2**17) as rig,
        closing(registry.open_device(rig.settings, "transmitter")) as transmitter,
    ):
        transmitter.play(waveform(0))
        write, stalls_s = Stream.write, [0.6]

        def write_and_stall(*arguments, **keywords):
            count = write(*arguments, **keywords)
            if stalls_s:
                time.sleep(stalls_s[0])
                stalls_s.clear()
            return count

        Stream.write = write_and_stall  # this process is the test's own
        eventually(lambda: not stalls_s)
        with pytest.raises(DeviceError, match=r"ran out of samples \(underflow\)"):
            transmitter.play(waveform(0))


@with_soapy
def test_a_baseband_front_end_is_tuned_to_0():
    baseband = {"transmitter.lo_hz": 0, "receiver.lo_hz": 0}
    with soapy_bench(CLEAN | baseband, lowest_hz=0) as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0))
        assert likeness(receiver.capture(COUNT), waveform(0)) > 0.99
        assert not rig.settings.unit_slips()


@with_soapy
def test_an_x310_is_told_the_master_clock_that_reaches_the_rate():
    with soapy_bench({}, X310) as rig:
        with pytest.raises(InputError, match=r"master_clock_rate=184\.32e6 in the uri of an X310"):
            registry.open_device(rig.settings, "receiver")
        uri = f"{rig.settings.receiver.uri},master_clock_rate=184.32e6"
        mended = {"receiver": rig.settings.receiver.model_copy(update={"uri": uri})}
        with closing(
            registry.open_device(rig.settings.model_copy(update=mended), "receiver")
        ) as it:
            assert it.describe()["sample_rate_hz"] == 3.84e6


@with_soapy
def test_the_doctor_names_uhds_cure_for_overflows():
    with soapy_bench() as rig:
        rig.listener.trouble = Trouble("overflow", times=99)
        found = registry.diagnose(rig.settings, "receiver")
        assert any("num_recv_frames=256" in each.detail for each in found)


LIME = CLEAN | TWO_CHAINS | FEW_STALE | {"transmitter.options": {"allow_underflows": True}}


@pytest.mark.parametrize("overrides", [{}, ONE_DEVICE], ids=["two radios", "one"])
@with_soapy
def test_a_limesdr_calibrates_at_the_gain_that_it_sends_with(overrides):
    with soapy_bench(LIME | overrides, LIMESDR) as rig:
        transmitter, _, _ = opened(rig)
        assert not rig.server.rf_on
        transmitter.play(waveform(0))
        assert rig.sender.calibrated_at_db[TX] == rig.settings.transmitter.gain_db


@with_soapy
def test_a_limesdr_does_not_queue_a_second_of_the_old_waveform():
    with soapy_bench(LIME, LIMESDR) as rig:
        transmitter, _, _ = opened(rig)
        transmitter.play(waveform(0))
        rig.sender.sending.listen(True)  # the queue stands still, and fills
        time.sleep(0.8)
        assert 0.05 < rig.sender.sending.queued_samples / 3.84e6 <= 0.1
        rig.sender.sending.listen(False)


@with_soapy
def test_a_limesdr_keeps_the_phase_between_its_chains():
    with soapy_bench(LIME, LIMESDR, driver_key="FT601") as rig:
        transmitter, receiver, _ = opened(rig)
        transmitter.play(waveform(0)[[0, 0]])
        for _ in range(3):
            assert abs(np.angle(np.vdot(*receiver.capture(COUNT).samples))) < 0.02


@pytest.mark.parametrize("mixes_chains", [False, True])
@with_soapy
def test_a_b210_cannot_send_on_two_chains_and_receive_on_one(mixes_chains):
    overrides = TWO_CHAINS | ONE_DEVICE | {"receiver.chains": 1}
    with soapy_bench(overrides, Make(mixes_chains=mixes_chains)) as rig:
        if mixes_chains:
            assert opened(rig)[1].capture(8).samples.shape == (1, 8)
            return
        with (
            closing(registry.open_device(rig.settings, "transmitter")),
            pytest.raises(InputError, match=r"receiver\.chains is 1, .* Set both to 2"),
        ):
            registry.open_device(rig.settings, "receiver")


@pytest.mark.slow
@with_soapy
def test_the_samples_stop_though_the_module_is_stuck_in_another_call():
    quick = {"device_timeout_s": 0.5, "link.watchdog_s": 1}
    with soapy_bench(CLEAN | quick) as rig:
        transmitter, _, _ = opened(rig)
        rig.emulation.devices.set_faults(hang="play", hang_after=0)
        with pytest.raises(DeviceError, match=r"play\(\) has not returned"):
            transmitter.play(waveform(0))
        assert rig.emulation.devices.pas_pinched_off
        eventually(lambda: not rig.sender.sending.has_samples)
        rig.emulation.devices.set_faults(hang=None)
        eventually(lambda: transmitter.make_safe() and rig.sender.loudest_db == 0)
