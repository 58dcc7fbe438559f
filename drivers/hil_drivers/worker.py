"""A thread that makes a device's calls, so that a call which hangs takes nobody with it."""

import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from hil_drivers.errors import DeviceError


class HungError(DeviceError):
    """A call into a driver has not returned in time. It may still be running."""


class Call:
    def __init__(self, name: str, limit_s: float, work: Callable[[], Any]) -> None:
        self._name, self._limit_s, self._work = name, limit_s, work
        self._began_s = time.monotonic()
        self.outcome: Future[Any] = Future()
        self._thread_id = 0

    def run(self) -> None:
        self._thread_id = threading.get_ident()
        try:
            self.outcome.set_result(self._work())
        except BaseException as error:
            self.outcome.set_exception(error)

    def cut_short(self, left_s: float) -> None:
        self._limit_s = min(self._limit_s, time.monotonic() - self._began_s + left_s)

    def wait(self) -> None:
        try:
            self.outcome.exception(max(self._began_s + self._limit_s - time.monotonic(), 0))
        except TimeoutError:
            raise HungError(
                f"{self._name} has not returned in {self._limit_s:.3g} s{self._place()}."
            ) from None

    def result(self) -> Any:
        self.wait()
        return self.outcome.result()

    def _place(self) -> str:
        """Name the innermost line that is not of the standard library's own waiting."""
        frame = sys._current_frames().get(self._thread_id)
        for line in reversed(traceback.extract_stack(frame) if frame else []):
            if Path(line.filename).parent != Path(threading.__file__).parent:
                return f" (it is in {line.name}, at {line.filename}, line {line.lineno})"
        return ""


class Worker:
    """Runs calls in turn. Its thread ends when it is dropped, and never delays an exit."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        threading.Thread(target=_serve, args=(self._calls,), name="device", daemon=True).start()
        weakref.finalize(self, self._calls.put, None).atexit = False  # devices close at exit

    def start(self, name: str, limit_s: float, work: Callable[[], Any]) -> Call:
        self._calls.put(call := Call(name, limit_s, work))
        return call


def _serve(calls: SimpleQueue[Call | None]) -> None:
    while call := calls.get():
        call.run()
        del call  # its result may be a long capture
