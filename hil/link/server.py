"""The transmitter's socket."""

import logging
import threading
from contextlib import ExitStack

import zmq
from zmq.auth.thread import ThreadAuthenticator

from hil.errors import InputError, LinkError
from hil.limits import MAX_MESSAGE_BYTES
from hil.link.keys import Keys, transmitter_keys
from hil.link.messages import Reply
from hil.link.sessions import Service, Sessions
from hil.link.settings import LinkSettings, endpoint

__all__ = ["LinkServer", "Service"]

_POLL_MS = 20
log = logging.getLogger(__name__)


class LinkServer:
    """Binds at once. One thread may then `serve`, and `close` follows when that has returned."""

    def __init__(self, settings: LinkSettings) -> None:
        keys = transmitter_keys(settings.keys) if settings.keys else None
        address = endpoint(settings.bind, has_keys=keys is not None)
        self._watchdog_s = settings.watchdog_s
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = stack.enter_context(context.socket(zmq.REP))
            self._socket.linger = 0
            self._socket.maxmsgsize = MAX_MESSAGE_BYTES
            self._socket.rcvhwm = 8
            self._socket.ipv6 = "[" in address
            if keys:
                # CURVE alone admits any client; the authenticator holds it to the list.
                authenticator = ThreadAuthenticator(context)
                authenticator.start()
                stack.callback(authenticator.stop)
                authenticator.configure_curve_callback(credentials_provider=_AllowList(keys))
                self._socket.curve_secretkey = keys.secret
                self._socket.curve_server = True
            self._bind(address)
            self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._stack = stack.pop_all()

    def serve(self, service: Service, stop: threading.Event | None = None) -> None:
        """Answer requests until `stop` is set, or for ever."""
        sessions = Sessions(service, self._watchdog_s)
        while not (stop and stop.is_set()):
            if self._socket.poll(_POLL_MS):
                first, *more = self._socket.recv_multipart(copy=False)
                if more:
                    reply = Reply(status="malformed", reason="a request has one frame")
                else:
                    reply = sessions.answer(first.bytes)
                self._socket.send_string(reply.model_dump_json())
            sessions.watch()

    def close(self) -> None:
        self._stack.close()

    def _bind(self, address: str) -> None:
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise LinkError(
                    f"{address} is in use. Stop the other transmitter, or --bind another port."
                ) from None
            raise InputError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}. "
                "Give an IP address of this host."
            ) from None


class _AllowList:
    def __init__(self, keys: Keys) -> None:
        self._allowed = frozenset(keys.peers)

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._allowed:
            log.warning("Turned away a receiver whose key is not listed.")
        return key in self._allowed
