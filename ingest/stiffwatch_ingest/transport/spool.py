"""Blocks on the sender's disk, from when they are measured until the service has stored them."""

import json
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stiffwatch_ingest.block import Floats, TimedBlock
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError, StiffwatchError
from stiffwatch_ingest.transport.wire import SAMPLE_TYPE, Header, can_stand_for

VERSION = 2
PAGE_BYTES = 4096
RESERVE_BYTES = 2 << 20  # taken at the start, so that samples still pass when others fill the disk

_TABLES = """
CREATE TABLE stream (name TEXT NOT NULL, sample_rate REAL NOT NULL, next INTEGER NOT NULL, bookmark TEXT);
CREATE TABLE blocks (
    first INTEGER PRIMARY KEY, count INTEGER NOT NULL, utc REAL NOT NULL, starts_run INTEGER NOT NULL,
    channels TEXT NOT NULL, samples BLOB NOT NULL
);
"""


class SpoolFull(StiffwatchError):
    """Nothing was written. It may work later."""


class SpoolDamaged(StiffwatchError):
    """The spool's file cannot be read."""


class Spool:
    """One stream, in a SQLite file that one process at a time may use."""

    stream: str
    oldest: int  # the first position that it holds
    end: int
    bookmark: str | None

    def __init__(self, path: Path, sensors: Sensors, limit_bytes: int) -> None:
        self.path, self.sensors = path, sensors
        self._channels = json.dumps(sensors.channel_names)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=1, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"{path.parent}: cannot keep the spool here ({error}). Choose a --spool."
            ) from error
        try:
            self._open(limit_bytes)
        except BaseException:
            self.close()
            raise

    def append(self, blocks: Sequence[TimedBlock]) -> None:
        end, bookmark = self.end, self.bookmark
        with self._writing():
            for block in blocks:
                bookmark = block.bookmark or bookmark
                if len(block):
                    content = block.samples.astype(SAMPLE_TYPE, copy=False).tobytes()
                    readings = json.dumps(list(block.readings)) if block.readings else None
                    row = end, len(block), block.utc, block.starts_run, self._channels, content, readings
                    self._database.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", row)
                    end += len(block)
            self._database.execute("UPDATE stream SET next = ?, bookmark = ?", (end, bookmark))
        self.end, self.bookmark = end, bookmark

    def read(self, position: int, most: int) -> list[tuple[Header, Floats]]:
        """Messages for the service, from the block that holds `position`."""
        with self._translating_errors():
            rows = self._database.execute(
                "SELECT * FROM blocks WHERE first >= "
                "(SELECT coalesce(max(first), 0) FROM blocks WHERE first <= ?) ORDER BY first LIMIT ?",
                (position, most),
            ).fetchall()
        return [
            (
                self.header(first, count, utc, json.loads(channels), bool(starts_run), readings),
                np.frombuffer(content, SAMPLE_TYPE).reshape(count, -1),
            )
            for first, count, utc, starts_run, channels, content, readings in rows
        ]

    def header(
        self,
        first: int,
        count: int,
        utc: float,
        channels: list[str],
        starts_run: bool,
        readings: str | None = None,
    ) -> Header:
        """`channels` are those of the block's time: the structure file may have changed since.

        `readings` are as they are stored.
        """
        return Header(
            structure=self.sensors.name,
            channels=channels,
            sample_rate=self.sensors.sample_rate,
            stream=self.stream,
            first=first,
            oldest=self.oldest,
            utc=utc,
            starts_run=starts_run,
            backlog=self.end - first - count,
            readings=list(map(tuple, json.loads(readings))) if readings else [],
        )

    def trim(self, stored: int) -> None:
        """Forget the blocks that lie wholly before `stored`."""
        with self._writing():
            self._database.execute("DELETE FROM blocks WHERE first < ?1 AND first + count <= ?1", (stored,))
            oldest = self._oldest()
        self.oldest = oldest

    def rename_stream(self) -> None:
        stream = uuid.uuid4().hex
        with self._writing():
            self._database.execute("UPDATE stream SET name = ?", (stream,))
        self.stream = stream

    def close(self) -> None:
        self._database.close()

    def _open(self, limit_bytes: int) -> None:
        run, rate = self._database.execute, self.sensors.sample_rate
        with self._translating_errors():
            run("PRAGMA locking_mode = EXCLUSIVE")
            run("PRAGMA journal_mode = WAL")
            run("PRAGMA synchronous = FULL")  # else a power cut could leave the service ahead of the spool
            run(f"PRAGMA max_page_count = {max(limit_bytes, 2 * RESERVE_BYTES) // PAGE_BYTES:d}")
        with self._writing():
            version = run("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(f"{self.path}: a newer stiffwatch wrote this spool. Upgrade.")
            if version == 0:
                for statement in _TABLES.split(";"):
                    run(statement)
                run(
                    "INSERT INTO stream VALUES (?, ?, 0, zeroblob(?))",
                    (uuid.uuid4().hex, rate, RESERVE_BYTES),
                )
                run("UPDATE stream SET bookmark = NULL")
            if version < 2:
                run("ALTER TABLE blocks ADD COLUMN readings TEXT")
                run(f"PRAGMA user_version = {VERSION}")
            stream, earlier_rate, end, bookmark = run("SELECT * FROM stream").fetchone()
            self.stream, self.end = str(stream), int(end)
            self.bookmark = bookmark
            self.oldest = self._oldest()
            names = next((header.channels for header, _ in self.read(self.oldest, 1)), None)
            if names and (earlier_rate != rate or not can_stand_for(names, self.sensors.channel_names)):
                raise InputError(
                    f"{self.path}: it holds {self.end - self.oldest} unsent samples at {earlier_rate:g} Hz, "
                    f"of {', '.join(names)}. Send them with the earlier structure file, or move it away."
                )
            run("UPDATE stream SET sample_rate = ?", (rate,))

    def _oldest(self) -> int:
        return int(
            self._database.execute("SELECT coalesce(min(first), ?) FROM blocks", (self.end,)).fetchone()[0]
        )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._translating_errors(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = error.sqlite_errorcode & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f"{self.path}: another ingest is using this spool. Stop it first."
                ) from error
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise SpoolDamaged(f"{self.path}: the spool is damaged ({error}).") from error
            raise SpoolFull(f"{self.path}: cannot write the spool ({error}).") from error
