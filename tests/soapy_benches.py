"""Emulated benches behind the real SoapySDR library. Use them only within `@with_soapy`."""

import functools
import os
import socket
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hil.errors import NoSyncError
from hil.settings.bench import load_settings
from hil.station.bench import Bench
from hil.station.emulation import Emulation
from hil_drivers import registry
from hil_drivers.emulator import Paths
from hil_drivers.emulator.serial_array import SerialArrayServer
from hil_drivers.emulator.soapy import Make, SoapyServer, build_module
from hil_drivers.errors import DeviceError
from isolation import isolated

SERIAL_ARRAY = f"{Path(__file__).parents[1] / 'examples' / 'serial_array.py'}:Array"
ONE_DEVICE = {"transmitter.uri": "driver=uhd,serial=1", "receiver.uri": "serial=1, driver=uhd"}
ONE_CLOCK = {"emulator.faults.tx_clock_ppm": 0, "emulator.faults.rx_clock_ppm": 0}
CLEAN = ONE_CLOCK | {"emulator.faults.phase_noise_linewidth_hz": 0, "emulator.faults.dc_offset": 0}
TWO_CHAINS = {"array.polarizations": 2}
FEW_STALE = {"receiver.options": {"stale_samples": 4096}}
PERIOD, COUNT = 1009, 12_000


@functools.cache
def module_folder():
    folder = tempfile.TemporaryDirectory()
    build_module(Path(folder.name))
    return folder


def with_soapy(test):
    """Run a test `isolated`, with the module built beforehand so that all tests share it."""

    @functools.wraps(test)
    def prepared(**arguments):
        try:
            module_folder()
        except DeviceError as error:
            pytest.skip(str(error))
        isolated(test)(**arguments)

    return prepared


def soapy_settings(overrides=None):
    return load_settings("emulated-soapy", {"array.driver": SERIAL_ARRAY, **(overrides or {})})


@contextmanager
def soapy_bench(overrides=None, like=None, **changes):
    """Yield the servers, and settings for the Soapy driver with the serial example as the array."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "this needs @with_soapy"
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = module_folder().name
    settings = soapy_settings(overrides)
    emulation = Emulation(settings)
    with ExitStack() as stack:
        make = replace(like or Make(), **changes)
        server = stack.enter_context(SoapyServer(emulation.devices, settings, make))
        array = stack.enter_context(SerialArrayServer(emulation.devices, settings))
        yield SimpleNamespace(
            settings=array.addressed(server.addressed(settings)),
            emulation=emulation,
            server=server,
            sender=server.radios["transmitter"],
            listener=server.radios["receiver"],
            stack=stack,
        )


def opened(rig):
    """Return both radios and the array, which is on a clean path at broadside."""
    path = Paths(np.zeros(1), np.zeros(1), np.eye(2, dtype=complex)[None])
    rig.emulation.devices.set_scene(path, full_scale_snr_db=30, seed=0)
    sending = registry.open_transmit_devices(rig.settings)
    receiver = registry.open_receive_devices(rig.settings).radio
    for device in (sending.array, sending.radio, receiver):
        rig.stack.callback(close_quietly, device)
    sending.array.power(True)
    return sending.radio, receiver, sending.array


def close_quietly(device):
    try:
        device.close()
    except DeviceError as error:
        assert "gone" in str(error)


def waveform(seed):
    return (0.5 * np.exp(2j * np.pi * np.random.default_rng(seed).random((2, PERIOD)))).astype("c8")


def likeness(capture, sent):
    """Of the chain that is least like its row of `sent`, repeated without a gap: 1 at best."""
    samples = capture.samples[:, : COUNT // PERIOD * PERIOD]
    folded = samples.reshape(len(samples), -1, PERIOD).mean(axis=1)
    peaks = np.abs(np.fft.ifft(np.fft.fft(folded) * np.fft.fft(sent[: len(folded)]).conj())).max(1)
    return min(peaks / (0.5 * PERIOD * np.sqrt(np.mean(np.abs(samples) ** 2, axis=1))))


def soapy_gains(overrides, trials):
    with soapy_bench(overrides) as rig, Bench(rig.settings) as bench:
        return _gains(bench, rig.emulation, trials)


def stand_in_gains(overrides, trials):
    """The same bench and channels, in this process."""
    with Bench(soapy_settings(overrides)) as bench:
        return _gains(bench, bench.emulation, trials)


def _gains(bench, emulation, trials):
    """An outage counts as 0."""
    gains = np.zeros(trials)
    for index in bench.trials(trials):
        emulation.start_trial(bench.settings.emulator.seed, index)
        with suppress(NoSyncError):
            outcome = bench.align()
            gains[index] = emulation.score(outcome.tx_pol, outcome.rx_pol).gain
    return gains
