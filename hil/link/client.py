"""The receiver's socket: send a command until it is answered, or say why it was not."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq
from pydantic import ValidationError
from zmq.utils.monitor import recv_monitor_message

from hil.errors import DeviceError, HilError, InputError, LinkError
from hil.limits import MAX_MESSAGE_BYTES
from hil.link.keys import receiver_keys
from hil.link.messages import PROTOCOL, Command, Goodbye, Reply, Request, Versioned
from hil.link.settings import DEFAULT_ADDRESS, LinkSettings, endpoint

_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_STRIKES = 4  # a transmitter that dies in mid-handshake, or a garbled request, happens once
_GOODBYE_TRIES = 3
_UNKNOWN_FIELD = "Extra inputs are not permitted"
_UNKNOWN_KIND = "does not match any of the expected tags"


class SessionLostError(LinkError):
    """The transmitter restarted or muted itself, so recent captures cannot be trusted."""


class OlderTransmitterError(LinkError):
    """The transmitter does not know the command, or a field of it. Its session is as it was."""


class LinkClient:
    def __init__(self, settings: LinkSettings, *, is_in_process: bool = False) -> None:
        self._settings = settings
        self._keys = receiver_keys(settings.keys) if settings.keys else None
        self.address = endpoint(settings.connect or DEFAULT_ADDRESS, has_keys=bool(self._keys))
        self._peer = "the transmitter" + ("" if is_in_process else f" at {self.address}")
        self._run = secrets.token_hex(8)
        self._sequence = 0
        self._answered = b"", 0.0
        self._lock = threading.Lock()
        self._in_session = self._is_inhibited = False
        self._context = zmq.Context()
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None

    def send(self, command: Command) -> None:
        """Return once the transmitter has carried out `command`."""
        with self._lock:
            if self._is_inhibited:
                raise DeviceError("RF was switched off by its operator.")
            reply = self._exchange(command, self._settings.patience_s)
            if reply.status == "busy":  # perhaps with a dead receiver, which the watchdog clears
                time.sleep(min(reply.retry_after_s + 0.1, self._settings.patience_s))
                reply = self._exchange(command, self._settings.patience_s)
            self._in_session = reply.status == "done"
        if reply.status != "done":
            raise self._error(reply)

    def inhibit(self) -> None:
        """Have the transmitter power down, from any thread, and send nothing until `permit`."""
        self._is_inhibited = True
        with self._lock:
            was_in_session, self._in_session = self._in_session, False
            if was_in_session:
                reply = self._exchange(Goodbye(), _GOODBYE_TRIES * self._settings.timeout_s)
                if reply.status == "device":
                    raise self._error(reply)

    def permit(self) -> None:
        self._is_inhibited = False

    @contextmanager
    def keeping_alive(self, most_s: float) -> Iterator[None]:
        """Hold off the watchdog between the commands of a block, for at `most_s` after each.

        A repeat of the last request is answered, and not carried out again.
        """
        done, interval_s = threading.Event(), min(self._settings.watchdog_s / 4, 1.0)

        def repeat() -> None:
            while not done.wait(interval_s):
                # On a fault the next command meets it too, and reports it.
                with self._lock, suppress(HilError):
                    message, answered_s = self._answered
                    is_due = interval_s < time.monotonic() - answered_s < most_s
                    if self._in_session and is_due and not self._attempt(message, Counter()):
                        self._disconnect()

        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def close(self) -> None:
        try:
            if self._in_session:
                with suppress(HilError):  # then the transmitter's watchdog powers it down
                    self._exchange(Goodbye(), _GOODBYE_TRIES * self._settings.timeout_s)
        finally:
            self._in_session = False
            self._context.destroy(linger=0)

    def _exchange(self, command: Command, patience_s: float) -> Reply:
        self._sequence += 1
        request = Request(run=self._run, sequence=self._sequence, command=command)
        message = request.model_dump_json().encode()
        deadline_s = time.monotonic() + patience_s
        setbacks: Counter[str] = Counter()
        while time.monotonic() < deadline_s:
            reply = None
            try:
                reply = self._attempt(message, setbacks)
            finally:
                if reply is None:  # only a new socket is sure never to deliver the late reply
                    self._disconnect()
            if reply:
                self._answered = message, time.monotonic()
                return reply
            if setbacks and setbacks.most_common(1)[0][1] >= _STRIKES:
                break
        if setbacks:
            problem = f"the transmitter at {self.address} {setbacks.most_common(1)[0][0]}"
            if _UNKNOWN_FIELD in problem or _UNKNOWN_KIND in problem:
                self._sequence -= 1
                if _UNKNOWN_KIND in problem:
                    problem = f"the beamhil of {self._peer} is too old to know {command.kind}."
                raise OlderTransmitterError(f"{problem} Install the same beamhil on both hosts.")
            raise LinkError(problem)
        raise LinkError(
            f"no answer from the transmitter at {self.address} in {patience_s:g} s. "
            "Check that `hil tx` is running there, or raise link.patience_s."
        )

    def _attempt(self, message: bytes, setbacks: Counter[str]) -> Reply | None:
        socket, monitor = self._sockets or self._connect()
        with suppress(zmq.Again):
            socket.send(message, zmq.NOBLOCK)
        readable, _, _ = zmq.select([socket, monitor], [], [], self._settings.timeout_s)
        if socket in readable:
            return self._read(socket.recv_multipart()[0], setbacks)
        if monitor in readable:
            if recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise LinkError(
                    f"the transmitter at {self.address} does not list this receiver's key. Copy "
                    "receiver.key into its `allowed` folder and start it again."
                )
            setbacks[self._handshake_problem()] += 1
            time.sleep(0.05)
        return None

    def _read(self, message: bytes, setbacks: Counter[str]) -> Reply | None:
        try:
            if (protocol := Versioned.model_validate_json(message).protocol) != PROTOCOL:
                raise LinkError(
                    f"the transmitter at {self.address} speaks protocol {protocol} and this "
                    f"receiver {PROTOCOL}. Install the same beamhil on both hosts."
                )
            reply = Reply.model_validate_json(message)
        except ValidationError:
            setbacks["sends unreadable replies. Check that it is `hil tx`."] += 1
            return None
        if reply.status == "malformed":
            setbacks[f"cannot read the request ({reply.reason})."] += 1
            return None
        return reply if reply.sequence in (0, self._sequence) else None

    def _handshake_problem(self) -> str:
        if self._keys:
            return (
                "failed the handshake: its key is not the transmitter.key held here, or it runs "
                "without keys. Give both ends their folders from one `hil keys`."
            )
        return "failed the handshake: it wants a key. Give --keys the folder from `hil keys`."

    def _error(self, reply: Reply) -> HilError:
        kinds: dict[str, type[HilError]] = {
            "no-session": SessionLostError,
            "device": DeviceError,
            "refused": InputError,
        }
        kind = kinds.get(reply.status, LinkError)
        return kind(f"{self._peer} declined: {reply.reason}")

    def _connect(self) -> tuple[zmq.Socket[bytes], zmq.Socket[bytes]]:
        socket = self._context.socket(zmq.REQ)
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.ipv6 = "[" in self.address
        if self._keys:
            socket.curve_secretkey, socket.curve_publickey = self._keys.secret, self._keys.public
            socket.curve_serverkey = self._keys.peers[0]
        # Without the monitor, a wrong key looks like a timeout.
        monitor_address = f"inproc://monitor-{secrets.token_hex(8)}"
        self._sockets = socket, socket.get_monitor_socket(_HANDSHAKE_FAILURES, monitor_address)
        try:
            socket.connect(self.address)
        except zmq.ZMQError:
            raise InputError(f"cannot connect to {self.address}; give a host and a port.") from None
        return self._sockets

    def _disconnect(self) -> None:
        if self._sockets:
            (socket, monitor), self._sockets = self._sockets, None
            socket.disable_monitor()
            monitor.close(linger=0)
            socket.close(linger=0)
