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
from stiffwatch.worker.background import Background
from stiffwatch.worker.live_structure import LiveStructure
from stiffwatch.worker.store_writer import StoreWriter, WriteResult, WriteTask
from stiffwatch.worker.supervisor import Supervisor, UnreadableFile
from stiffwatch_ingest.transport import wire

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1  # between two looks at what awaits storing
COMMIT_SECONDS = 0.25  # results wait at least this long, to share a transaction
GATHER_SECONDS = 0.005  # for more messages, since waking for each would cost as much as tracking it
MOST_BYTES = 2 << 20  # that are read before any is tracked
IDLE_MILLISECONDS = 40
BATCH = 5  # structures in one transaction. With more of them each waits longer, and the load stays even
ROUND_SECONDS = 0.5  # between looks for silence, new baselines and posted temperatures
PRUNE_SECONDS = 300.0  # in which each structure's retention is applied once
RETRY_SECONDS = 1.0
_DONT_WAIT = int(zmq.DONTWAIT)


def prioritise_worker() -> None:
    """Settings of the whole process."""
    sys.setswitchinterval(0.0002)  # Python's own 5 ms would let one busy thread hold up every block
    gc.set_threshold(100_000)
    gc.freeze()  # so that no collection pauses to look through all that has been loaded


class Worker:
    """Serves a set of structures from one socket, in one thread."""

    def __init__(
        self,
        structures: Sequence[Structure | UnreadableFile],
        socket: "zmq.Socket[bytes]",
        database: Database,
        status_cache: StatusCache,
        in_fleet: bool = False,
    ) -> None:
        self._in_fleet = in_fleet  # where a structure that it lacks may be another worker's
        self.owner = uuid.uuid4().hex
        self._socket, self._status_cache = socket, status_cache
        self._background = Background()
        self._supervisor = Supervisor(structures, database, status_cache, self.owner, self._background)
        self._live_structures = self._supervisor.live_structures
        self._store_writer = StoreWriter(database, self.owner)
        self._senders: dict[str, tuple[bytes, str]] = {}  # each structure's latest peer and stream
        self._to_track: dict[str, None] = {}  # in the order of arrival
        self._to_prune = itertools.cycle([structure.name for structure in structures])
        self._prune_seconds = PRUNE_SECONDS / len(structures)
        self._repeat: WriteTask | None = None
        self._round_at = self._prune_at = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        self._status_cache.not_ready, store_at = None, 0.0
        self._restart_silence_timers()
        try:
            with closing(self._background), closing(self._store_writer):
                while not stop.is_set():
                    waiting = self._socket.poll(IDLE_MILLISECONDS)
                    with self._status_cache.worker_busy:
                        if waiting:
                            self._receive()
                        if result := self._store_writer.result():
                            self._after_write(result)
                        if not self._store_writer.busy and time.monotonic() >= store_at:
                            store_at = time.monotonic() + (RETRY_SECONDS if self._repeat else POLL_SECONDS)
                            if task := self._next_task():
                                self._store_writer.begin(task)
                    time.sleep(GATHER_SECONDS)
                with self._status_cache.worker_busy:
                    self._flush()
        finally:
            self._status_cache.not_ready = "the worker has stopped"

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
                    self._reply(peer, reply)
        to_track, self._to_track = self._to_track, {}
        for name in to_track:
            self._guarded(name, LiveStructure.track)

    def _answer(self, peer: bytes, frames: list[bytes]) -> wire.Reply | None:
        try:
            header, samples = wire.decode_samples(frames)
        except wire.MalformedMessage as error:
            return self._counted("malformed", wire.Refusal.malformed(error))
        name, live_structure = header.structure, self._live_structures.get(header.structure)
        if reason := self._supervisor.failure_reason(name):
            return self._refuse_for_now("failed", f"{name!r} is not being tracked: {reason}")
        if live_structure is None:
            return self._counted("unknown_structure", wire.Refusal.unknown(name, retry=self._in_fleet))
        if self._status_cache.not_ready:
            return self._refuse_for_now("store", f"{self._status_cache.not_ready}.")
        try:
            with live_structure.publisher.lock:
                received = live_structure.receive(header, samples)
            if isinstance(received, wire.Refusal):
                return self._counted("busy" if received.retry else "other_channels", received)
            self._senders[name] = peer, header.stream
            if received:
                self._to_track[name] = None
                return None
            return live_structure.intake.acknowledgement(header.stream, with_taken=not len(samples))
        except DBAPIError as error:  # only a stream's position is read, and before anything changes
            return self._refuse_for_now("store", f"its database cannot be read: {reason_of(error)}.")
        except Exception as error:
            self._supervisor.fail(live_structure.structure, error)
            return None

    def _reply(self, peer: bytes, reply: wire.Reply) -> None:
        self._socket.send_multipart([peer, wire.encode_reply(reply)])

    def _refuse_for_now(self, kind: str, reason: str) -> wire.Refusal:
        return self._counted(kind, wire.Refusal(reason=reason, retry=True))

    def _counted(self, kind: str, refusal: wire.Refusal) -> wire.Refusal:
        self._status_cache.dropped_messages[kind] += 1
        return refusal

    def _next_task(self) -> WriteTask | None:
        if self._repeat:
            return self._repeat
        now, prune, readings_until = time.monotonic(), None, {}
        if round_due := now >= self._round_at:
            self._round_at = now + ROUND_SECONDS
            self._supervisor.report_and_retry()
            for name, live_structure in self._live_structures.items():
                live_structure.check_silence()
                if (until := live_structure.readings_until) is not None:
                    readings_until[name] = until
        if now >= self._prune_at:
            self._prune_at = now + self._prune_seconds
            if chosen := self._live_structures.get(next(self._to_prune)):
                prune = chosen.structure, chosen.samples
        batch = self._take_commits(now - COMMIT_SECONDS, BATCH)
        return WriteTask(batch, prune, round_due, readings_until) if batch or prune or round_due else None

    def _take_commits(self, before: float, most: int) -> list[Commit]:
        changed = ((each.changed_at, name) for name, each in self._live_structures.items())
        batch: list[Commit] = []
        for _, name in heapq.nsmallest(most, (pair for pair in changed if pair[0] < before)):
            self._guarded(name, lambda live_structure: batch.append(live_structure.take_commit()))
        return batch

    def _after_write(self, result: WriteResult) -> None:
        if result.error != self._status_cache.not_ready:
            if result.error:
                log.error(
                    "%s. No samples are taken until that is mended; the senders keep them.", result.error
                )
            else:
                log.warning("Results are being stored again.")
                self._restart_silence_timers()
        self._status_cache.not_ready, self._repeat = result.error, result.task if result.error else None
        if result.error:
            return
        for commit in result.task.batch:
            if live_structure := self._live_structures.get(commit.name):
                if commit.name in result.failures:
                    self._supervisor.fail(live_structure.structure, result.failures[commit.name])
                    continue
                live_structure.intake.mark_stored(commit.streams)
                peer, stream = self._senders.get(commit.name, (b"", ""))
                if stream in commit.streams:
                    self._reply(peer, live_structure.intake.acknowledgement(stream))
        for name, posted in result.posted.items():
            self._guarded(name, partial(LiveStructure.add_posted, posted=posted))
        for request in result.baseline_requests:
            self._guarded(request.structure, partial(LiveStructure.set_baseline, request=request))

    def _restart_silence_timers(self) -> None:
        """After a time in which the worker itself took no samples."""
        for each in self._live_structures.values():
            each.alarms.restart_silence_timer()

    def _guarded(self, name: str, action: Callable[[LiveStructure], None]) -> None:
        if live_structure := self._live_structures.get(name):
            try:
                with live_structure.publisher.lock:
                    action(live_structure)
            except Exception as error:
                self._supervisor.fail(live_structure.structure, error)

    def _flush(self) -> None:
        if result := self._store_writer.result(wait=True):
            self._after_write(result)
        if not self._repeat:
            self._store_writer.begin(WriteTask(self._take_commits(math.inf, len(self._live_structures))))
            if result := self._store_writer.result(wait=True):
                self._after_write(result)
