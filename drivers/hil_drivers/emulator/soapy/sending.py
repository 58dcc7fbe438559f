"""A radio's transmit queue.

It empties on the host's clock, as a real one does, except while a receiver listens. Then it moves
with the receiver's samples, so that a slow host causes no underflow that a test did not ask for.
"""

import threading
import time
from collections import deque

import numpy as np

from hil_drivers.emulator.air import Samples
from hil_drivers.emulator.soapy.make import Make
from hil_drivers.soapy.library import Status

MOST_A_WRITE = 16320  # eight packets; SoapyBladeRF and SoapyHackRF also take only so many
_STARVED_AFTER_S = 2.0
_GAP_SAMPLES = 701


class Sending:
    def __init__(self, make: Make) -> None:
        self.rate_hz = 1e6
        self.amplitudes = np.zeros((2, 1), np.float32)
        """Of each channel. The gain follows the queue, so it acts on what is in flight."""
        self.is_stalled = False
        self._make = make
        self._changed = threading.Condition()
        self._queue = _Queue()
        self._depth = make.queue_samples
        self._window = np.zeros((2, 0), np.complex64)
        self._window_first: int | None = None
        self._emptied_s = time.monotonic()
        self._is_heard = self._is_in_burst = self._is_held = False
        self.unreported_underflows = 0

    @property
    def has_samples(self) -> bool:
        with self._changed:
            self._empty()
            return not self._is_held and (self._is_in_burst or bool(self._queue.size))

    @property
    def queued_samples(self) -> int:
        return self._queue.size

    def set_up(self, arguments: dict[str, str]) -> None:
        name, unit = self._make.queue_argument or ("", 0)
        self._depth = unit * int(arguments[name]) if name in arguments else self._make.queue_samples
        if self._make.kept_samples:
            with self._changed:
                self._queue = _Queue()

    def start(self) -> None:
        with self._changed:
            self._empty()
            self._queue.lead_with_silence(self._make.samples_ahead)
            self._is_held = False

    def stop(self) -> None:
        """SoapyUHD does nothing to a transmit stream."""
        with self._changed:
            self._empty()
            self._is_held = bool(self._make.kept_samples)

    def write(self, samples: Samples, is_last: bool, timeout_s: float) -> int:
        deadline_s = time.monotonic() + timeout_s
        count = min(samples.shape[1], MOST_A_WRITE, self._depth // 2)
        room = self._depth + self._make.samples_ahead
        with self._changed:
            if self.unreported_underflows and self._make.reports == "write":
                self.unreported_underflows -= 1
                return Status.UNDERFLOW
            while (excess := self._empty() + count - room) > 0 or self.is_stalled:
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    return Status.TIMEOUT
                is_moving = not (self._is_heard or self.is_stalled)
                self._changed.wait(min(excess / self.rate_hz, left_s) if is_moving else left_s)
            self._queue.append(samples[:, :count])
            self._is_in_burst = not (is_last and count == samples.shape[1])
            self._changed.notify_all()
        return count

    def status(self) -> int:
        with self._changed:
            if self._make.reports != "status":
                return Status.NOT_SUPPORTED
            self.unreported_underflows, had = (
                max(self.unreported_underflows - 1, 0),
                self.unreported_underflows,
            )
            return Status.UNDERFLOW if had else Status.TIMEOUT

    def underflow(self) -> None:
        """Send silence for a while, and go on from where the queue was."""
        with self._changed:
            self._queue.lead_with_silence(_GAP_SAMPLES)
            self.unreported_underflows += 1

    def abandon(self) -> None:
        """Nobody will write any more."""
        with self._changed:
            self._is_in_burst = False
            self._changed.notify_all()

    def listen(self, is_heard: bool) -> None:
        with self._changed:
            self._empty()
            self._is_heard, self._window_first = is_heard, None
            self._changed.notify_all()

    def sent(self, first: int, count: int) -> Samples:
        """Give the air its samples. It asks for spans that overlap, and never goes back."""
        start = first if self._window_first is None else self._window_first
        parts = [] if self._window_first is None else [self._window]
        while (missing := first + count - start - sum(part.shape[1] for part in parts)) > 0:
            parts.append(self._take(missing))
        self._window, self._window_first = np.concatenate(parts, axis=1)[:, first - start :], first
        return self._window[:, :count]

    def _take(self, most: int) -> Samples:
        with self._changed:
            if not self._changed.wait_for(
                lambda: self._queue.size or self.is_stalled or not self._is_in_burst,
                _STARVED_AFTER_S,
            ):
                self.unreported_underflows += 1
            taken = self._queue.take(0 if self._is_held else most)
            self._changed.notify_all()
        return taken * self.amplitudes if taken.size else np.zeros((2, most), np.complex64)

    def _empty(self) -> int:
        """Catch up with the host's clock, and return what is left."""
        if not self._is_heard:
            gone = int((time.monotonic() - self._emptied_s) * self.rate_hz)
            self._emptied_s += gone / self.rate_hz
            while gone and self._queue.size and not self._is_held:
                gone -= self._queue.take(gone).shape[1]
        return self._queue.size


class _Queue:
    def __init__(self) -> None:
        self.size = 0
        self._parts: deque[Samples] = deque()

    def append(self, samples: Samples) -> None:
        self._parts.append(samples)
        self.size += samples.shape[1]

    def lead_with_silence(self, count: int) -> None:
        if count:
            self._parts.appendleft(np.zeros((2, count), np.complex64))
            self.size += count

    def take(self, most: int) -> Samples:
        """Return some of the oldest samples, and none only if there are none."""
        part = self._parts.popleft() if self._parts else np.zeros((2, 0), np.complex64)
        if part.shape[1] > most:
            self._parts.appendleft(part[:, most:])
        self.size -= min(part.shape[1], most)
        return part[:, :most]
