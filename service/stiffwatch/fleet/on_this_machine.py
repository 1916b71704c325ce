"""Running workers as child processes, so that one machine can use several cores with no cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection, wait

from stiffwatch.fleet.assignment import Assignment
from stiffwatch.monitoring.status.cache import Snapshot, StatusCache
from stiffwatch.storage.commits import SNAPSHOT
from stiffwatch_ingest.errors import StiffwatchError

SNAPSHOT_TIMEOUT = 0.1  # s for a child's snapshot, after which the stored one serves


class _Child:
    def __init__(self, assignment: Assignment, stop: threading.Event) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("spawn").Process(
            target=_work, args=(assignment, theirs), daemon=True
        )
        self._process.start()
        theirs.close()
        self._lock, self._unanswered, self.ended = threading.Lock(), False, False
        threading.Thread(target=self._await_end, args=(stop,), daemon=True).start()

    def snapshot(self, name: str) -> Snapshot | None:
        with self._lock, suppress(OSError, EOFError):
            if self._unanswered:
                if not self._pipe.poll():
                    return None
                self._pipe.recv_bytes()
            self._pipe.send_bytes(name.encode())
            self._unanswered = not self._pipe.poll(SNAPSHOT_TIMEOUT)
            if not self._unanswered and (answer := self._pipe.recv_bytes()):
                return SNAPSHOT.validate_json(answer)
        return None

    def close(self) -> None:
        self._process.kill()  # what it has not stored, it has not acknowledged
        self._process.join()

    def _await_end(self, stop: threading.Event) -> None:
        wait([self._process.sentinel])
        self.ended = not stop.is_set()
        stop.set()


@contextmanager
def running_here(
    whole: Assignment, count: int, status_cache: StatusCache, stop: threading.Event
) -> Iterator[None]:
    """If a child ends, `stop` is set: starting the service again is up to systemd or the like."""
    with ExitStack() as stack:
        children: dict[str, _Child] = {}
        for assignment in whole.split(count):
            child = stack.enter_context(closing(_Child(assignment, stop)))
            children |= {structure.name: child for structure in assignment.structures}
        status_cache.ask_worker = lambda name: children[name].snapshot(name)
        yield
        if any(child.ended for child in children.values()):
            raise StiffwatchError("a worker process has ended. Start the service again: nothing is lost.")


def _work(assignment: Assignment, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    logging.basicConfig(format="%(message)s")
    status_cache, host = StatusCache(), assignment.listen.partition("://")[2].rpartition(":")[0].strip("[]")
    threading.Thread(target=_answer, args=(pipe, status_cache), daemon=True).start()
    assignment.run(host, str(os.getpid()), status_cache)


def _answer(pipe: Connection, status_cache: StatusCache) -> None:
    """The pipe closes when the parent has gone, even if it was killed."""
    try:
        while True:
            snapshot = status_cache.snapshots.get(pipe.recv_bytes().decode())
            pipe.send_bytes(SNAPSHOT.dump_json(snapshot()) if snapshot else b"")
    finally:
        os._exit(0)
