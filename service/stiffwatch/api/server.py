"""Serving the application over HTTP, in a thread beside the worker."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from stiffwatch.api.access import Tokens
from stiffwatch.api.app import create_app
from stiffwatch.api.context import Context
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport.security import is_loopback


@contextmanager
def bound(host: str, port: int, tokens: Tokens | None) -> Iterator[socket.socket]:
    if not tokens and not is_loopback(host):
        raise InputError(
            f"--host {host}: anyone who can reach it could read and acknowledge alarms. Make tokens with "
            "`stiffwatch keys`, and give the service's folder as --keys."
        )
    try:
        server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise InputError(f"cannot serve on {host}, port {port}: {reason}. Choose another --port.") from error
    with server:
        # Without this, each reply waits 40 ms for its body.
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield server


@contextmanager
def serving(
    context: Context, tokens: Tokens | None, http: socket.socket, stop: threading.Event
) -> Iterator[None]:
    """If the server ends by itself, it sets `stop`."""
    config = uvicorn.Config(create_app(context, tokens), log_level="warning", timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)

    def run() -> None:
        try:
            server.run([http])
        finally:
            stop.set()

    thread = threading.Thread(target=run, name="http")
    thread.start()
    try:
        yield
    finally:
        context.stopping = server.should_exit = True
        thread.join()
