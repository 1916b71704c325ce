"""`stiffwatch serve`"""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import DEFAULT_ENDPOINT, PortOption, announce_compilation, err, say
from stiffwatch.cli.processes import follow_parent
from stiffwatch_ingest.errors import InputError

if TYPE_CHECKING:
    from fastapi import FastAPI


def serve(
    structure_files: Annotated[list[Path], typer.Argument(metavar="STRUCTURE...", help="Structure files.")],
    port: PortOption = 8000,
    host: Annotated[str, typer.Option(help="The address on which HTTP listens.")] = "127.0.0.1",
    data_dir: Annotated[Path, typer.Option(help="Where results are kept.")] = Path("stiffwatch-data"),
    listen: Annotated[str, typer.Option(help="Where ingest connects.")] = DEFAULT_ENDPOINT,
) -> None:
    """Track structures live, and serve their stiffness, alarms and metrics."""
    follow_parent()
    import zmq

    from stiffwatch.api.app import create_app
    from stiffwatch.model.structure import load_structure
    from stiffwatch.monitoring.board import Board
    from stiffwatch.storage.database import open_database
    from stiffwatch.storage.store import Store
    from stiffwatch.worker.worker import Worker, listening

    structures = [load_structure(path) for path in structure_files]
    first_named: dict[str, Path] = {}
    for structure in structures:
        if structure.name in first_named:
            raise InputError(
                f"{structure.path}: name: {first_named[structure.name]} is also called {structure.name!r}. "
                "Give each structure its own name."
            )
        first_named[structure.name] = structure.path

    with _bound(host, port) as http, listening(listen) as receiver, open_database(data_dir) as engine:
        board, store, stop = Board(), Store(engine), threading.Event()
        announce_compilation()
        worker = Worker(structures, receiver, store, board)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        with _serving(create_app(board, store), http, stop):
            address = f"http://{f'[{host}]' if ':' in host else host}:{http.getsockname()[1]}"
            say(
                f"Serving {address}, and taking samples at {receiver.getsockopt_string(zmq.LAST_ENDPOINT)}",
                err,
            )
            worker.run(stop)


@contextmanager
def _bound(host: str, port: int) -> Iterator[socket.socket]:
    try:
        server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise InputError(f"cannot serve on {host}, port {port}: {reason}. Choose another --port.") from error
    with server:
        yield server


@contextmanager
def _serving(app: "FastAPI", http: socket.socket, stop: threading.Event) -> Iterator[None]:
    """HTTP runs in a thread beside the worker. If either ends, so does the other."""
    import uvicorn

    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))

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
        server.should_exit = True
        thread.join()
