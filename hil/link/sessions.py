"""The transmitter's side of the protocol, apart from any socket.

One receiver holds the session. Each of its commands runs once and in order, however the network
loses, repeats or delays them. A session that ends for any reason takes RF off the air, and the
receiver learns of it with its next command, so it never trusts a capture made in between.
"""

import logging
import time
from typing import Protocol

from pydantic import ValidationError

from hil.errors import DeviceError, InputError
from hil.link.messages import (
    PROTOCOL,
    Command,
    Goodbye,
    Hello,
    Reply,
    Request,
    Status,
    Versioned,
)

log = logging.getLogger(__name__)


class Service(Protocol):
    def execute(self, command: Command) -> None:
        """Carry out a command, or raise InputError or DeviceError."""

    def power_down(self) -> None:
        """Take RF off the air and pinch the amplifiers off."""


class Sessions:
    def __init__(self, service: Service, watchdog_s: float) -> None:
        self._service = service
        self._watchdog_s = watchdog_s
        self._run = ""
        self._last = Reply()
        self._open = False
        self._safe = True
        self._deadline_s = 0.0

    def answer(self, message: bytes) -> Reply:
        self.watch()
        try:
            request = Request.model_validate_json(message)
        except ValidationError as error:
            return _unreadable(message, error)
        if request.protocol != PROTOCOL:
            return _other_protocol(request.protocol)

        ours = request.run == self._run
        if self._open and not ours:
            reason = "it is serving another receiver. Stop that one, or wait for it to finish."
            wait_s = max(0.0, self._deadline_s - time.monotonic())
            return Reply(
                sequence=request.sequence, status="busy", reason=reason, retry_after_s=wait_s
            )
        if not (ours and request.sequence == self._last.sequence):
            if not self._may_run(request, ours):
                reason = (
                    "it was restarted, or its watchdog ended the session. If the receiver needs "
                    f"over {self._watchdog_s:g} s between commands, raise link.watchdog_s."
                )
                return Reply(sequence=request.sequence, status="no-session", reason=reason)
            self._run, self._last = request.run, self._execute(request)
        self._deadline_s = time.monotonic() + self._watchdog_s
        return self._last

    def watch(self) -> None:
        """Power down if the receiver has gone quiet, or if an earlier try at it failed."""
        if not self._safe and time.monotonic() > self._deadline_s:
            if self._open:
                log.info("The receiver has been quiet for %g s: RF is off.", self._watchdog_s)
            self._end()

    def _may_run(self, request: Request, ours: bool) -> bool:
        if isinstance(request.command, Hello):
            return not ours or request.sequence > self._last.sequence
        if isinstance(request.command, Goodbye):  # it may follow a command that never arrived
            return self._open and request.sequence > self._last.sequence
        return self._open and request.sequence == self._last.sequence + 1

    def _execute(self, request: Request) -> Reply:
        self._safe = False
        try:
            self._service.execute(request.command)
        except (InputError, DeviceError) as error:
            log.info("Refused %s: %s", request.command.kind, error)
            self._end()
            status: Status = "refused" if isinstance(error, InputError) else "device"
            return Reply(sequence=request.sequence, status=status, reason=str(error))
        if isinstance(request.command, Goodbye):
            log.info("The receiver has left: RF is off.")
            self._end()
        elif not self._open:
            log.info("Serving a receiver.")
            self._open = True
        return Reply(sequence=request.sequence)

    def _end(self) -> None:
        self._open = False
        try:
            self._service.power_down()
            self._safe = True
        except DeviceError as error:
            log.warning("RF may still be on; trying again in a second. %s", error)
            self._deadline_s = time.monotonic() + 1


def _unreadable(message: bytes, error: ValidationError) -> Reply:
    try:
        if (protocol := Versioned.model_validate_json(message).protocol) != PROTOCOL:
            return _other_protocol(protocol)
    except ValidationError:
        pass
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"])) or "message"
    return Reply(status="malformed", reason=f"{place}: {first['msg']}"[:300])


def _other_protocol(protocol: int) -> Reply:
    reason = f"it speaks protocol {PROTOCOL} and was sent {protocol}."
    return Reply(status="protocol", reason=reason[:300])
