"""Which samples of each message come next, and what a sender may be told is stored."""

import logging
import math
import time
from collections.abc import Mapping

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.storage import commits
from stiffwatch.storage.commits import StreamPosition
from stiffwatch.storage.database import Database
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.transport.wire import Acknowledgement, Header, Refusal, can_stand_for

log = logging.getLogger(__name__)

HOLD_SECONDS = 5.0  # a stream that has been silent this long gives way to another


class Intake:
    """The position of each stream that feeds one structure: as received, and as stored."""

    def __init__(self, structure: Structure, database: Database, current: str | None, unbroken: bool) -> None:
        self._structure, self._database, self._names = structure, database, list(structure.channel_names)
        self.current = current  # the stream that sent the latest sample
        self._unbroken = unbroken  # whether its next samples may continue the last run
        self._received: dict[str, StreamPosition] = {}
        self._stored: dict[str, StreamPosition] = {}
        self._moved: dict[str, StreamPosition] = {}  # since the last commit
        self._message_at = time.monotonic() if current and not self._position(current).ended else -math.inf

    def refusal(self, header: Header, is_probe: bool) -> Refusal | None:
        structure, names = self._structure, self._names
        if header.sample_rate != structure.sample_rate or not can_stand_for(header.channels, names):
            return Refusal(
                reason=f"it knows {structure.name!r} with the channels {', '.join(names)} "
                f"at {structure.sample_rate:g} Hz. Give ingest and serve the same structure file.",
                retry=False,
            )
        must_wait = header.stream != self.current and time.monotonic() - self._message_at < HOLD_SECONDS
        # A stream that has ended may always ask whether that is stored.
        if must_wait and not (is_probe and self._position(header.stream).ended):
            return Refusal(reason=f"another ingest is feeding {structure.name!r}.", retry=True)
        return None

    def advance(self, header: Header, count: int) -> tuple[int, bool, bool]:
        """How many of a message's last samples are new, whether they start a run, and whether it ends here.

        Repeats, and any samples past a gap, are not new.
        """
        stream = header.stream
        position = before = self._position(stream)
        start = max(before.next, header.oldest)
        skipped, adjoins = start - before.next, header.first <= start
        new = max(header.first + count - start, 0) if adjoins else 0
        ends = header.ends_stream and adjoins and (new > 0 or not before.ended)
        continues = self._unbroken and stream == self.current and not skipped and not before.ended
        if new:
            self.current, self._unbroken = stream, True
            if skipped:
                message = "%s: %d samples were never stored here. Has the data folder changed?"
                log.warning(message, header.structure, skipped)
        if new or ends:
            self._stored.setdefault(stream, before)
            position = StreamPosition(start + new, before.skipped + skipped, ends)
            self._received[stream] = self._moved[stream] = position
        if stream == self.current:
            self._message_at = -math.inf if position.ended else time.monotonic()
        return new, not continues or (header.starts_run and start == header.first), ends

    def in_own_order(self, header: Header, samples: Floats) -> Floats:
        """By name, since a spool may hold samples from before a channel was added or removed."""
        if header.channels == self._names:
            return samples
        columns = [header.channels.index(name) if name in header.channels else -1 for name in self._names]
        return np.column_stack([samples, np.full(len(samples), np.nan)])[:, columns]

    def take_positions(self) -> dict[str, StreamPosition]:
        """Those that have moved since the last call."""
        moved, self._moved = self._moved, {}
        return moved

    def mark_stored(self, positions: Mapping[str, StreamPosition]) -> None:
        self._stored.update(positions)

    def acknowledgement(self, stream: str, with_taken: bool = False) -> Acknowledgement:
        received = self._position(stream)
        stored = self._stored.get(stream, received)
        return Acknowledgement(stream=stream, **vars(stored), taken=received.next if with_taken else None)

    def _position(self, stream: str) -> StreamPosition:
        if stream in self._received:
            return self._received[stream]
        with self._database.reading() as connection:
            return commits.stream_position(connection, self._structure.name, stream)
