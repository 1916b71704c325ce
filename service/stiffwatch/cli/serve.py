"""`stiffwatch serve`"""

import logging
import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stiffwatch.cli.common import DEFAULT_ENDPOINT, PortOption, announce_compilation, err, say
from stiffwatch.cli.keys import load_service_keys
from stiffwatch.cli.processes import follow_parent
from stiffwatch_ingest.errors import InputError, StiffwatchError

if TYPE_CHECKING:
    from stiffwatch.model.structure import Structure
    from stiffwatch.storage.database import Database
    from stiffwatch.worker.supervisor import UnreadableFile

log = logging.getLogger(__name__)

WORKER_PORTS = 100


def serve(
    structure_files: Annotated[list[Path], typer.Argument(metavar="STRUCTURE...", help="Structure files.")],
    port: PortOption = 8000,
    host: Annotated[str, typer.Option(help="The address on which HTTP listens.")] = "127.0.0.1",
    data_dir: Annotated[Path, typer.Option(help="Where results are kept.")] = Path("stiffwatch-data"),
    listen: Annotated[str, typer.Option(help="Where ingest connects.")] = DEFAULT_ENDPOINT,
    keys: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="From `stiffwatch keys`. Needed off loopback.")
    ] = None,
    webhook: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", envvar="STIFFWATCH_WEBHOOKS", help="Post each change of an alarm here."),
    ] = None,
    database_url: Annotated[
        str | None,
        typer.Option(
            "--database",
            metavar="URL",
            envvar="STIFFWATCH_DATABASE",
            help="PostgreSQL, in place of --data-dir.",
        ),
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the workers on this Ray cluster.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Each uses a core.", show_default="1, or with --ray one for each core"),
    ] = None,
    worker_port: Annotated[
        int,
        typer.Option(
            min=1,
            max=65535 - WORKER_PORTS,
            help=f"The first of the {WORKER_PORTS} on which several workers may listen.",
        ),
    ] = 5600,
) -> None:
    """Track structures live, and serve their stiffness, alarms and metrics."""
    follow_parent()
    import zmq
    from sqlalchemy.exc import DBAPIError

    from stiffwatch.api import server
    from stiffwatch.api.context import Context
    from stiffwatch.api.notifications import webhooks
    from stiffwatch.fleet.assignment import Assignment
    from stiffwatch.fleet.on_ray import running_on_ray
    from stiffwatch.fleet.on_this_machine import running_here
    from stiffwatch.fleet.router import Router
    from stiffwatch.monitoring.status.cache import StatusCache
    from stiffwatch.storage.database import open_folder, open_url, reason_of
    from stiffwatch.worker.listening import listening
    from stiffwatch.worker.worker import Worker, prioritise_worker

    if ray and not database_url:
        raise InputError("--ray needs --database: the workers share nothing else. Give a PostgreSQL address.")
    tokens, service_keys = load_service_keys(keys) if keys else (None, None)
    hooks, status_cache, stop = webhooks.by_key(webhook or []), StatusCache(), threading.Event()
    loaded = [(path, _load(path)) for path in structure_files]
    if all(isinstance(found, InputError) for _, found in loaded):
        raise InputError(str(loaded[0][1]))
    with ExitStack() as stack:
        http = stack.enter_context(server.bound(host, port, tokens))
        receiver = stack.enter_context(listening(listen, service_keys))
        database = stack.enter_context(open_url(database_url) if database_url else open_folder(data_dir))
        try:
            structures = _distinct([_or_unreadable(path, found, database) for path, found in loaded])
            files = {structure.name: structure.path for structure in structures}
            stack.enter_context(webhooks.notifying(database, hooks))
            if not ray:
                announce_compilation()
            if ray or (workers or 1) > 1:
                ports = range(worker_port, worker_port + WORKER_PORTS)
                whole = Assignment(structures, database_url or data_dir, service_keys, ports, listen)
                stack.enter_context(
                    running_on_ray(ray, whole, workers)
                    if ray
                    else running_here(whole, workers or 1, status_cache, stop)
                )
                run = Router(files, receiver, database, status_cache).run
            else:
                run = Worker(structures, receiver, database, status_cache).run
        except DBAPIError as error:
            raise StiffwatchError(
                f"results cannot be stored: {reason_of(error)}. Mend that, and start again."
            ) from error
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        context = Context(status_cache, database, files, hooks)
        stack.enter_context(server.serving(context, tokens, http, stop))
        address = f"http://{f'[{host}]' if ':' in host else host}:{http.getsockname()[1]}"
        say(f"Serving {address}, and taking samples at {receiver.getsockopt_string(zmq.LAST_ENDPOINT)}", err)
        prioritise_worker()
        run(stop)


def _load(path: Path) -> "Structure | InputError":
    from stiffwatch.model.structure import load_structure

    try:
        structure = load_structure(path)
        structure.require_trackable()
    except InputError as error:
        return error
    return structure


def _or_unreadable(
    path: Path, found: "Structure | InputError", database: "Database"
) -> "Structure | UnreadableFile":
    """A fault in a file that has served before must not stop the others at an unattended restart."""
    from stiffwatch.storage import commits
    from stiffwatch.worker.supervisor import UnreadableFile

    if not isinstance(found, InputError):
        return found
    with database.reading() as connection:
        name = commits.name_at(connection, path)
    if name is None:
        raise found
    log.error("%s is not being tracked: %s", name, found)
    return UnreadableFile(name, path, str(found).encode(errors="replace").decode())


def _distinct(structures: list["Structure | UnreadableFile"]) -> list["Structure | UnreadableFile"]:
    first_named: dict[str, Path] = {}
    for structure in structures:
        if structure.name in first_named:
            raise InputError(
                f"{structure.path}: name: {first_named[structure.name]} is also called {structure.name!r}. "
                "Give each structure its own name."
            )
        first_named[structure.name] = structure.path
    return structures
