"""Serves the page, on the loopback interface alone."""

import asyncio
import logging
import secrets
import socket
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from scan._errors import InputError, ScanError
from scan._explorer.access import LOCAL_NAMES, ForbiddenHandler, SecurityHeaders, reason_to_refuse
from scan._explorer.model_file import WatchedModel
from scan._explorer.page.layout import Page, Workspace
from scan._explorer.startup import Startup

LOOPBACK = "127.0.0.1"
_CHECK_MS, _FORGET_MS = 1000, 5000  # the work for a page that has been closed ends after so long
_LARGEST_REQUEST = 2**20  # bytes


_STOPPED = threading.local()  # `here` is set in a thread whose server has stopped


def _is_serving(record: logging.LogRecord) -> bool:
    return not getattr(_STOPPED, "here", False)


class _GuardedApplication(BokehTornado):
    """Bokeh's application, which answers only the requests that `access` allows."""

    def __init__(self, make_page: Callable[[Document], None], token: str) -> None:
        self._token = token
        super().__init__(
            {"/": Application(FunctionHandler(make_page))},
            prefix=token,
            extra_websocket_origins=[f"{name}:*" for name in LOCAL_NAMES],
            check_unused_sessions_milliseconds=_CHECK_MS,
            unused_session_lifetime_milliseconds=_FORGET_MS,
            websocket_compression_level=1,  # a map shrinks manyfold, which a tunnel needs
            include_headers=[],
            include_cookies=[],
            use_index=False,
            transforms=[SecurityHeaders],
        )

    def find_handler(self, request: HTTPServerRequest, **more: Any) -> Any:
        if cause := reason_to_refuse(request, self._token):
            return self.get_handler_delegate(request, ForbiddenHandler, {"cause": cause})
        return super().find_handler(request, **more)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """From this server, whatever the environment says; and no MathJax, which nothing here may reach."""
        return Resources(
            mode="server",
            root_url=f"/{self._token}/",
            path_versioner=StaticHandler.append_version,
            components=["bokeh", "bokeh-widgets"],
        )


@asynccontextmanager
async def serving(startup: Startup, port: int) -> AsyncIterator[str]:
    """Runs the server for the length of the block, and gives its address. Port 0 is any that is free."""
    workspace = Workspace(WatchedModel(startup))
    pages: WeakSet[Page] = WeakSet()

    def make_page(document: Document) -> None:
        pages.add(Page(document, workspace))

    try:
        sockets = bind_sockets(port, LOOPBACK, socket.AF_INET)
    except OSError as error:
        kind = InputError if port else ScanError
        raise kind(f"cannot listen on port {port}: {error.strerror}. Choose another with --port") from None
    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    for name in ("tornado.application", "tornado.general", "bokeh.server.views.ws", "bokeh.util.tornado"):
        logging.getLogger(name).addFilter(_is_serving)
    _STOPPED.here = False
    token = secrets.token_hex(16)
    application = _GuardedApplication(make_page, token)
    http = HTTPServer(application, max_body_size=_LARGEST_REQUEST)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    try:
        yield f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/{token}/"
    finally:
        for page in pages:
            page.close()
        server.stop(wait=False)
        # Requests that are still under way get cancelled, which each library would log as a failure.
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
        _STOPPED.here = True
