"""Sends each ingest on to its worker, and reads the workers' status from the database."""

import functools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import zmq
from sqlalchemy.exc import DBAPIError

from stiffwatch.monitoring.status.cache import Snapshot, StatusCache
from stiffwatch.storage import commits, workers
from stiffwatch.storage.database import Database, reason_of
from stiffwatch_ingest.transport import wire

POLL_SECONDS = 0.25
SILENCE_SECONDS = 5.0  # after which a worker counts as gone
NO_WORKER = "its worker is starting, is being moved, or cannot store its results."


class Router:
    """Takes the worker's place in `serve` when there are several workers."""

    def __init__(
        self, names: Iterable[str], socket: "zmq.Socket[bytes]", database: Database, status_cache: StatusCache
    ) -> None:
        self._names, self._socket = set(names), socket
        self._database, self._status_cache = database, status_cache
        self._revisions: dict[str, int] = {}
        self._snapshots: dict[str, str] = {}
        self._last_heartbeats: dict[str, tuple[float, float]] = {}  # by owner: its clock, and ours then
        self._endpoints: dict[str, str] = {}  # of the structures whose worker lives
        self._dropped: Counter[str] = Counter()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._read_status()
            except DBAPIError as error:
                self._status_cache.not_ready = f"the database cannot be read: {reason_of(error)}"
            deadline = time.monotonic() + POLL_SECONDS
            while (left := deadline - time.monotonic()) > 0 and self._socket.poll(math.ceil(1000 * left)):
                peer, *frames = self._socket.recv_multipart()
                self._socket.send_multipart([peer, wire.encode_reply(self._answer(frames))])

    def _answer(self, frames: list[bytes]) -> wire.Reply:
        try:
            name = wire.decode_samples(frames)[0].structure
        except wire.MalformedMessage as error:
            self._dropped["malformed"] += 1
            return wire.Refusal.malformed(error)
        if name not in self._names:
            self._dropped["unknown_structure"] += 1
            return wire.Refusal.unknown(name, retry=False)
        if name not in self._endpoints:
            return wire.Refusal(reason=NO_WORKER, retry=True)
        return wire.Redirection(endpoint=self._endpoints[name])

    def _read_status(self) -> None:
        with self._database.reading() as connection:
            heartbeats = workers.heartbeats(connection)
            owners = {name: pair for name, pair in workers.owners(connection).items() if name in self._names}
            changed = [
                name for name, (_, revision) in owners.items() if revision != self._revisions.get(name)
            ]
            snapshots = workers.snapshots(connection, changed) if changed else {}
        self._revisions = {name: revision for name, (_, revision) in owners.items()}
        self._snapshots |= {name: text for name, text in snapshots.items() if text}
        alive, before = self._alive(heartbeats), self._endpoints
        self._endpoints = {
            name: alive[owner].endpoint for name, (owner, _) in owners.items() if owner in alive
        }
        for name in (snapshots.keys() | (before.keys() ^ self._endpoints.keys())) & self._snapshots.keys():
            self._status_cache.snapshots[name] = self._reader(name)

        shares = Counter(owner for owner, _ in owners.values())
        self._status_cache.workers = [
            (heartbeat.node, heartbeat.endpoint, shares[owner])
            for owner, heartbeat in alive.items()
            if owner in shares
        ]
        self._status_cache.dropped_messages = sum(
            (Counter(heartbeat.dropped_messages) for heartbeat in heartbeats), self._dropped.copy()
        )
        without = len(self._names - (self._endpoints.keys() & self._snapshots.keys()))
        self._status_cache.not_ready = (
            f"{without} of {len(self._names)} structures have no worker that can store. See the log"
            if without
            else None
        )

    def _alive(self, heartbeats: list[workers.Heartbeat]) -> dict[str, workers.Heartbeat]:
        """By their heartbeats changing, since the machines' clocks may differ."""
        now, earlier, self._last_heartbeats, alive = time.monotonic(), self._last_heartbeats, {}, {}
        for heartbeat in heartbeats:
            utc, changed_at = earlier.get(heartbeat.owner, (heartbeat.heard_utc, -math.inf))
            changed_at = changed_at if utc == heartbeat.heard_utc else now
            self._last_heartbeats[heartbeat.owner] = heartbeat.heard_utc, changed_at
            if now - changed_at < SILENCE_SECONDS:
                alive[heartbeat.owner] = heartbeat
        return alive

    def _reader(self, name: str) -> Callable[[], Snapshot]:
        text, has_worker = self._snapshots[name], name in self._endpoints

        @functools.cache
        def read() -> Snapshot:
            snapshot = commits.SNAPSHOT.validate_json(text)
            return snapshot if has_worker else replace(snapshot, trouble=NO_WORKER)

        return read
