"""Who may reach the page. It switches a transmitter, so every request passes through here."""

import re
import secrets

from tornado.web import Finish, RequestHandler

LOOPBACK = "127.0.0.1"

# Any port, since a tunnel may bring the page to another. A foreign name that resolves to loopback
# is DNS rebinding.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
# BokehJS styles its elements inline.
_POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{nonce}'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


def new_token() -> str:
    return secrets.token_urlsafe(24)


class Guarded(RequestHandler):
    """Refuses a foreign Host, a foreign Origin and a wrong token, before anything else is done.

    The token is never put in a cookie, which a browser would hand to every port of this host.
    """

    def set_default_headers(self) -> None:
        self.nonce = new_token()
        self.set_header("Content-Security-Policy", _POLICY.format(nonce=self.nonce))
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")

    def prepare(self) -> None:
        if reason := self._refusal():
            self.set_status(403)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            raise Finish(reason)

    def _refusal(self) -> str | None:
        headers = self.request.headers
        host = headers.get("Host", "")
        if not _OWN_HOST.fullmatch(host):
            return "This page answers only as localhost. From another host, forward it with ssh -L."
        if headers.get("Origin", f"http://{host}").lower() != f"http://{host}".lower():
            return "This request came from another site. Open the address that `hil live` printed."
        given = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(given, self.settings["token"].encode()):
            return "The token is missing or wrong. Open the whole address that `hil live` printed."
        return None
