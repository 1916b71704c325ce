"""Running shards as child processes, so that one machine can use several cores with no cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection, wait

from stiffwatch.fleet.shard import Shard
from stiffwatch.monitoring.board import Board, Posting
from stiffwatch.storage.progress import POSTING
from stiffwatch_ingest.errors import StiffwatchError

PATIENCE = 0.1  # s for a child's posting, after which the stored one serves


class _Child:
    def __init__(self, shard: Shard, stop: threading.Event) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("spawn").Process(
            target=_work, args=(shard, theirs), daemon=True
        )
        self._process.start()
        theirs.close()
        self._lock, self._unanswered, self.ended = threading.Lock(), False, False
        threading.Thread(target=self._await_end, args=(stop,), daemon=True).start()

    def posting(self, name: str) -> Posting | None:
        with self._lock, suppress(OSError, EOFError):
            if self._unanswered:
                if not self._pipe.poll():
                    return None
                self._pipe.recv_bytes()
            self._pipe.send_bytes(name.encode())
            self._unanswered = not self._pipe.poll(PATIENCE)
            if not self._unanswered and (answer := self._pipe.recv_bytes()):
                return POSTING.validate_json(answer)
        return None

    def close(self) -> None:
        self._process.kill()  # what it has not stored, it has not acknowledged
        self._process.join()

    def _await_end(self, stop: threading.Event) -> None:
        wait([self._process.sentinel])
        self.ended = not stop.is_set()
        stop.set()


@contextmanager
def running_here(whole: Shard, count: int, board: Board, stop: threading.Event) -> Iterator[None]:
    """If a child ends, `stop` is set: starting the service again is the supervisor's job."""
    with ExitStack() as stack:
        children: dict[str, _Child] = {}
        for shard in whole.split(count):
            child = stack.enter_context(closing(_Child(shard, stop)))
            children |= {structure.name: child for structure in shard.structures}
        board.ask_worker = lambda name: children[name].posting(name)
        yield
        if any(child.ended for child in children.values()):
            raise StiffwatchError("a worker process has ended. Start the service again: nothing is lost.")


def _work(shard: Shard, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    logging.basicConfig(format="%(message)s")
    board, host = Board(), shard.listen.partition("://")[2].rpartition(":")[0].strip("[]")
    threading.Thread(target=_answer, args=(pipe, board), daemon=True).start()
    shard.run(host, str(os.getpid()), board)


def _answer(pipe: Connection, board: Board) -> None:
    """The pipe closes when the parent has gone, even if it was killed."""
    try:
        while True:
            posting = board.postings.get(pipe.recv_bytes().decode())
            pipe.send_bytes(POSTING.dump_json(posting) if posting else b"")
    finally:
        os._exit(0)
