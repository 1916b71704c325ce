"""The loop that receives, tracks, stores, and only then acknowledges."""

import gc
import heapq
import itertools
import logging
import math
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial

import zmq
from sqlalchemy.exc import DBAPIError

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.status.cache import StatusCache
from stiffwatch.storage.commits import Commit
from stiffwatch.storage.database import Database, reason_of
from stiffwatch.worker.live_structure import LiveStructure
from stiffwatch.worker.store_writer import Job, Outcome, StoreWriter
from stiffwatch.worker.supervisor import Supervisor, Unreadable
from stiffwatch_ingest.transport import wire

log = logging.getLogger(__name__)

TURN_SECONDS = 0.1  # between two looks at what awaits storing
COMMIT_SECONDS = 0.25  # results wait at least this long, to share a transaction
GATHER_SECONDS = 0.005  # for more messages, since waking for each would cost as much as tracking it
MOST_BYTES = 2 << 20  # that are read before any is tracked
IDLE_MILLISECONDS = 40
BATCH = 5  # structures in one transaction. With more of them each waits longer, and the load stays even
ROUND_SECONDS = 0.5  # between looks for silence and for new baselines
PRUNE_SECONDS = 300.0  # in which each structure's retention is applied once
RETRY_SECONDS = 1.0
_DONT_WAIT = int(zmq.DONTWAIT)


def prioritise_worker() -> None:
    """Settings of the whole process."""
    sys.setswitchinterval(0.0002)  # Python's own 5 ms would let one busy thread hold up every block
    gc.set_threshold(100_000)
    gc.freeze()  # so that no collection pauses to look through all that has been loaded


class Worker:
    def __init__(
        self,
        structures: Sequence[Structure | Unreadable],
        socket: "zmq.Socket[bytes]",
        database: Database,
        cache: StatusCache,
        in_fleet: bool = False,
    ) -> None:
        self._in_fleet = in_fleet  # where a structure that it lacks may be another worker's
        self.owner = uuid.uuid4().hex
        self._socket, self._cache = socket, cache
        self._supervisor = Supervisor(structures, database, cache, self.owner)
        self._live_structures = self._supervisor.live_structures
        self._store_writer = StoreWriter(database, self.owner)
        self._feeders: dict[str, tuple[bytes, str]] = {}  # each structure's latest peer and stream
        self._fed: dict[str, None] = {}  # those with samples to track, in the order of arrival
        self._to_prune = itertools.cycle([structure.name for structure in structures])
        self._prune_seconds = PRUNE_SECONDS / len(structures)
        self._repeat: Job | None = None
        self._round_at = self._prune_at = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        self._cache.trouble, store_at = None, 0.0
        try:
            with closing(self._store_writer):
                while not stop.is_set():
                    waiting = self._socket.poll(IDLE_MILLISECONDS)
                    with self._cache.turn:
                        if waiting:
                            self._receive()
                        if outcome := self._store_writer.outcome():
                            self._conclude(outcome)
                        if not self._store_writer.busy and time.monotonic() >= store_at:
                            store_at = time.monotonic() + (RETRY_SECONDS if self._repeat else TURN_SECONDS)
                            if job := self._next_job():
                                self._store_writer.begin(job)
                    time.sleep(GATHER_SECONDS)
                with self._cache.turn:
                    self._flush()
        finally:
            self._cache.trouble = "the worker has stopped"

    def _receive(self) -> None:
        room = MOST_BYTES
        with suppress(zmq.Again):
            while room > 0:
                frames = [self._socket.recv(_DONT_WAIT, copy=False)]
                while frames[-1].more:
                    frames.append(self._socket.recv(copy=False))
                peer, *message = (frame.bytes for frame in frames)
                room -= max(sum(map(len, message)), 1000)
                if reply := self._answer(peer, message):
                    self._socket.send_multipart([peer, wire.encode_reply(reply)])
        fed, self._fed = self._fed, {}
        for name in fed:
            self._guarded(name, LiveStructure.track)

    def _answer(self, peer: bytes, frames: list[bytes]) -> wire.Reply | None:
        try:
            header, samples = wire.decode_samples(frames)
        except wire.MalformedMessage as error:
            return self._counted("malformed", wire.Refusal.malformed(error))
        name, live = header.structure, self._live_structures.get(header.structure)
        if trouble := self._supervisor.trouble(name):
            return self._not_now("failed", f"{name!r} is not being tracked: {trouble}")
        if live is None:
            return self._counted("unknown_structure", wire.Refusal.unknown(name, retry=self._in_fleet))
        if self._cache.trouble:
            return self._not_now("store", f"{self._cache.trouble}.")
        try:
            with live.lock:
                taken = live.take(header, samples)
            if isinstance(taken, wire.Refusal):
                return self._counted("busy" if taken.retry else "other_channels", taken)
            self._feeders[name] = peer, header.stream
            if taken:
                self._fed[name] = None
                return None
            return live.streams.acknowledgement(header.stream, with_taken=not len(samples))
        except DBAPIError as error:  # only a stream's position is read, and before anything changes
            return self._not_now("store", f"its database cannot be read: {reason_of(error)}.")
        except Exception as error:
            self._supervisor.fail(live.structure, error)
            return None

    def _not_now(self, kind: str, reason: str) -> wire.Refusal:
        return self._counted(kind, wire.Refusal(reason=reason, retry=True))

    def _counted(self, kind: str, refusal: wire.Refusal) -> wire.Refusal:
        self._cache.dropped_messages[kind] += 1
        return refusal

    def _next_job(self) -> Job | None:
        if self._repeat:
            return self._repeat
        now, prune = time.monotonic(), None
        if round_due := now >= self._round_at:
            self._round_at = now + ROUND_SECONDS
            self._supervisor.tend()
            for live in self._live_structures.values():
                live.listen()
        if now >= self._prune_at:
            self._prune_at = now + self._prune_seconds
            if chosen := self._live_structures.get(next(self._to_prune)):
                prune = chosen.structure, chosen.samples
        pending = self._pending(now - COMMIT_SECONDS, BATCH)
        return Job(pending, prune, round_due) if pending or prune or round_due else None

    def _pending(self, before: float, most: int) -> list[Commit]:
        changed = (
            (s.changed_at, name) for name, s in self._live_structures.items() if s.changed_at is not None
        )
        pending: list[Commit] = []
        for _, name in heapq.nsmallest(most, (pair for pair in changed if pair[0] <= before)):
            self._guarded(name, lambda live: pending.append(live.take_commit()))
        return pending

    def _conclude(self, outcome: Outcome) -> None:
        if outcome.trouble != self._cache.trouble:
            if outcome.trouble:
                log.error(
                    "%s. No samples are taken until that is mended; the senders keep them.", outcome.trouble
                )
            else:
                log.warning("Results are being stored again.")
                for each in self._live_structures.values():
                    each.forgive_silence()
        self._cache.trouble, self._repeat = outcome.trouble, outcome.job if outcome.trouble else None
        if outcome.trouble:
            return
        for stored in outcome.job.pending:
            if live := self._live_structures.get(stored.name):
                if stored.name in outcome.failures:
                    self._supervisor.fail(live.structure, outcome.failures[stored.name])
                    continue
                live.streams.mark_stored(stored.streams)
                peer, stream = self._feeders.get(stored.name, (b"", ""))
                if stream in stored.streams:
                    self._socket.send_multipart(
                        [peer, wire.encode_reply(live.streams.acknowledgement(stream))]
                    )
        for request in outcome.requests:
            self._guarded(request.structure, partial(LiveStructure.set_baseline, request=request))

    def _guarded(self, name: str, action: Callable[[LiveStructure], None]) -> None:
        if live := self._live_structures.get(name):
            try:
                with live.lock:
                    action(live)
            except Exception as error:
                self._supervisor.fail(live.structure, error)

    def _flush(self) -> None:
        if outcome := self._store_writer.outcome(wait=True):
            self._conclude(outcome)
        if not self._repeat:
            self._store_writer.begin(Job(self._pending(math.inf, len(self._live_structures))))
            if outcome := self._store_writer.outcome(wait=True):
                self._conclude(outcome)
