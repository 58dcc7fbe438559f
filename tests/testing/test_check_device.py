"""`check_device` passes our own drivers, and finds each usual mistake in anyone's."""

from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import pytest

from hil.errors import InputError
from hil.settings.bench import load_settings
from hil.testing import CheckError, check_device
from hil_drivers import registry
from hil_drivers.emulator import BenchServer, EmulatedBench
from hil_drivers.settings import Faults
from soapy_benches import SERIAL_ARRAY, soapy_bench, with_soapy

SMALL = {"array.elements": 4}


def check_all(settings, driver_of, stand_ins=None):
    """Check each radio and array alone, and each radio again with the other end listening."""
    for role in settings.array_roles:
        check_device(driver_of(role), role, bench=settings)
    with ExitStack() as stack:
        for role in settings.array_roles:
            array = registry.open_device(settings, role, stand_ins)
            stack.enter_context(closing(array)).power(True)
            array.steer(np.zeros(settings.capabilities.arrays[0].code_shape, np.int64))
        for role, other in (("transmitter", "receiver"), ("receiver", "transmitter")):
            with closing(registry.open_device(settings, other, stand_ins)) as partner:
                check_device(driver_of(role), role, bench=settings, **{other: partner})


def in_process(settings):
    bench = EmulatedBench(settings, Faults())
    check_all(settings, bench.driver, bench.driver)
    check_device(bench.rotator, "rotator")


def through_pyadi(settings):
    with BenchServer(EmulatedBench(settings, Faults())) as server:
        settings = server.addressed(settings)
        check_all(settings, settings.driver_name)
        check_device("rotator", "rotator", bench=settings)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [in_process, through_pyadi])
@pytest.mark.parametrize(("profile", "overrides"), [("emulated", SMALL), ("emulated-phaser", {})])
def test_our_adi_drivers_and_the_rotator_keep_the_contract(adi, backend, profile, overrides):
    backend(load_settings(profile, overrides))


@pytest.mark.slow
@pytest.mark.parametrize("polarizations", [1, 2])
@with_soapy
def test_soapy_and_the_serial_example_keep_the_contract(polarizations):
    overrides = {"array.polarizations": polarizations, "emulator.angle_deg": 0}
    with soapy_bench(overrides | {"emulator.snr_db": 30}) as rig:
        assert rig.settings.driver_name("array") == SERIAL_ARRAY
        check_all(rig.settings, rig.settings.driver_name)


class Array:
    def steer(self, codes):
        pass

    def power(self, on):
        pass

    def close(self):
        pass


class Radio:
    """Hears itself, `lag` calls late."""

    def __init__(self, lag=0):
        self.rng, self.lag = np.random.default_rng(0), lag
        self.sent = np.zeros((2, 1))
        self.history = [self.sent] * lag

    def play(self, samples):
        self.sent = samples.copy()

    def mute(self):
        self.sent = np.zeros((2, 1))

    def capture(self, count):
        self.history.append(self.sent)
        heard = self.history[-1 - self.lag]
        noise = 0.01 * self.rng.standard_normal((2, 2 * count)).view(complex)
        return heard.take(np.arange(count), axis=1, mode="wrap") + noise

    def close(self):
        pass


class Rotator:
    at = 5.0

    def turn_to(self, angle_deg):
        self.at = angle_deg
        return self.at

    def angle_deg(self):
        return self.at

    def close(self):
        pass


def but(kind, **methods):
    return type(kind.__name__, (kind,), methods)


def capturing(change):
    return but(Radio, capture=lambda self, count: change(Radio.capture(self, count)))


def into_one_buffer(self, count):
    buffer = vars(self).setdefault("buffer", np.zeros((2, 2**15), complex))[:, :count]
    buffer[:] = Radio.capture(self, count)
    return buffer


def overlapping(self, count):
    self.stream = np.hstack([vars(self).get("stream", [[], []]), Radio.capture(self, count)])
    return self.stream[:, -count - 500 :][:, :count]


def once(self, *_arguments):
    assert not vars(self).setdefault("was_called", False), "busy"
    self.was_called = True


def turn_by(self, angle_deg):
    self.at += angle_deg
    return self.at


async def awaited(self, codes):
    pass


def with_one_port():
    taken = []
    return but(Array, __init__=lambda self: taken.append(1 / (not taken)))


@pytest.mark.parametrize(
    ("device", "role", "problem"),
    [
        (but(Array, power=None), None, "has no power method"),
        (but(Array, close=None), None, "has no close method"),
        (but(Array, steer=awaited), None, "is async"),
        (but(Array, steer=lambda self, codes: codes.fill(1)), None, "changes the array"),
        (but(Array, steer=lambda self, codes: bytes(codes[2])), None, r"shape \(2, 16\).*line \d+"),
        (but(Array, steer=lambda self, codes: np.arange(32)[codes]), None, "63|out of bounds"),
        (but(Array, steer=None, select=Array.steer), None, "array.codebook"),
        (but(Array, steer=once), None, r"steer\(\) cannot be repeated"),
        (but(Array, close=once), None, r"close\(\) cannot be repeated"),
        (with_one_port(), None, "cannot be opened again"),
        (but(Array, describe=lambda self: "fine"), None, "return a dict"),
        (but(Array, diagnose=lambda self: [("supply", "good", "")]), None, "statuses ok"),
        (
            but(Radio, play=lambda self, samples: samples.fill(0)),
            "transmitter",
            "changes the array",
        ),
        (capturing(np.transpose), "receiver", r"shape \(4096, 2\).*transposing"),
        (capturing(lambda samples: samples[0]), "receiver", "receiver.chains = 1"),
        (capturing(lambda samples: samples[:, :8192]), "receiver", "may be partial"),
        (capturing(np.real), "receiver", "float64 samples"),
        (capturing(lambda samples: None), "receiver", "returned NoneType"),
        (capturing(lambda samples: samples * np.nan), "receiver", "NaN"),
        (capturing(lambda samples: samples * 2048), "receiver", "full scale"),
        (capturing(lambda samples: samples * [[1], [0]]), "receiver", "chain 1 is"),
        (capturing(lambda samples: samples[[0, 0]]), "receiver", "same samples"),
        (but(Radio, capture=into_one_buffer), "receiver", "reuses its buffer"),
        (but(Radio, capture=overlapping), "receiver", "is stale"),
        (but(Radio, set_gain=lambda self, gain_db: None), "receiver", "as a number"),
        (but(Rotator, turn_to=turn_by), None, "not by it"),
        (but(Rotator, turn_to=lambda self, angle_deg: angle_deg), None, "then gave 5"),
        (but(Rotator, angle_deg=lambda self: "5"), None, "as a number"),
    ],
)
def test_each_mistake_is_named_and_nothing_else(device, role, problem):
    with pytest.raises(CheckError, match=problem) as caught:
        check_device(device, role)
    assert len(caught.value.problems) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "other"), [("receiver", "transmitter"), ("transmitter", "receiver")]
)
def test_late_samples_are_found_over_the_air(role, other):
    def check(radio):
        check_device(lambda: radio, role, **{other: radio})

    check(Radio())
    with pytest.raises(CheckError, match=r"first capture after play\(\)"):
        check(Radio(lag=2))
    with pytest.raises(CheckError, match=r"after mute\(\) still held the tone"):
        check(but(Radio, mute=lambda self: None)())


def test_sound_devices_pass_with_the_shapes_of_their_bench():
    seen = []
    check_device(Rotator)
    check_device(Radio, "receiver", lag=1)
    stored = but(Array, steer=None, select=lambda self, index: seen.append(index))
    check_device(stored, overrides={"array.beams": 64, "array.driver": "lab.py:Array"})
    assert (min(seen), max(seen)) == (0, 63)
    with pytest.raises(CheckError, match="no load_sequence method"):
        check_device(Array, bench="emulated")


def test_a_failed_check_leaves_the_array_off_and_closed():
    calls = []
    methods = {"power": lambda self, on: calls.append(on), "close": lambda self: calls.append("x")}
    with pytest.raises(CheckError, match="ZeroDivisionError"):
        check_device(but(Array, steer=lambda self, codes: 1 / 0, **methods))
    assert calls[-4:] == [True, False, "x", "x"]


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (partial(check_device, Array()), "give the class"),
        (partial(check_device, Radio), "give its role"),
        (partial(check_device, "soapy", "receiver"), "its address"),
    ],
)
def test_a_wrong_call_says_what_to_give(check, message):
    with pytest.raises(InputError, match=message):
        check()
