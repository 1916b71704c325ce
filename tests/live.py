"""The live service in the test's process: one structure alone, or a worker with its socket and API."""

import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
import zmq

from stiffwatch.api import server
from stiffwatch.api.context import Context
from stiffwatch.api.notifications import webhooks
from stiffwatch.monitoring.status.cache import StatusCache
from stiffwatch.storage import commits
from stiffwatch.worker.listening import listening
from stiffwatch.worker.live_structure import LiveStructure
from stiffwatch.worker.worker import Worker
from stiffwatch_ingest.block import Block
from stiffwatch_ingest.transport.delivery import Delivery
from stiffwatch_ingest.transport.sender import Destination
from stiffwatch_ingest.transport.wire import Header, encode_samples
from tests.processes import Api, wait_for

EPOCH = 1_700_000_000.0

on_both_databases = pytest.mark.parametrize("database", ["sqlite", "postgresql"], indirect=True)


class Bench:
    """A live structure that is fed and stored by hand."""

    def __init__(self, structure, database):
        self.structure, self.database = structure, database
        with database.writing() as connection:
            commits.claim(connection, structure.name, structure.path, "bench")
        self.live = LiveStructure(structure, database)

    @property
    def estimate(self):
        return self.live.publisher.snapshot().estimate

    def send(self, samples, first=0, stream="a", epoch=EPOCH, **more):
        rate = self.structure.sample_rate
        fields = {"structure": self.structure.name, "channels": list(self.structure.channel_names)}
        header = Header(
            **fields | {"sample_rate": rate} | more, stream=stream, first=first, utc=epoch + first / rate
        )
        taken = self.live.receive(header, samples.copy())
        self.live.track()
        return taken

    def store(self):
        done = self.live.take_commit()
        with self.database.writing() as connection:
            commits.commit(connection, "bench", [done])
        self.live.intake.mark_stored(done.streams)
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
    def stream(self, structure):
        """Gives a function that sends the next samples of a stream that never ends."""
        fields = {"structure": structure.name, "channels": list(structure.channel_names), "stream": "open"}
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.linger, sent = 0, 0
            socket.connect(self.endpoint)

            def send(samples, **more):
                nonlocal sent
                header = Header(
                    **fields, **more, sample_rate=structure.sample_rate, first=sent, utc=time.time()
                )
                socket.send_multipart(encode_samples(header, samples))
                sent += len(samples)

            yield send


@contextmanager
def running(database, spool, *structures, tokens=None, service_keys=None, hooks=(), port=0):
    """`hooks` are addresses, or a dict of them by their keys in the store."""
    status_cache, stop = StatusCache(), threading.Event()
    hooks = hooks if isinstance(hooks, dict) else webhooks.by_key(hooks)
    with ExitStack() as stack:
        http = stack.enter_context(server.bound("127.0.0.1", port, tokens))
        socket = stack.enter_context(listening("tcp://127.0.0.1:*", service_keys))
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        stack.enter_context(webhooks.notifying(database, hooks))
        thread = threading.Thread(target=Worker(structures, socket, database, status_cache).run, args=(stop,))
        context = Context(status_cache, database, {s.name: s.path for s in structures}, hooks)
        stack.enter_context(server.serving(context, tokens, http, stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        service = Running(f"http://127.0.0.1:{http.getsockname()[1]}", endpoint, spool)
        stack.callback(service.http.close)
        wait_for(lambda: service.http.get("/readyz").is_success)
        yield service
