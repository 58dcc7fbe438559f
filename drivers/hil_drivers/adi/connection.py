"""The one libiio context of a URI. Over USB, libiio claims the device and allows no second."""

import atexit
import errno
import os
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from hil_drivers.adi.libiio import load_pyadi, quietly
from hil_drivers.errors import ConnectionLostError, DeviceError, HilError

_REFUSALS = {errno.EINVAL, errno.ERANGE, errno.EBUSY, errno.EACCES, errno.ENOMEM, errno.ENOTSUP}
"""Answers from a healthy server. After any other error a late reply may still be on its way,
and would be taken for the answer to the next request."""
_CONNECTING = "connecting"

T = TypeVar("T")


class Connection:
    """Connects on first use, and again after a loss. Hold `lock` while using what it gives."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        self.lock = threading.RLock()
        self.on_loss: list[Callable[[], None]] = []
        """Each lets go of all that it has from the context, which libiio is about to free."""
        self.senders: list[Callable[[], None]] = []
        """See `Backend.senders`."""
        self._uri = uri
        self._timeout_s = timeout_s
        self._context: Any = None
        self._has_connected = False
        self._busy_until_s = 0.0
        atexit.register(self._drop)  # a buffer that outlives its context crashes the process

    def context(self, name: str) -> Any:
        if self._context is None:
            # Made here because pyadi-iio turns every failure to connect into "No device found".
            _, iio = load_pyadi()
            self._context = self.call(name, _CONNECTING, partial(iio.Context, self._uri))
            self._extra_s: float | None = None
            self.allow(name, extra_s=0.0)
            self._has_connected = True
        return self._context

    def allow(self, name: str, extra_s: float) -> None:
        """Wait this much longer than usual. The server is told half of the timeout."""
        if extra_s != self._extra_s:
            milliseconds = round(1e3 * (self._timeout_s + 2 * extra_s))
            self.call(name, _CONNECTING, partial(self._context.set_timeout, milliseconds))
            self._extra_s = extra_s

    def call(self, name: str, doing: str, action: Callable[[], T]) -> T:
        """Run a call into libiio, and turn what it raises into an error with a remedy."""
        with self.lock, quietly():
            try:
                return self._once_free(action)
            except HilError:
                raise
            except Exception as error:  # pyadi-iio raises nothing narrower than this
                traceback.clear_frames(error.__traceback__)  # they may hold a buffer
                if isinstance(error, OSError):
                    raise self._explained(name, doing, error) from None
                raise DeviceError(f"{name} failed while {doing}: {error}.") from error

    def lost(self, name: str, how: str) -> ConnectionLostError:
        """Discard the context, and return the error that says so."""
        self._drop()
        self._busy_until_s = time.monotonic() + self._timeout_s
        subject = f"the connection to {name} was lost in mid-run: it"
        return ConnectionLostError(
            f"{subject if self._has_connected else name} {how}. Check its power, its cable and "
            "the URI."
        )

    def close(self) -> None:
        self._drop()
        atexit.unregister(self._drop)

    def _drop(self) -> None:
        with self.lock, quietly():
            for let_go in self.on_loss:
                let_go()
            self._context = None

    def _explained(self, name: str, doing: str, error: OSError) -> DeviceError:
        cause = os.strerror(error.errno) if error.errno else "unknown host"
        if error.errno == errno.EBUSY:
            sharing = " Over usb: only one can; ip: takes several." if doing == _CONNECTING else ""
            return DeviceError(
                f"{name} refused {doing} ({cause}). Another program may be using it.{sharing}"
            )
        if error.errno in _REFUSALS and doing != _CONNECTING:
            return DeviceError(
                f"{name} refused {doing} ({cause}). Check the value against the device's range."
            )
        again = " again" if doing == _CONNECTING and self._has_connected else ""
        return self.lost(name, f"did not answer while {doing}{again} ({cause})")

    def _once_free(self, action: Callable[[], T]) -> T:
        """A server holds the buffer of a lost connection until it has noticed the loss too."""
        while time.monotonic() < self._busy_until_s:
            try:
                return action()
            except OSError as error:
                if error.errno != errno.EBUSY:
                    raise
            time.sleep(self._timeout_s / 10)
        return action()
