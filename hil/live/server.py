"""Serves the page, passes its commands to the operator, and sends it what the display holds."""

import asyncio
import json
import logging
import socket
import time
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.web import Application, HTTPError, StaticFileHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from hil.errors import HilError, InputError
from hil.live.commands import parse_command
from hil.live.desk import Desk
from hil.live.guard import LOOPBACK, Guarded, new_token
from hil.live.operator import BusyError

_STATIC = Path(__file__).with_name("static")
_FRAME_S = 0.08
_HEARTBEAT_S = 1.0
_PING_S = 5.0  # a page that answers no ping within this has gone, though its socket is open
_MOST_REQUEST_BYTES = 4096


class _Handler(Guarded):
    @property
    def desk(self) -> Desk:
        desk: Desk = self.settings["desk"]
        return desk


class _Page(_Handler):
    def get(self) -> None:
        token = self.settings["token"]
        scripts = {
            file.stem: f"./static/{file.name}?token={token}" for file in _STATIC.glob("*.js")
        }
        import_map = json.dumps({"imports": scripts})
        self.render("index.html", token=token, nonce=self.nonce, import_map=import_map)


class _Files(Guarded, StaticFileHandler):
    pass


class _Setup(_Handler):
    def get(self) -> None:
        self.write(self.desk.setup)


class _Command(_Handler):
    async def post(self) -> None:
        try:
            await parse_command(self.request.body).carry_out(self.desk)
        except HilError as error:
            status = 400 if isinstance(error, InputError) else 500
            self.set_status(409 if isinstance(error, BusyError) else status)
            self.write({"refused": str(error)})
        else:
            self.write({})


class _Download(_Handler):
    async def get(self, name: str) -> None:
        try:
            content = await self.desk.aside(self.desk.download, name)
        except InputError as error:
            raise HTTPError(404, reason=str(error)) from None
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.write(content)


class _Socket(_Handler, WebSocketHandler):
    """A page has at most one frame under way, so one that stalls holds up nothing."""

    def open(self, *_args: str, **_kwargs: str) -> None:
        self._version, self._sent_s, self._is_ready = 0, 0.0, True
        self.set_nodelay(True)
        self.settings["pages"].add(self)

    def on_message(self, message: str | bytes) -> None:
        self._is_ready = True
        self.offer_frame()

    def on_close(self) -> None:
        self.settings["pages"].discard(self)

    def offer_frame(self) -> None:
        display, now_s = self.desk.display, time.monotonic()
        is_due = display.version > self._version or now_s > self._sent_s + _HEARTBEAT_S
        if self._is_ready and is_due:
            frame = json.dumps(display.since(self._version), separators=(",", ":"))
            self._version, self._sent_s, self._is_ready = display.version, now_s, False
            try:
                # A write that fails closes the socket, and needs no report of its own.
                self.write_message(frame).add_done_callback(lambda sent: sent.exception())
            except WebSocketClosedError:
                self.on_close()


def listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on port {port}: {reason}. Give another --port, or 0 for a free one."
        ) from None
    listener.setblocking(False)
    return listener


async def serve(desk: Desk, listener: socket.socket, on_ready: Callable[[str], None]) -> None:
    """Serve until cancelled. `on_ready` gets the address, which holds the token."""
    # Its lines would hold the token.
    logging.getLogger("tornado.access").disabled = True
    token, pages = new_token(), set[_Socket]()
    routes: list[Any] = [
        ("/", _Page),
        ("/setup", _Setup),
        ("/socket", _Socket),
        ("/command", _Command),
        (r"/download/(result\.json|plot\.png)", _Download),
        (r"/static/(\w+\.(?:js|css))", _Files, {"path": str(_STATIC)}),
        (r"/bokeh/(bokeh\.min\.js)", _Files, {"path": str(files("bokeh") / "server/static/js")}),
    ]
    application = Application(
        routes,
        default_handler_class=_Missing,
        template_path=str(_STATIC),
        websocket_ping_interval=_PING_S,
        websocket_ping_timeout=_PING_S,
        websocket_max_message_size=_MOST_REQUEST_BYTES,
        token=token,
        desk=desk,
        pages=pages,
    )
    server = HTTPServer(application, max_body_size=_MOST_REQUEST_BYTES)
    server.add_socket(listener)
    on_ready(f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={token}")
    try:
        while True:
            desk.refresh(is_watched=bool(pages))
            for page in list(pages):
                page.offer_frame()
            await asyncio.sleep(_FRAME_S)
    finally:
        desk.operator.stop()  # before asyncio waits for a download that is being drawn
        server.stop()


class _Missing(Guarded):
    def prepare(self) -> None:
        super().prepare()
        raise HTTPError(404)
