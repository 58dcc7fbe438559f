"""SoapySDR has no cyclic buffer, so a thread writes the waveform over and over."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from hil_drivers.errors import DeviceError
from hil_drivers.soapy.backlog import Backlog
from hil_drivers.soapy.library import Status
from hil_drivers.soapy.modules import Module
from hil_drivers.soapy.stream import Samples, Stream

_WRITE_S = 0.02  # of samples in one write: a busy thread can hold the GIL for 5 ms a call
_PATIENCE_S = 0.1  # of one write, so that the thread can be stopped
_GAPS = (Status.UNDERFLOW, Status.CORRUPTION, Status.TIME_ERROR)
_MOST_REPORTS = 64


class Feeder:
    """Keeps a transmit stream full, and knows when what it wrote will have left."""

    def __init__(self, stream: Stream, module: Module, rate_hz: float, timeout_s: float) -> None:
        self.is_watched = False
        """Whether a receiver in this process takes the underflows, and captures again."""
        self._stream, self._rate_hz, self._timeout_s = stream, rate_hz, timeout_s
        self._chunk = math.ceil(_WRITE_S * rate_hz)
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._loop: Samples | None = None
        self._loop_starts_s: float | None = None
        self._module, self._backlog = module, Backlog()
        self._underflows = 0
        self._reported_until_s = 0.0
        self._has_reports = module.reports_underflows
        self._failure: Exception | None = None

    def play(self, samples: Samples) -> None:
        """Return once the waveform before has left the queue."""
        period = samples.shape[1]
        with self._changed:  # with a chunk more, a write may begin anywhere in the period
            self._loop = samples.take(np.arange(period + self._chunk) % period, axis=1)
            self._loop_starts_s = None
        if self._thread is None:
            self._failure = None
            self._stream.start()
            self._thread = threading.Thread(target=self._run, name="soapy feeder", daemon=True)
            self._thread.start()
        self._wait_for(lambda: self._loop_starts_s is not None)
        self.check()
        on_air_s = (self._loop_starts_s or 0) + self._module.samples_ahead / self._rate_hz
        time.sleep(max(on_air_s - time.monotonic(), 0))

    def check(self) -> None:
        """Raise whatever ended the thread."""
        if self._failure:
            raise self._failure

    def take_underflows(self) -> int:
        """Count the gaps up to now, once the device has been asked about them, and start anew."""
        now_s = time.monotonic()
        self._wait_for(lambda: self._reported_until_s > now_s)
        self.check()
        with self._changed:
            count, self._underflows = self._underflows, 0
        return count

    def forget_underflows(self) -> None:
        with self._changed:
            self._underflows = 0

    def stop(self) -> None:
        with self._changed:
            loop, self._loop = self._loop, None
            self._changed.notify_all()
        thread = self._thread
        if thread is None:
            return
        thread.join()
        self._thread = None
        try:
            if loop is not None and not self._failure:  # a burst left open ends in an underflow
                self._stream.write(np.zeros_like(loop[:, :1]), _PATIENCE_S, last=True)
        finally:
            self._failure = None
            self._stream.stop()
        if self._module.keeps_queue:
            self._stream.close()
            self._backlog.clear()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._failure or self._loop is None)

    def _run(self) -> None:
        try:
            self._feed()
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _feed(self) -> None:
        playing, position, took_s = None, 0, time.monotonic()
        while (loop := self._loop) is not None:
            if loop is not playing:
                playing, position = loop, 0
            began_s = time.monotonic()
            count = self._stream.write(loop[:, position : position + self._chunk], _PATIENCE_S)
            now_s = time.monotonic()
            if count > 0:
                position, took_s = (position + count) % (loop.shape[1] - self._chunk), now_s
            elif count not in (0, Status.TIMEOUT, Status.UNDERFLOW):
                raise self._stream.failure(count, "refused samples")
            elif now_s - took_s > self._timeout_s:
                raise self._timed_out()
            gaps = (count == Status.UNDERFLOW) + self._reported_gaps()
            with self._changed:
                # A write can tell only of the gaps that came before it began.
                self._reported_until_s = now_s if self._has_reports else began_s
                if count > 0:
                    starts_s, is_late = self._backlog.add(began_s, now_s, count / self._rate_hz)
                    gaps += is_late and not self._module.reports_underflows
                    if self._loop_starts_s is None and loop is self._loop:
                        self._loop_starts_s = starts_s
                self._underflows += gaps
                self._changed.notify_all()

    def _reported_gaps(self) -> int:
        gaps = 0
        for _ in range(_MOST_REPORTS if self._has_reports else 0):
            status = self._stream.status()
            self._has_reports = status != Status.NOT_SUPPORTED
            if status and status not in _GAPS:
                break
            gaps += status in _GAPS
        return gaps

    def _timed_out(self) -> DeviceError:
        return self._stream.failure(Status.TIMEOUT, f"took no samples for {self._timeout_s:g} s")
