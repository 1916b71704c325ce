"""What a worker reads when it takes over a structure, and what it writes as it goes."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection, bindparam, select, update

from stiffwatch.monitoring.alarms.log import Alarm
from stiffwatch.monitoring.events.detector import Event
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.monitoring.status.description import Description
from stiffwatch.storage import (
    alarms,
    baselines,
    checkpoints,
    events,
    history,
    learned,
    readings,
    schema,
    waveforms,
    windows,
)
from stiffwatch.storage.baselines import StoredBaseline
from stiffwatch.storage.checkpoints import Checkpoint, as_bytes
from stiffwatch.storage.database import put
from stiffwatch.storage.learned import LearnedBaseline
from stiffwatch.storage.waveforms import WaveformUpdate, waveforms_end
from stiffwatch.storage.windows import StoredWindow
from stiffwatch_ingest.block import Reading
from stiffwatch_ingest.errors import StiffwatchError

SNAPSHOT = TypeAdapter(Snapshot)


class Superseded(StiffwatchError):
    """Another worker has claimed the structure."""


@dataclass(frozen=True)
class StreamPosition:
    """How far a sender's stream has come, in samples."""

    next: int = 0
    skipped: int = 0
    ended: bool = False


@dataclass(frozen=True)
class StoredState:
    """A structure as its last worker left it."""

    checkpoint: Checkpoint | None
    snapshot: Snapshot | None  # None, too, if it is damaged
    alarms: list[Alarm]  # that stand
    event: Event | None  # that goes on
    baseline: StoredBaseline | None
    last_row: history.HistoryRow | None
    samples: int  # at least
    learned: LearnedBaseline | None


@dataclass(frozen=True)
class Commit:
    """All that one structure has done since it was last stored."""

    name: str
    snapshot: Snapshot | None
    alarms: Sequence[Alarm]
    news: Sequence[Alarm]
    checkpoint: Checkpoint | None = None
    streams: Mapping[str, StreamPosition] = field(default_factory=dict)
    rows: Sequence[history.HistoryRow] = ()
    waveforms: Sequence[WaveformUpdate] = ()
    events: Sequence[Event] = ()
    baselines: Sequence[StoredBaseline] = ()
    windows: Sequence[StoredWindow] = ()
    learned: LearnedBaseline | None = None  # after any of `baselines`, each of which ends an earlier one
    readings: Sequence[Reading] = ()  # that were posted, and are now in the checkpoint


def claim(connection: Connection, name: str, path: Path, owner: str) -> None:
    """From now on, the store rejects what any earlier owner writes."""
    put(connection, schema.structures, [{"name": name, "owner": owner, "path": _as_uri(path)}])


def earlier_names(connection: Connection, name: str, path: Path) -> list[str]:
    """Those under which this file was served. They are given only once."""
    others = schema.structures.c.path == _as_uri(path), schema.structures.c.name != name
    return list(
        connection.scalars(
            update(schema.structures).where(*others).values(path="").returning(schema.structures.c.name)
        )
    )


def load(connection: Connection, name: str) -> StoredState:
    row = connection.execute(select(schema.structures).where(schema.structures.c.name == name)).one()
    last_row = next(iter(history.latest(connection, history.HistoryRange(name), 1)), None)
    snapshot = None
    with suppress(ValidationError):
        snapshot = SNAPSHOT.validate_json(row.posting or "")
    parts = checkpoints.parts_of(connection, name)
    return StoredState(
        Checkpoint(row.stream, as_bytes(row.monitor), as_bytes(row.chronicle), parts)
        if row.stream or row.monitor
        else None,
        snapshot,
        alarms.standing(connection, name),
        events.unended(connection, name),
        baselines.in_force(connection, name),
        last_row,
        snapshot.estimate.samples if snapshot else waveforms_end(connection, name),
        learned.find(connection, name),
    )


def name_at(connection: Connection, path: Path) -> str | None:
    """Of a structure that has been served from this file."""
    query = select(schema.structures.c.name).where(schema.structures.c.path == _as_uri(path))
    return next((str(name) for name in connection.scalars(query)), None)


def stream_position(connection: Connection, name: str, stream: str) -> StreamPosition:
    return StreamPosition(*connection.execute(_STREAM, {"name": name, "stream": stream}).first() or ())


def save_description(connection: Connection, description: Description) -> None:
    row = {"key": description.key, "content": description.model_dump_json()}
    put(connection, schema.descriptions, [row], replace=False)


def load_description(connection: Connection, key: str) -> Description:
    query = select(schema.descriptions.c.content).where(schema.descriptions.c.key == key)
    return Description.model_validate_json(connection.execute(query).scalar_one())


_STREAM = select(schema.streams.c.next, schema.streams.c.skipped, schema.streams.c.ended).where(
    schema.streams.c.structure == bindparam("name"), schema.streams.c.stream == bindparam("stream")
)
_OWNERS = (
    select(schema.structures.c.name, schema.structures.c.owner)
    .where(schema.structures.c.name.in_(bindparam("names", expanding=True)))
    .with_for_update()
)
_UPDATE = (
    update(schema.structures)
    .where(schema.structures.c.name == bindparam("structure"))
    .values(revision=schema.structures.c.revision + 1)
)


def commit(connection: Connection, owner: str, batch: Sequence[Commit]) -> None:
    """In one transaction, so that results never run ahead of their checkpoint or behind it."""
    for name, present in connection.execute(_OWNERS, {"names": [c.name for c in batch]}).all():
        if present != owner:
            raise Superseded(f"another worker has taken over {name!r}.")
    whole: list[dict[str, Any]] = []
    for c in batch:
        values = {"structure": c.name, "posting": c.snapshot and SNAPSHOT.dump_json(c.snapshot).decode()}
        if c.checkpoint:
            stream, monitor, detector, _ = vars(c.checkpoint).values()
            whole.append(values | {"stream": stream, "monitor": monitor, "chronicle": detector})
        else:
            connection.execute(_UPDATE, values)
    if whole:
        connection.execute(_UPDATE, whole)
    checkpoints.record(connection, {c.name: c.checkpoint for c in batch if c.checkpoint})
    readings.mark_taken(connection, {c.name: c.readings for c in batch})
    positions = [
        {"structure": c.name, "stream": name, **vars(s)} for c in batch for name, s in c.streams.items()
    ]
    put(connection, schema.streams, positions)
    put(connection, schema.history, [vars(row) for c in batch for row in c.rows], replace=False)
    windows.record(connection, [window for c in batch for window in c.windows])
    events.record(connection, [(event, c.snapshot) for c in batch if c.snapshot for event in c.events])
    waveforms.record(connection, [change for c in batch for change in c.waveforms])
    changes, news = [a for c in batch for a in c.alarms], [a for c in batch for a in c.news]
    alarms.record(connection, changes, news, time.time())
    baselines.record(connection, [baseline for c in batch for baseline in c.baselines])
    for c in batch:
        if c.learned:
            learned.record(connection, c.name, c.learned)
        elif c.baselines:
            learned.forget(connection, c.name)


def _as_uri(path: Path) -> str:
    return path.absolute().as_uri()
