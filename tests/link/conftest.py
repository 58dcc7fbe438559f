import threading
from contextlib import ExitStack, closing

import pytest

from benches import dotted
from hil.link import LinkClient, LinkServer, LinkSettings
from hil.settings.bench import load_settings
from hil.station.transmitter import controlling
from hil_drivers.emulator import EmulatedBench


class Station:
    """`hil tx` in a thread: a real socket in front of the emulated devices."""

    def __init__(self, stack, **overrides):
        self.settings = load_settings("emulated", {"link.bind": "127.0.0.1:*", **dotted(overrides)})
        self.devices = EmulatedBench(self.settings, self.settings.emulator.faults)
        self.executed = []
        self._stack = stack
        self.controller = stack.enter_context(
            controlling(self.settings, self.devices.transmit_devices())
        )
        server = stack.enter_context(closing(LinkServer(self.settings.link)))
        self.address, stop = server.address, threading.Event()
        thread = threading.Thread(target=server.serve, args=(self, stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

    def execute(self, command):
        self.controller.execute(command)
        self.executed.append(command)

    def power_down(self):
        self.controller.power_down()

    def client(self, **link):
        settings = LinkSettings(**{"connect": self.address, "patience_s": 10, **link})
        return self._stack.enter_context(closing(LinkClient(settings)))


@pytest.fixture
def station():
    with ExitStack() as stack:
        yield lambda **overrides: Station(stack, **overrides)
