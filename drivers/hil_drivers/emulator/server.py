"""Serves an emulated bench to other programs: iiod on loopback, the rotator on a terminal."""

import os
import select
import socket
import threading
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from hil_drivers.capabilities import Role
from hil_drivers.emulator.bench import EmulatedBench
from hil_drivers.emulator.iio import Context
from hil_drivers.emulator.iiod import Session
from hil_drivers.emulator.stand_ins import with_stand_ins
from hil_drivers.settings import Hardware

LOOPBACK = "127.0.0.1"
MAX_CONNECTIONS = 64

Settings = TypeVar("Settings", bound=Hardware)


@dataclass
class Mishap:
    """Strikes the next `times` replies to requests that contain `request`, once carried out."""

    request: str = ""
    times: int = 1
    stall_s: float | None = None
    """The reply comes this late. With None, the server hangs up instead."""


class _Listener(ABC):
    """A thread that calls `_on_readable` whenever one file has something, until closed."""

    def __init__(self, descriptor: int) -> None:
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(target=self._listen, args=(descriptor,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wake.close()
        self._thread.join()
        self._woken.close()

    def _listen(self, descriptor: int) -> None:
        woken = self._woken.fileno()
        while woken not in select.select([descriptor, woken], [], [])[0]:
            with suppress(BlockingIOError, ConnectionError):
                self._on_readable()

    @abstractmethod
    def _on_readable(self) -> None: ...


class IiodServer(_Listener):
    """One context on a free port. Each connection has a thread, as each buffer opens its own."""

    def __init__(self, context: Context) -> None:
        self.round_trips = 0
        """Connections accepted and replies sent."""
        self.contexts_opened = 0
        """Over USB only one can be open at a time: libiio claims the interface for itself."""
        self.mishap: Mishap | None = None
        self._context = context
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._is_closing = threading.Event()
        self._socket = socket.create_server((LOOPBACK, 0))
        self.port: int = self._socket.getsockname()[1]
        self.uri = f"ip:{LOOPBACK}:{self.port}"
        super().__init__(self._socket.fileno())

    def hang_up(self) -> None:
        """Drop every client, as a pulled cable or a restarted iiod does."""
        for connection, thread in self._connections.copy().items():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def close(self) -> None:
        super().close()
        self._socket.close()
        self._is_closing.set()
        self.hang_up()

    def _on_readable(self) -> None:
        connection, _ = self._socket.accept()
        if len(self._connections) >= MAX_CONNECTIONS:
            connection.close()
            return
        self.round_trips += 1
        thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
        with self._context.lock:  # it may not forget itself before it is known
            thread.start()
            self._connections[connection] = thread

    def _serve(self, connection: socket.socket) -> None:
        def send(reply: bytes) -> None:
            self.round_trips += 1
            self.contexts_opened += session.request == "PRINT"
            self._suffer(session.request)
            connection.sendall(reply)

        try:
            with connection, connection.makefile("rb") as reader, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                session = Session(self._context, reader, send)
                session.serve()
        finally:
            with self._context.lock:
                del self._connections[connection]

    def _suffer(self, request: str) -> None:
        mishap = self.mishap
        if mishap and mishap.times > 0 and mishap.request in request:
            mishap.times -= 1
            if mishap.stall_s is None:
                raise ConnectionAbortedError
            self._is_closing.wait(mishap.stall_s)


class Controller(Protocol):
    def feed(self, data: bytes, /) -> bytes:
        """Take what came down the line, and return the reply."""


class RotatorTerminal(_Listener):
    """The controller on a pseudo-terminal, which clients open as they would a serial port."""

    def __init__(self, controller: Controller) -> None:
        import tty

        self._controller = controller
        # Holding the client's end open too keeps the terminal alive between clients.
        self._own_end, self._client_end = os.openpty()
        tty.setraw(self._client_end)
        os.set_blocking(self._own_end, False)  # replies that nobody reads are lost, as on a wire
        self.port = os.ttyname(self._client_end)
        super().__init__(self._own_end)

    def close(self) -> None:
        super().close()
        os.close(self._own_end)
        os.close(self._client_end)

    def _on_readable(self) -> None:
        os.write(self._own_end, self._controller.feed(os.read(self._own_end, 1024)))


class BenchServer:
    """Serves from the moment it is made. A Phaser's two radio roles are one Pluto."""

    def __init__(self, bench: EmulatedBench) -> None:
        self.bench = bench
        self.servers: dict[Role, IiodServer] = {}
        self.terminal: RotatorTerminal | None = None
        with ExitStack() as stack:
            by_context: dict[int, IiodServer] = {}
            for role, context in bench.contexts.items():
                if id(context) not in by_context:
                    by_context[id(context)] = IiodServer(context)
                    stack.callback(by_context[id(context)].close)
                self.servers[role] = by_context[id(context)]
            if hasattr(os, "openpty"):  # Windows has none
                self.terminal = RotatorTerminal(bench.rotator_controller)
                stack.callback(self.terminal.close)
            stack.callback(bench.set_faults, hang=None)  # or a connection's thread never ends
            self._stack = stack.pop_all()

    @property
    def round_trips(self) -> int:
        return sum(server.round_trips for server in set(self.servers.values()))

    def addressed(self, settings: Settings) -> Settings:
        """Return the settings with the real drivers pointed at this server."""
        settings = with_stand_ins(settings)
        changes: dict[str, object] = {
            role: settings.section(role).model_copy(update={"uri": server.uri})
            for role, server in self.servers.items()
        }
        if self.terminal:
            port = {"port": self.terminal.port}
            changes["rotator"] = self.bench.rotator_settings.model_copy(update=port)
        return settings.model_copy(update={"backend": "pyadi", **changes})

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
