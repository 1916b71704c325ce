"""The live service inside the test's own process: a station alone, or a worker with its socket and API."""

import threading
from contextlib import ExitStack, contextmanager

import pytest
import zmq

from stiffwatch.api import server, webhooks
from stiffwatch.api.context import Context
from stiffwatch.monitoring.board import Board
from stiffwatch.storage import progress
from stiffwatch.worker.listening import listening
from stiffwatch.worker.station import Station
from stiffwatch.worker.worker import Worker
from stiffwatch_ingest.block import Block
from stiffwatch_ingest.delivery import Delivery
from stiffwatch_ingest.sender import Destination
from stiffwatch_ingest.wire import Header
from tests.processes import Api, wait_for

EPOCH = 1_700_000_000.0

on_both_databases = pytest.mark.parametrize("database", ["sqlite", "postgresql"], indirect=True)


class Bench:
    """A station that is fed and stored by hand."""

    def __init__(self, structure, database, board=None):
        self.structure, self.database, self.board = structure, database, board or Board()
        with database.writing() as connection:
            progress.claim(connection, structure.name, structure.path, "bench")
        self.station = Station(structure, database, self.board)

    @property
    def estimate(self):
        return self.board.postings[self.structure.name].estimate

    def send(self, samples, first=0, stream="a", epoch=EPOCH, **more):
        rate = self.structure.sample_rate
        fields = {"structure": self.structure.name, "channels": list(self.structure.channel_names)}
        header = Header(
            **fields | {"sample_rate": rate} | more, stream=stream, first=first, utc=epoch + first / rate
        )
        taken = self.station.take(header, samples.copy())
        self.station.track()
        return taken

    def store(self):
        done = self.station.progress()
        with self.database.writing() as connection:
            progress.commit(connection, "bench", [done])
        self.station.streams.mark_stored(done.streams)
        return self

    def play(self, samples, first=0, **more):
        self.send(samples, first, **more)
        return self.store()


class Running(Api):
    def __init__(self, address, endpoint, spool):
        super().__init__(address)
        self.endpoint, self._spool = endpoint, spool

    def delivery(self, structure, keys=None, limit=1 << 30):
        return Delivery(structure.sensors, Destination(self.endpoint, keys), self._spool, limit)

    def feed(self, structure, samples, keys=None):
        self.delivery(structure, keys).finite([Block(samples, True)], None, float("inf")).unlink()


@contextmanager
def running(database, spool, *structures, tokens=None, admission=None, hooks=(), port=0):
    board, stop, hooks = Board(), threading.Event(), webhooks.keyed(hooks)
    with ExitStack() as stack:
        http = stack.enter_context(server.bound("127.0.0.1", port, tokens))
        socket = stack.enter_context(listening("tcp://127.0.0.1:*", admission))
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        stack.enter_context(webhooks.notifying(database, hooks))
        thread = threading.Thread(target=Worker(structures, socket, database, board).run, args=(stop,))
        context = Context(board, database, {s.name: s.path for s in structures}, hooks)
        stack.enter_context(server.serving(context, tokens, http, stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        service = Running(f"http://127.0.0.1:{http.getsockname()[1]}", endpoint, spool)
        stack.callback(service.http.close)
        wait_for(lambda: service.http.get("/readyz").is_success)
        yield service
