"""Rigs: an emulated bench with the drivers opened on it through either backend."""

from contextlib import ExitStack, suppress
from functools import cached_property

import numpy as np
import pytest

from hil_drivers.adi import open_receive_devices, open_transmit_devices
from hil_drivers.adi.pyadi import PyadiBackend
from hil_drivers.emulator import BenchServer, EmulatedBench, Paths
from hil_drivers.errors import DeviceError
from hil_drivers.rotator import open_rotator
from hil_drivers.settings import Faults, Hardware


class Rig:
    """Devices open on first use. `hardware` is the drivers' view, and may be changed till then."""

    def __init__(self, stack, backend, faults=None, response=None, radio_chains=2, **settings):
        elements = 8 if settings.get("board") == "phaser" else 4
        settings["array"] = {"elements": elements, **settings.get("array", {})}
        self.hardware = Hardware(**settings)
        self.bench = EmulatedBench(
            self.hardware, Faults(**faults or {}), response, radio_chains=radio_chains
        )
        self.server = None
        self._stack = stack
        if backend == "pyadi":
            self.server = stack.enter_context(BenchServer(self.bench))
            self.hardware = self.server.addressed(self.hardware)

    @cached_property
    def tx(self):
        opened = open_transmit_devices(self.hardware) if self.server else None
        return self._closing(opened or self.bench.transmit_devices())

    @cached_property
    def rx(self):
        opened = open_receive_devices(self.hardware) if self.server else None
        return self._closing(opened or self.bench.receive_devices())

    @cached_property
    def rotator(self):
        rotator = open_rotator(self.hardware.rotator) if self.server else self.bench.rotator()
        self._stack.callback(rotator.close)
        return rotator

    def backend(self, role):
        backend = PyadiBackend(self.hardware, role) if self.server else self.bench.backend(role)
        self._stack.callback(backend.close)
        return backend

    def scene(self, angle_deg=0.0, gains=((1, 0), (0, 1)), delay_s=0.0, snr_db=50, seed=0):
        """Set one path."""
        paths = Paths(np.array([angle_deg]), np.array([delay_s]), np.array([gains], complex))
        self.bench.set_scene(paths, snr_db, seed)

    def send_tone(self, row=0, cycles=0, count=256, amplitude=0.5):
        samples = np.zeros((2, count), np.complex64)
        samples[row] = amplitude * np.exp(2j * np.pi * cycles * np.arange(count) / count)
        if self.tx.array:
            self.tx.array.power(True)
        self.tx.radio.play(samples)

    def mean(self, count=1024):
        """Return the mean of each receive channel."""
        return self.rx.radio.capture(count).samples.mean(axis=1)

    def _closing(self, devices):
        for device in filter(None, (devices.array, devices.radio)):
            self._stack.callback(_close, device)
        return devices


def _close(device):
    with suppress(DeviceError):  # some tests leave the server broken
        device.close()


@pytest.fixture
def direct():
    with ExitStack() as stack:
        yield lambda **options: Rig(stack, "direct", **options)


@pytest.fixture
def served():
    """For clients that need no libiio."""
    with ExitStack() as stack:
        yield lambda **options: Rig(stack, "pyadi", **options)


@pytest.fixture
def networked(adi, served):
    return served


@pytest.fixture(params=["direct", "networked"])
def either(request):
    return request.getfixturevalue(request.param)
