"""A SoapySDR radio as a receiver."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from hil_drivers.errors import DeviceError, InputError
from hil_drivers.findings import Finding, attempt
from hil_drivers.interfaces import Capture
from hil_drivers.settings import Hardware
from hil_drivers.soapy.feeder import Feeder
from hil_drivers.soapy.library import Status
from hil_drivers.soapy.options import device_key
from hil_drivers.soapy.radio import FULL_SCALE, Radio
from hil_drivers.soapy.stream import Samples
from hil_drivers.soapy.transmitter import FEEDERS, UNDERFLOW_REMEDY

MAX_CAPTURE_SAMPLES = 2**25

_CLIPPED = 0.99  # a device's filters scale its converter's limit a little
_SETTLING_SAMPLES = 256  # of those filters, when a stream starts
_MOST_DROPPED_AT_ONCE = 2**14
_FIRST_LEAD_S, _LONGEST_LEAD_S = 0.005, 1.0
_UNDERFLOW_TRIES = 5
_TRIAL_S = 0.1
_CLOCK_WATCH_S = 0.002
_LOSSES = (Status.OVERFLOW, Status.CORRUPTION)
_LATE_STARTS = (Status.STREAM_ERROR, Status.TIME_ERROR)  # from SoapyUHD, and from the others


class _LateStartError(Exception):
    """The time at which the stream was to start had passed when the device heard of it."""


class SoapyReceiver(Radio):
    """Streams only during a capture, and drops whatever the stream before it left behind."""

    def __init__(self, hardware: Hardware) -> None:
        self._lead_s: float | None = None
        """How far ahead a stream is told to start; None on a device that can start at once."""
        self._has_timestamps = self._has_running_clock = False
        super().__init__(hardware, "receiver")

    def capture(self, count: int) -> Capture:
        """Return (chains, count) samples, all taken after this call began."""
        self._require_open()
        if not 1 <= count <= MAX_CAPTURE_SAMPLES:
            raise InputError(f"count is {count}; capture 1 to {MAX_CAPTURE_SAMPLES:,} samples.")
        samples = self._buffer(int(count))
        is_whole = self._receive_between_underflows(samples)
        parts = samples.view(np.float32)
        clipped = bool(max(parts.max(), -parts.min()) >= _CLIPPED)
        if self._hardware.inverts(self._end):
            np.conjugate(samples, out=samples)
        parts.clip(-1, FULL_SCALE, out=parts)
        return Capture(samples, clipped, overflowed=not is_whole)

    def set_gain(self, gain_db: float) -> float:
        """Set the nearest gain that the device has, and return it."""
        self._require_open()
        self._each("setGain", float(np.clip(gain_db, *self._gains_db)))
        return float(self._first("getGain"))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"timestamps": self._has_timestamps}

    def diagnose(self) -> Iterator[Finding]:
        yield from super().diagnose()
        yield attempt("receiver stream", self._try_the_stream)
        if not self._has_running_clock:
            unseen = "" if self._has_timestamps else " Samples lost without a report go unseen."
            yield Finding(
                "receiver timestamps",
                "note",
                "It cannot tell old samples from new, so every capture first drops "
                f"{self._options.stale_samples:,} (options.stale_samples).{unseen}",
            )

    def _try_the_stream(self) -> str:
        if self.capture(math.ceil(_TRIAL_S * self._rate_hz)).overflowed:
            raise DeviceError(
                f"It lost samples within {_TRIAL_S:g} s (overflow). Lower radio.sample_rate_hz, "
                "give it a faster port, or deepen its queue: on a USRP, add num_recv_frames=256 to "
                "the uri."
            )
        return f"{_TRIAL_S:g} s of samples came whole."

    def _prepare(self, stack: ExitStack) -> None:
        if self._first("hasGainMode"):  # gain control would level every beam
            self._each("setGainMode", False)
        self.set_gain(self._end.gain_db)
        if feeder := self._local_feeder():
            feeder.is_watched = True
            stack.callback(setattr, feeder, "is_watched", False)
        if self._device.control("hasHardwareTime", ""):
            self._try_the_clock()

    def _try_the_clock(self) -> None:
        """Find out how far the device's time can be trusted.

        UHD starts two channels only at a given time. A bladeRF stamps two channels with 0. A
        LimeSDR tells the time of the last packet that came, so newer stamps may still be old.
        """
        before_ns = self._now_ns()
        time.sleep(_CLOCK_WATCH_S)
        is_running = self._now_ns() > before_ns
        try:
            self._stream.start()
        except DeviceError:
            self._lead_s = _FIRST_LEAD_S
        else:
            self._stream.stop()
        buffer = self._buffer(_SETTLING_SAMPLES)
        while True:
            with suppress(_LateStartError), self._streaming():
                first_ns, second_ns = (self._read(buffer)[1] for _ in range(2))
                self._has_timestamps = None not in (first_ns, second_ns) and first_ns != second_ns
                self._has_running_clock = self._has_timestamps and is_running
                return

    def _local_feeder(self) -> Feeder | None:
        return FEEDERS.get(device_key(self._hardware.transmitter.uri))

    def _receive_between_underflows(self, samples: Samples) -> bool:
        """A gap in what was sent leaves no mark here, so ask the transmitter if it is at hand."""
        if (feeder := self._local_feeder()) is None:
            return self._receive(samples)
        for _ in range(_UNDERFLOW_TRIES):
            feeder.forget_underflows()
            is_whole = self._receive(samples)
            if not feeder.take_underflows():
                return is_whole
        raise DeviceError(
            f"the transmitter ran out of samples (underflow) in {_UNDERFLOW_TRIES} captures in a "
            f"row. {UNDERFLOW_REMEDY}"
        )

    def _receive(self, samples: Samples) -> bool:
        """Fill `samples`, and tell whether none was lost among them."""
        if not self._has_timestamps:
            self._stream.close()  # SoapyHackRF would start again with buffers of the last stream
        while True:
            with suppress(_LateStartError), self._streaming():
                self._drop_stale()
                return self._fill(samples)

    @contextmanager
    def _streaming(self) -> Iterator[None]:
        lead_s = self._lead_s
        self._stream.start(None if lead_s is None else self._now_ns() + round(1e9 * lead_s))
        try:
            yield
        except BaseException:
            with suppress(DeviceError):
                self._stream.stop()
            raise
        self._stream.stop()

    def _drop_stale(self) -> None:
        fresh_ns = self._now_ns() if self._has_running_clock else None
        left = _SETTLING_SAMPLES + (self._options.stale_samples if fresh_ns is None else 0)
        buffer = self._buffer(_MOST_DROPPED_AT_ONCE)
        wanted = left
        deadline_s = time.monotonic() + self._hardware.device_timeout_s
        while left > 0:
            count, time_ns, _ = self._read(buffer[:, :wanted])
            if fresh_ns is None or time_ns is None or time_ns >= fresh_ns:
                left = wanted = left - count
            elif time.monotonic() > deadline_s:
                raise self._stream.failure(Status.TIME_ERROR, "keeps giving samples of the past")
            else:
                wanted = max(round(1e-9 * (fresh_ns - time_ns) * self._rate_hz) - count, left)

    def _fill(self, samples: Samples) -> bool:
        filled, is_whole, due_ns = 0, True, None
        while filled < samples.shape[1]:
            count, time_ns, follows_loss = self._read(samples[:, filled:])
            if self._has_timestamps and time_ns is not None:
                # Some modules lose samples without a report. Their stamps still jump.
                follows_loss |= abs(time_ns - (due_ns or time_ns)) > 0.5e9 / self._rate_hz + 1
                due_ns = time_ns + round(1e9 * count / self._rate_hz)
            is_whole &= not (filled and follows_loss)
            filled += count
        return is_whole

    def _read(self, into: Samples) -> tuple[int, int | None, bool]:
        """Wait for some samples. Return their count and time, and whether any were lost first."""
        timeout_s = self._hardware.device_timeout_s + (self._lead_s or 0)
        deadline_s, follows_loss = time.monotonic() + timeout_s, False
        while True:
            count, time_ns = self._stream.read(into, timeout_s)
            if count > 0:
                return count, time_ns, follows_loss
            if count in _LATE_STARTS and self._lead_s and self._lead_s < _LONGEST_LEAD_S:
                self._lead_s *= 2
                raise _LateStartError
            if count not in (0, Status.TIMEOUT, *_LOSSES):
                raise self._stream.failure(count, "broke off its stream")
            follows_loss |= count in _LOSSES
            if time.monotonic() > deadline_s:
                raise self._stream.failure(count, f"gave no samples for {timeout_s:.2g} s")

    def _now_ns(self) -> int:
        return int(self._device.control("getHardwareTime", ""))

    def _buffer(self, count: int) -> Samples:
        return np.empty((len(self._channels), count), np.complex64)
