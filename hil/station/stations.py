"""The two stations of a bench: their devices, the link between them, and RF kept safe."""

import atexit
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from typing import Any, TypeVar

from hil.errors import HilError, InputError, LinkError, NoSyncError, RunError, StoppedError
from hil.link import LinkClient, OlderTransmitterError, SessionLostError
from hil.settings.bench import BenchSettings
from hil.station.air import LiveAir, Spent
from hil.station.readback import read_back
from hil.station.transmitter import SoundingController, controlling, serving_in_thread
from hil_drivers.capabilities import End, Role
from hil_drivers.emulator import EmulatedBench
from hil_drivers.interfaces import ReceiveDevices, Rotator, TransmitDevices
from hil_drivers.registry import open_receive_devices, open_rotator, open_transmit_devices

Result = TypeVar("Result")
_SESSION_RETRIES = 3


class Stations:
    """The receiving one, with the transmitting one in a thread or at `link.connect`."""

    def __init__(self, settings: BenchSettings, emulated: EmulatedBench | None) -> None:
        self._settings, self._emulated = settings, emulated
        self._devices: dict[Role, object] = {}
        self._rf_switches: list[SoundingController | LinkClient] = []
        with ExitStack() as stack:
            self.air = self._connect(stack)
            self._stack: ExitStack | None = stack.pop_all()
        atexit.register(self.close)

    def close(self) -> None:
        stack, self._stack = self._stack, None
        if stack:
            atexit.unregister(self.close)
            stack.close()

    def stop(self) -> None:
        self.air.stopping.set()
        for switch in self._rf_switches:
            switch.inhibit()

    def run(self, work: Callable[[], Result]) -> Result:
        """Do work on the air. However it ends, RF is off."""
        self.air.stopping.clear()
        for switch in self._rf_switches:
            switch.permit()
        try:
            return self._on_air(work)
        except RunError:
            if not self.air.stopping.is_set():
                raise
            self.air.spent = Spent()
            raise StoppedError("the run was stopped.") from None

    def readback(self) -> dict[str, Any]:
        return read_back(self._settings, self._emulated, self._devices)

    def _on_air(self, work: Callable[[], Result]) -> Result:
        """Start over when the transmitter was not there throughout: its phase and beam are gone."""
        self._open_stack()
        for _ in range(_SESSION_RETRIES):
            with suppress(SessionLostError):
                return self._muted_on_failure(work)
        return self._muted_on_failure(work)

    def _muted_on_failure(self, work: Callable[[], Result]) -> Result:
        try:
            return work()
        except OlderTransmitterError:
            self.air.end()
            raise
        except LinkError:
            raise  # there is no one to tell; the transmitter's watchdog acts
        except NoSyncError:
            self.air.end()  # raises in turn if the silence was the transmitter's absence
            raise
        except Exception:
            with suppress(HilError):
                self.air.end()
            raise

    def _connect(self, stack: ExitStack) -> LiveAir:
        settings, link, emulated = self._settings, self._settings.link, self._emulated
        mirror: SoundingController | None = None
        if emulated or not link.connect:
            sending = emulated.transmit_devices() if emulated else open_transmit_devices(settings)
            controller = stack.enter_context(controlling(settings, sending))
            self._note_devices("transmitter", sending)
            self._rf_switches.append(controller)
            if link.connect:
                mirror = controller
            else:
                address = stack.enter_context(serving_in_thread(settings, controller))
                link = link.model_copy(update={"connect": address, "keys": None})
        receiving = emulated.receive_devices() if emulated else open_receive_devices(settings)
        if receiving.array:
            stack.callback(receiving.array.close)
        stack.callback(receiving.radio.close)
        self._note_devices("receiver", receiving)
        client = LinkClient(link, is_in_process=not settings.link.connect)
        if settings.link.connect:
            self._rf_switches.append(client)
        stack.callback(self._rf_switches.clear)
        return LiveAir(settings, stack.enter_context(closing(client)), receiving, mirror)

    def _note_devices(self, end: End, devices: TransmitDevices | ReceiveDevices) -> None:
        self._devices[end] = devices.radio
        if role := self._settings.array_at(end):
            self._devices[role] = devices.array

    @cached_property
    def rotator(self) -> Rotator:
        stack = self._open_stack()
        if self._emulated:
            return stack.enter_context(closing(self._emulated.rotator()))
        return stack.enter_context(closing(open_rotator(self._settings)))

    def _open_stack(self) -> ExitStack:
        if self._stack is None:
            raise InputError("this bench is closed; use it inside its `with` block.")
        return self._stack
