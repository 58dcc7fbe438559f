"""Any call into any driver may hang. RF goes off all the same, and the error names the call."""

import threading
from contextlib import ExitStack, closing, suppress

import pytest

from hil import open_bench
from hil.errors import DeviceError
from hil.link import LinkServer
from hil.link.messages import Hello, Mute, SoundBeam
from hil.settings.bench import load_settings
from hil.station.transmitter import controlling
from hil_drivers import registry
from link.hanging import Lab
from running import eventually, refusal

QUICK = {"device_timeout_s": 0.05, "link.watchdog_s": 0.6, "link.patience_s": 3}
ON_AIR = ["array.steer", "array.select", "transmitter.play", "transmitter.mute"]
ON_AIR += ["receiver.capture", "receive_array.steer"]
OFF_AIR = ["array.power", "array.close", "transmitter.close", "receiver.close"]
OFF_AIR += ["receive_array.power", "receive_array.close", "rotator.close"]


def settings_for(call):
    settings = {**QUICK, "backend": "real", "sweep": "stepped", "array.elements": 4}
    settings |= {"array.beams": 4} if call == "array.select" else {}
    roles = ["array", "transmitter", "receiver", "rotator"]
    if call.startswith("receive_array"):
        roles.append("receive_array")
        settings["receive_array.elements"] = 4
    for role in roles:
        settings |= {f"{role}.driver": "link.hanging:Device", f"{role}.options": {"role": role}}
    return settings


def named(call):
    role, method = call.split(".")
    return rf"the {role.replace('_', ' ')}'s {method}\(\) has not returned.*hanging.py, line"


@pytest.fixture
def lab():
    yield lambda call, on_air: Lab(load_settings("emulated", settings_for(call)), call, on_air)
    Lab.present.released.set()


def serve(stack, overrides):
    """Start `hil tx` as a second host would, and return its address."""
    settings = load_settings("emulated", overrides | {"link.bind": "127.0.0.1:*"})
    server, stop = stack.enter_context(closing(LinkServer(settings.link))), threading.Event()
    devices = registry.open_transmit_devices(settings)
    controller = stack.enter_context(controlling(settings, devices))
    thread = threading.Thread(target=server.serve, args=(controller, stop))
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)
    return server.address


def run(stack, call, hosts):
    overrides = settings_for(call)
    if hosts == 2:
        overrides["link.connect"] = serve(stack, overrides)
    bench = stack.enter_context(open_bench("emulated", overrides=overrides))
    bench.turn_to(0)
    bench.align()


@pytest.mark.parametrize("hosts", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("call", ON_AIR)
def test_a_call_that_hangs_on_the_air_takes_rf_off_before_anything_closes(lab, call, hosts):
    devices = lab(call, on_air=True)
    with suppress(DeviceError), ExitStack() as stack:  # a hung mute fails the closing too
        with pytest.raises(DeviceError, match=named(call)):
            run(stack, call, hosts)
        assert devices.hung.is_set() and not devices.is_radiating


@pytest.mark.slow
@pytest.mark.parametrize("hosts", [1, 2])
@pytest.mark.parametrize("call", OFF_AIR)
def test_any_other_call_that_hangs_is_named_and_leaves_rf_off(lab, call, hosts):
    devices = lab(call, on_air=False)
    with pytest.raises(DeviceError, match=named(call)), ExitStack() as stack:
        run(stack, call, hosts)
    assert not devices.bench.rf_on


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        ("array.load_sequence", [[[[0] * 4] * 2]]),
        ("array.describe", []),
        ("transmitter.describe", []),
        ("receiver.describe", []),
        ("receiver.set_gain", [20]),
        ("rotator.angle_deg", []),
        ("rotator.turn_to", [10]),
    ],
)
def test_the_calls_that_no_plain_alignment_makes_are_limited_too(lab, call, arguments):
    lab(call, on_air=False)
    role, method = call.split(".")
    settings = load_settings("emulated", settings_for(call))
    hasty = settings.link.model_copy(update={"patience_s": 0.03 if method == "turn_to" else 0.4})
    device = registry.open_device(settings.model_copy(update={"link": hasty}), role)
    with closing(device), pytest.raises(DeviceError, match=named(call)):
        getattr(device, method)(*arguments)


def test_a_device_that_hangs_as_it_opens_is_named_by_the_doctor_too(lab):
    lab("receiver.open", on_air=False)
    settings = load_settings("emulated", settings_for("") | {"link.patience_s": 0.05})
    with pytest.raises(DeviceError, match="opening the receiver has not returned"):
        registry.open_receive_devices(settings)
    (finding,) = registry.diagnose(settings, "receiver")
    assert finding.status == "problem" and "has not returned" in finding.detail


def test_a_play_that_returns_late_does_not_leave_the_radio_on(lab):
    devices = lab("transmitter.play", on_air=False)
    sending = registry.open_transmit_devices(load_settings("emulated", settings_for("")))
    played = threading.Event()
    devices.bench.transmitter.dac.on_play = played.set
    with closing(sending.array), closing(sending.radio):
        with pytest.raises(DeviceError, match="play"):
            sending.radio.play([[0.5] * 8] * 2)
        devices.released.set()
        assert played.wait(20)
        eventually(lambda: sending.radio.make_safe() and not devices.bench.rf_on)


@pytest.mark.parametrize("call", ["steer", "play", "capture"])
def test_the_emulators_hang_ends_a_run_and_the_next_one_works_once_it_is_cleared(call):
    faults = {"emulator.faults.hang": call, "array.elements": 4}
    with open_bench("emulated-stepped", overrides=QUICK | faults) as bench:
        devices = bench.emulation.devices
        with pytest.raises(DeviceError, match=rf"{call}\(\) has not returned"):
            bench.align()
        assert not devices.rf_on or devices.pas_pinched_off
        devices.set_faults(hang=None)

        def aligns():
            with suppress(DeviceError):
                return bench.align()

        eventually(aligns)


@pytest.mark.parametrize("end", ["transmitter", "receiver"])
def test_rf_is_switched_off_from_another_thread_and_stays_off(station, end):
    transmitter = station()
    client, devices = transmitter.client(), transmitter.devices
    switch = transmitter.controller if end == "transmitter" else client
    hello, errors = Hello(settings=transmitter.settings.shared()), []

    def sweep():
        try:
            client.send(hello)
            for turn in range(10**6):
                client.send(SoundBeam(beam=[[turn % 64] * 16] * 2))
        except DeviceError as error:
            errors.append(str(error))

    thread = threading.Thread(target=sweep)
    thread.start()
    eventually(lambda: len(transmitter.executed) > 5)
    switch.inhibit()
    assert not devices.rf_on and devices.pas_pinched_off
    thread.join()
    assert "switched off" in errors[0]
    with pytest.raises(DeviceError, match="switched off"):
        client.send(hello)
    assert devices.pas_pinched_off
    switch.permit()
    client.send(hello)
    client.send(SoundBeam(beam=[[0] * 16] * 2))
    assert devices.rf_on


def test_a_run_that_was_cut_off_for_a_moment_does_not_end_as_whole(station):
    transmitter = station()
    client = transmitter.client()
    client.send(Hello(settings=transmitter.settings.shared()))
    transmitter.controller.inhibit()
    transmitter.controller.permit()
    with pytest.raises(DeviceError, match="switched off"):
        client.send(Mute())


@pytest.mark.slow
def test_the_command_ends_with_the_users_line_though_its_thread_never_does(tmp_path):
    (tmp_path / "lab.py").write_text(
        "import time\n"
        "class Device:\n"
        "    def steer(self, codes): time.sleep(300)\n"
        "    def capture(self, count): return [[0j] * count] * 2\n"
        "    def power(self, on): print('power', on, file=open('calls', 'a'))\n"
        "    def mute(self, *_): pass\n"
        "    play = close = mute\n"
    )
    roles = ("array", "transmitter", "receiver")
    sections = "".join(f'[{role}]\ndriver = "lab.py:Device"\n' for role in roles)
    (tmp_path / "lab.toml").write_text(f"format = 1\n{sections}")
    message = refusal("align", "lab.toml", status=1, cwd=tmp_path, timeout=60)
    assert "steer() has not returned in 5 s" in message and "lab.py, line 3" in message
    assert (tmp_path / "calls").read_text().splitlines()[:2] == ["power True", "power False"]
