"""Where each of a structure's streams stands: as taken in, and as stored."""

import math
import time
from collections.abc import Mapping

from stiffwatch.storage import commits
from stiffwatch.storage.commits import Stream
from stiffwatch.storage.database import Database
from stiffwatch_ingest.transport.wire import Acknowledgement

HOLD_SECONDS = 5.0  # a stream that has been silent this long gives way to another


class Streams:
    def __init__(self, structure: str, database: Database, current: str | None) -> None:
        self._structure, self._database = structure, database
        self.current = current  # the one that sent the latest sample
        self._taken: dict[str, Stream] = {}
        self._stored: dict[str, Stream] = {}
        self._moved: set[str] = set()
        self._heard_at = time.monotonic() if current and not self.known(current).ended else -math.inf

    def known(self, name: str) -> Stream:
        if name in self._taken:
            return self._taken[name]
        with self._database.reading() as connection:
            return commits.stream(connection, self._structure, name)

    def must_wait(self, name: str) -> bool:
        return name != self.current and time.monotonic() - self._heard_at < HOLD_SECONDS

    def hear(self, name: str, state: Stream) -> None:
        if name == self.current:
            self._heard_at = -math.inf if state.ended else time.monotonic()

    def move(self, name: str, known: Stream, state: Stream) -> None:
        self._stored.setdefault(name, known)
        self._taken[name] = state
        self._moved.add(name)

    def take_moves(self) -> dict[str, Stream]:
        moves, self._moved = {name: self._taken[name] for name in self._moved}, set()
        return moves

    def mark_stored(self, moves: Mapping[str, Stream]) -> None:
        self._stored.update(moves)

    def acknowledgement(self, name: str, with_taken: bool = False) -> Acknowledgement:
        taken = self.known(name)
        stored = self._stored.get(name, taken)
        return Acknowledgement(stream=name, **vars(stored), taken=taken.next if with_taken else None)
