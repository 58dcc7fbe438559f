"""A device that stops answering in the middle of a call."""

import threading

from hil_drivers.settings import Faults


class Hangs:
    """A call hangs for as long as the fault is set. Every other call is answered meanwhile."""

    def __init__(self, bench_lock: threading.RLock) -> None:
        self._changed = threading.Condition(bench_lock)  # waiting on it frees the bench
        self._call: str | None = None
        self._answers_left = 0

    def follow(self, faults: Faults) -> None:
        with self._changed:
            if faults.hang != self._call:
                self._call, self._answers_left = faults.hang, faults.hang_after
                self._changed.notify_all()

    def reach(self, call: str) -> None:
        if call == self._call:
            with self._changed:
                self._answers_left -= 1
                if self._answers_left < 0:
                    self._changed.wait_for(lambda: call != self._call)
