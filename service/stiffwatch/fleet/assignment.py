"""One worker of a fleet, with its own socket and its own connections to the database."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import zmq
from sqlalchemy.exc import DBAPIError

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.status.cache import StatusCache
from stiffwatch.storage import workers
from stiffwatch.storage.commits import Superseded
from stiffwatch.storage.database import Database, open_shared, reason_of
from stiffwatch.worker.listening import ServiceKeys, listening
from stiffwatch.worker.supervisor import UnreadableFile
from stiffwatch.worker.worker import Worker, prioritise_worker
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport.security import stays_on_machine

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.5
RETRY_SECONDS = 2.0


@dataclass(frozen=True)
class Assignment:
    """The structures that one worker is to serve, with all that it needs to start in another process."""

    structures: Sequence[Structure | UnreadableFile]
    store: str | Path = field(repr=False)  # PostgreSQL's address, or the data folder
    service_keys: ServiceKeys | None
    ports: range
    listen: str  # where the router listens

    def split(self, count: int) -> list["Assignment"]:
        count = min(count, len(self.structures))
        return [replace(self, structures=self.structures[n::count]) for n in range(count)]

    def run(self, host: str, node: str, status_cache: StatusCache) -> None:
        """Until another worker takes over. It then stays away, or the two would take turns for ever."""
        while True:
            try:
                self._serve("127.0.0.1" if stays_on_machine(self.listen) else host, node, status_cache)
            except Superseded as error:
                log.warning("This worker stops: %s", error)
                return
            except (InputError, DBAPIError) as error:
                log.error(
                    "This worker cannot start yet: %s",
                    reason_of(error) if isinstance(error, DBAPIError) else error,
                )
                time.sleep(RETRY_SECONDS)

    def _serve(self, host: str, node: str, status_cache: StatusCache) -> None:
        stop = threading.Event()
        with self._listening(host) as socket, open_shared(self.store) as database:
            worker = Worker(self.structures, socket, database, status_cache, in_fleet=True)
            endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            with database.writing() as connection:
                workers.forget_replaced(connection)
            arguments = database, status_cache, worker.owner, endpoint, node, stop
            threading.Thread(target=_write_heartbeats, args=arguments, name="heartbeat", daemon=True).start()
            try:
                prioritise_worker()
                worker.run(stop)
            finally:
                stop.set()

    @contextmanager
    def _listening(self, host: str) -> Iterator["zmq.Socket[bytes]"]:
        with ExitStack() as stack:
            for port in self.ports:
                with suppress(InputError):
                    endpoint = f"tcp://{f'[{host}]' if ':' in host else host}:{port}"
                    socket = stack.enter_context(listening(endpoint, self.service_keys))
                    break
            else:
                raise InputError(f"no port from {self.ports[0]} to {self.ports[-1]} is free on {host}.")
            yield socket


def _write_heartbeats(
    database: Database, status_cache: StatusCache, owner: str, endpoint: str, node: str, stop: threading.Event
) -> None:
    while not stop.is_set():
        if status_cache.not_ready is None:
            with suppress(DBAPIError), database.writing() as connection:
                dropped = dict(status_cache.dropped_messages)
                workers.save_heartbeat(
                    connection, workers.Heartbeat(owner, endpoint, node, time.time(), dropped)
                )
        stop.wait(HEARTBEAT_SECONDS)
