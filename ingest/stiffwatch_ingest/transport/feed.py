"""Runs a source in a thread of its own, so that it goes on measuring whatever the network does."""

import queue
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress

from stiffwatch_ingest.transport.spool import Reading


class Feed:
    def __init__(self, source: Iterable[Reading], capacity: int) -> None:
        """Once `capacity` readings await the spool, the source waits."""
        self._readings: queue.Queue[Reading] = queue.Queue(capacity)
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._finished = False
        self.error: Exception | None = None  # that ended the source
        threading.Thread(target=self._run, args=(source,), name="source", daemon=True).start()

    @property
    def exhausted(self) -> bool:
        return self._finished and self._readings.empty()

    @property
    def waiting(self) -> int:
        return self._readings.qsize()

    def fileno(self) -> int:
        """Readable when there is news."""
        return self._bell.fileno()

    def take(self, most: int) -> list[Reading]:
        with suppress(BlockingIOError):
            self._bell.recv(1 << 16)
        return [self._readings.get() for _ in range(min(most, self._readings.qsize()))]

    def close(self) -> None:
        self._bell.close()
        self._ringer.close()

    def _run(self, source: Iterable[Reading]) -> None:
        try:
            for reading in source:
                self._readings.put(reading)
                self._ring()
        except Exception as error:
            self.error = error
        self._finished = True
        self._ring()

    def _ring(self) -> None:
        with suppress(OSError):
            self._ringer.send(b".")
