"""A device whose every call has a time limit, since any call into any driver may hang."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from hil_drivers.capabilities import Role
from hil_drivers.errors import DeviceError, HilError
from hil_drivers.settings import Hardware
from hil_drivers.worker import Call, HungError, Worker

_ON_THE_AIR = ("steer", "select", "play", "mute")
_TIMES_LONGER = {"open": 4, "diagnose": 4, "turn_to": 20}  # FPGA images load, and motors turn
_REMEDY = "Check the device. If it is only slow, raise device_timeout_s and link.patience_s."


def limit_s(hardware: Hardware, method: str, *arguments: Any) -> float:
    on_air_s, other_s = hardware.call_limits_s
    if method in _ON_THE_AIR or (method == "power" and not any(arguments)):
        return on_air_s
    if method == "capture" and arguments:
        return other_s + float(arguments[0]) / hardware.radio.sample_rate_hz
    return other_s * _TIMES_LONGER.get(method, 1)


class Watched:
    """Opens a device on a thread of its own, and makes every call to it there, one at a time.

    Once a call has hung, the device takes only the call that makes it safe. That one is tried
    from a second thread, and again after the hung call, should it ever return.
    """

    def __init__(self, hardware: Hardware, role: Role, open_device: Callable[[], Any]) -> None:
        self.on_failure: Callable[[DeviceError], str] = lambda _error: ""
        """Called when a call hangs or fails. It returns what to add to the error of a hang."""
        self._hardware, self._role, self._name = hardware, role, f"the {role.replace('_', ' ')}"
        self._grace_s = hardware.call_limits_s[0] / 5
        self._is_closed = False
        self._turn = threading.Lock()
        self._worker = Worker()
        self._hang: tuple[HungError, Call] | None = None
        self._rescue: Call | None = None
        name = f"opening {self._name}"
        self._last = self._worker.start(name, limit_s(hardware, "open"), open_device)
        try:
            self.device = self._last.result()
        except BaseException:
            self._last.outcome.add_done_callback(lambda it: it.exception() or it.result().close())
            raise

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.device, name)
        return partial(self._call_or_fail, name) if callable(found) else found

    def make_safe(self) -> bool:
        """Mute it or power it down, and tell whether that worked."""
        try:
            if not self._is_closed:
                self._call(*self._safe_call)
        except HilError:
            return False
        return True

    @property
    def _safe_call(self) -> tuple[Any, ...]:
        """A receiver has none, and a rotator stops when it is closed."""
        others = {"transmitter": ("mute",), "rotator": ("close",), "receiver": ()}
        return others.get(self._role, ("power", False))

    def _call_or_fail(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._call(method, *arguments, **keywords)
        except HungError as error:
            raise HungError(f"{error} {self.on_failure(error)}{_REMEDY}") from None
        except DeviceError as error:
            self.on_failure(error)
            raise

    def _call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        with self._turn:
            if not self._hang:
                with suppress(HungError):
                    self._wait()  # for a call that Ctrl-C left behind
            if self._hang and not self._hang[1].outcome.done():
                return self._while_hung(self._hang[0], method, *arguments, *keywords.values())
            self._hang = None
            self._last = self._start(self._worker, method, *arguments, **keywords)
            self._wait()
            result = self._last.result()
            self._is_closed |= method == "close"
            return result

    def _start(self, worker: Worker, method: str, /, *arguments: Any, **keywords: Any) -> Call:
        work = partial(getattr(self.device, method), *arguments, **keywords)
        limit = limit_s(self._hardware, method, *arguments, *keywords.values())
        return worker.start(f"{self._name}'s {method}()", limit, work)

    def _wait(self) -> None:
        try:
            self._last.wait()
        except HungError as error:
            safe = self._safe_call
            self._hang = error, self._start(self._worker, *safe) if safe else self._last
            raise
        except BaseException:
            self._last.cut_short(self._grace_s)
            raise

    def _while_hung(self, hang: HungError, method: str, *arguments: Any) -> None:
        if method == "close":  # freeing a device under a running call could crash the process
            self._start(self._worker, "close")
            with suppress(HilError):  # the error of the hang has told of it
                self._make_safe_meanwhile()
        elif method in self._safe_call[:1] and not any(arguments):
            self._make_safe_meanwhile()
        else:
            raise HungError(*hang.args)

    def _make_safe_meanwhile(self) -> None:
        if not self._safe_call:
            return
        if not self._rescue or self._rescue.outcome.done():  # never a pile of hung threads
            self._rescue = self._start(Worker(), *self._safe_call)
            self._rescue.cut_short(self._grace_s)
        self._rescue.result()
