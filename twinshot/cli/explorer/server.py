"""The explorer's server. It listens on loopback alone, and serves every asset itself."""

from __future__ import annotations

import asyncio
import copy
import logging
import warnings
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from ocp.errors import InputError
from twinshot.cli.explorer.page import Page
from twinshot.cli.explorer.session import Session

_LOOPBACK = "127.0.0.1"


def serve(session: Session, port: int, announce: Callable[[str], None]) -> None:
    """Until interrupted. Each page that is opened starts from its own copy of `session`."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with --port, or 0 for any."
        ) from None
    port = sockets[0].getsockname()[1]
    origins = [f"{_LOOPBACK}:{port}", f"localhost:{port}"]
    # Set here, these win over any BOKEH_ variable in the environment.
    settings.resources.set_value("server")
    settings.allowed_ws_origin.set_value(origins)

    async def listen() -> None:
        application = Application(FunctionHandler(lambda document: Page(document, copy.copy(session))))
        handlers = BokehTornado({"/": application}, extra_websocket_origins=origins)
        http = HTTPServer(handlers)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), handlers, http).start()
        announce(f"http://{_LOOPBACK}:{port}/")
        try:
            await asyncio.Event().wait()
        finally:  # a page that is still open loses its messages, which is no fault to report
            logging.disable()
            warnings.simplefilter("ignore", RuntimeWarning)

    asyncio.run(listen())
