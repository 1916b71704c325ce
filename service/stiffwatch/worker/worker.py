"""The loop that receives, tracks, stores, and only then acknowledges."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import zmq
from sqlalchemy.exc import DBAPIError

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.board import Board
from stiffwatch.storage.store import Store
from stiffwatch.worker.station import Station
from stiffwatch_ingest import wire
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.25  # results wait this long to share a transaction
RETRY_SECONDS = 2.0


@contextmanager
def listening(endpoint: str) -> Iterator["zmq.Socket[bytes]"]:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 500  # ms, for the last acknowledgements
        socket.maxmsgsize = wire.MOST_FRAME_BYTES
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"--listen {endpoint}: {zmq.strerror(error.errno or 0)}. Choose a free port, in the form "
                f"{wire.DEFAULT_ENDPOINT}."
            ) from error
        yield socket


class Worker:
    def __init__(
        self, structures: Sequence[Structure], socket: "zmq.Socket[bytes]", store: Store, board: Board
    ) -> None:
        self._socket, self._store, self._board = socket, store, board
        self._stations = {structure.name: Station(structure, store, board) for structure in structures}
        self._owed: dict[tuple[bytes, str], Station] = {}  # by peer and stream

    def run(self, stop: threading.Event) -> None:
        self._board.trouble = None
        try:
            while not stop.is_set():
                deadline = time.monotonic() + COMMIT_SECONDS
                while (left := deadline - time.monotonic()) > 0 and self._socket.poll(math.ceil(left * 1000)):
                    peer, *frames = self._socket.recv_multipart()
                    self._receive(peer, frames)
                # While the store fails, nothing more is taken in, and the senders keep their samples.
                while not self._commit() and not stop.wait(RETRY_SECONDS):
                    pass
        finally:
            self._board.trouble = "the worker has stopped"

    def _receive(self, peer: bytes, frames: list[bytes]) -> None:
        try:
            header, samples = wire.decode_samples(frames)
        except wire.MalformedMessage as error:
            self._refuse(peer, "malformed", wire.Refusal(reason=f"malformed message: {error}", retry=False))
            return
        station = self._stations.get(header.structure)
        if station is None:
            reason = f"it has no structure called {header.structure!r}. Start `serve` with that file."
            self._refuse(peer, "unknown_structure", wire.Refusal(reason=reason, retry=False))
        elif refusal := station.take(header, samples):
            self._refuse(peer, "busy" if refusal.retry else "other_channels", refusal)
        else:
            self._owed[peer, header.stream] = station

    def _refuse(self, peer: bytes, kind: str, refusal: wire.Refusal) -> None:
        self._board.dropped_messages[kind] += 1
        self._socket.send_multipart([peer, wire.encode_reply(refusal)])

    def _commit(self) -> bool:
        stations = set(self._owed.values())
        try:
            if progresses := [progress for station in stations if (progress := station.progress())]:
                self._store.commit(progresses)
        except DBAPIError as error:
            trouble = f"results cannot be stored: {error.orig}"
            if trouble != self._board.trouble:
                log.error("%s. No samples are taken until that is mended; the senders keep them.", trouble)
            self._board.trouble = trouble
            return False
        self._board.trouble = None
        for station in stations:
            station.mark_stored()
        for (peer, stream), station in self._owed.items():
            reply = wire.Acknowledgement(
                stream=stream, next=station.position(stream), skipped=station.skipped[stream]
            )
            self._socket.send_multipart([peer, wire.encode_reply(reply)])
        self._owed.clear()
        return True
