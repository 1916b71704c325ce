"""Runs a source in a thread of its own, so that it goes on measuring whatever the network does."""

import queue
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress

from stiffwatch_ingest.block import TimedBlock


class SourceThread:
    """Queues a source's blocks for the sender."""

    def __init__(self, source: Iterable[TimedBlock], capacity: int) -> None:
        """Once `capacity` blocks await the spool, the source waits."""
        self._blocks: queue.Queue[TimedBlock] = queue.Queue(capacity)
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self._finished = False
        self.error: Exception | None = None  # that ended the source
        threading.Thread(target=self._run, args=(source,), name="source", daemon=True).start()

    @property
    def exhausted(self) -> bool:
        return self._finished and self._blocks.empty()

    @property
    def waiting(self) -> int:
        return self._blocks.qsize()

    def fileno(self) -> int:
        """Readable when there is news."""
        return self._wake_reader.fileno()

    def take(self, most: int) -> list[TimedBlock]:
        with suppress(BlockingIOError):
            self._wake_reader.recv(1 << 16)
        return [self._blocks.get() for _ in range(min(most, self._blocks.qsize()))]

    def close(self) -> None:
        self._wake_reader.close()
        self._wake_writer.close()

    def _run(self, source: Iterable[TimedBlock]) -> None:
        try:
            for timed in source:
                self._blocks.put(timed)
                self._wake()
        except Exception as error:
            self.error = error
        self._finished = True
        self._wake()

    def _wake(self) -> None:
        with suppress(OSError):
            self._wake_writer.send(b".")
