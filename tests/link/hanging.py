"""A user's own devices, which hand each call to an emulated bench unless it is to hang."""

import threading

from hil_drivers.emulator import EmulatedBench
from hil_drivers.settings import Faults


class Lab:
    """From the first time that `call` is made with RF on, if `on_air`, it never returns."""

    present = None

    def __init__(self, settings, call, on_air):
        self.bench = EmulatedBench(settings, Faults())
        self.call, self.waits_for_rf = call, on_air
        self.hung, self.released = threading.Event(), threading.Event()
        Lab.present = self

    @property
    def is_radiating(self):
        return self.bench.rf_on and not self.bench.pas_pinched_off

    def reach(self, call):
        if call == self.call and (self.hung.is_set() or self.is_radiating or not self.waits_for_rf):
            self.hung.set()
            self.released.wait()


class Device:
    def __init__(self, role):
        self._lab, self._role = Lab.present, role
        bench = self._lab.bench
        self._lab.reach(f"{role}.open")
        self._own = bench.rotator() if role == "rotator" else bench.open_device(role)

    def __getattr__(self, method):
        own = getattr(self._own, method)

        def call(*arguments):
            self._lab.reach(f"{self._role}.{method}")
            return own(*arguments)

        return call
