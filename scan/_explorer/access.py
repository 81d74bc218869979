"""Who may talk to the server.

The token is the first part of every path. A cookie would be sent to any other server on this machine too.
"""

import re
from hmac import compare_digest

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform, RequestHandler

LOCAL_NAMES = ("127.0.0.1", "localhost")
# Any port, since a tunnel may begin at another. A name from elsewhere may have been pointed at this machine.
_LOCAL_HOST = re.compile(rf"({'|'.join(map(re.escape, LOCAL_NAMES))})(:[0-9]{{1,5}})?")


def reason_to_refuse(request: HTTPServerRequest, token: str) -> str | None:
    """Why a request is refused, or None if it has a local host, our own origin and the token."""
    host = request.headers.get("Host", "").lower()
    if not _LOCAL_HOST.fullmatch(host):
        return f"The explorer answers only as {' or '.join(LOCAL_NAMES)}. From another machine, use ssh -L."
    if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return "The explorer does not answer other pages."
    given = request.path.removeprefix("/").partition("/")[0]
    if not compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that `regimescan explore` printed, with its token."
    return None


class ForbiddenHandler(RequestHandler):
    """Answers any request with status 403 and the cause."""

    def initialize(self, cause: str) -> None:
        self._cause = cause

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._cause + "\n")


class SecurityHeaders(OutputTransform):
    """Tells the browser to fetch nothing from elsewhere, and to pass the address on to no one."""

    def __init__(self, request: HTTPServerRequest) -> None:
        host = request.headers.get("Host", "").lower()
        self._socket = f"ws://{host}" if _LOCAL_HOST.fullmatch(host) else ""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        own = f"'self' 'unsafe-inline' 'unsafe-eval' data: blob: {self._socket}"
        headers["Content-Security-Policy"] = f"default-src {own}; frame-ancestors 'none'"
        headers["Referrer-Policy"] = "same-origin"
        return status_code, headers, chunk
