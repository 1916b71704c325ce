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
from stiffwatch.storage import alarms, baselines, events, history, schema, waveforms
from stiffwatch.storage.baselines import Baseline
from stiffwatch.storage.database import put
from stiffwatch_ingest.errors import StiffwatchError

SNAPSHOT = TypeAdapter(Snapshot)


class Superseded(StiffwatchError):
    """Another worker has claimed the structure."""


@dataclass(frozen=True)
class Stream:
    next: int = 0
    skipped: int = 0
    ended: bool = False


@dataclass(frozen=True)
class Checkpoint:
    stream: str | None  # the one that sent the latest sample
    monitor: bytes
    detector: bytes


@dataclass(frozen=True)
class Saved:
    """A structure as its last worker left it."""

    checkpoint: Checkpoint | None
    snapshot: Snapshot | None  # None, too, if it is damaged
    alarms: list[Alarm]  # that stand
    event: Event | None  # that goes on
    baseline: Baseline | None
    last_row: history.Row | None
    samples: int  # at least


@dataclass(frozen=True)
class Commit:
    """All that one structure has done since it was last stored."""

    name: str
    snapshot: Snapshot | None
    alarms: Sequence[Alarm]
    news: Sequence[Alarm]
    checkpoint: Checkpoint | None = None
    streams: Mapping[str, Stream] = field(default_factory=dict)
    rows: Sequence[history.Row] = ()
    recording: waveforms.WaveformUpdate | None = None
    events: Sequence[Event] = ()
    baselines: Sequence[Baseline] = ()


def claim(connection: Connection, name: str, path: Path, owner: str) -> None:
    """From now on, the store rejects what any earlier owner writes."""
    put(connection, schema.structures, [{"name": name, "owner": owner, "path": _spelling(path)}])


def earlier_names(connection: Connection, name: str, path: Path) -> list[str]:
    """Those under which this file was served. They are given only once."""
    others = schema.structures.c.path == _spelling(path), schema.structures.c.name != name
    return list(
        connection.scalars(
            update(schema.structures).where(*others).values(path="").returning(schema.structures.c.name)
        )
    )


def load(connection: Connection, name: str) -> Saved:
    row = connection.execute(select(schema.structures).where(schema.structures.c.name == name)).one()
    last_row = next(iter(history.latest(connection, history.Span(name), 1)), None)
    snapshot = parse_snapshot(row.posting)
    return Saved(
        Checkpoint(row.stream, _bytes(row.monitor), _bytes(row.chronicle))
        if row.stream or row.monitor
        else None,
        snapshot,
        alarms.standing(connection, name),
        events.unended(connection, name),
        baselines.in_force(connection, name),
        last_row,
        snapshot.estimate.samples if snapshot else waveforms.end(connection, name),
    )


def parse_snapshot(text: str | None) -> Snapshot | None:
    with suppress(ValidationError):
        return SNAPSHOT.validate_json(text or "")
    return None


def name_at(connection: Connection, path: Path) -> str | None:
    """Of a structure that has been served from this file."""
    query = select(schema.structures.c.name).where(schema.structures.c.path == _spelling(path))
    return next((str(name) for name in connection.scalars(query)), None)


def stream(connection: Connection, name: str, stream: str) -> Stream:
    return Stream(*connection.execute(_STREAM, {"name": name, "stream": stream}).first() or ())


def describe(connection: Connection, description: Description) -> None:
    row = {"key": description.key, "content": description.model_dump_json()}
    put(connection, schema.descriptions, [row], replace=False)


def description(connection: Connection, key: str) -> Description:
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


def commit(connection: Connection, owner: str, pending: Sequence[Commit]) -> None:
    """In one transaction, so that results never run ahead of their checkpoint or behind it."""
    for name, present in connection.execute(_OWNERS, {"names": [p.name for p in pending]}).all():
        if present != owner:
            raise Superseded(f"another worker has taken over {name!r}.")
    whole: list[dict[str, Any]] = []
    for p in pending:
        values = {"structure": p.name, "posting": p.snapshot and SNAPSHOT.dump_json(p.snapshot).decode()}
        if p.checkpoint:
            stream, monitor, detector = vars(p.checkpoint).values()
            whole.append(values | {"stream": stream, "monitor": monitor, "chronicle": detector})
        else:
            connection.execute(_UPDATE, values)
    if whole:
        connection.execute(_UPDATE, whole)
    positions = [
        {"structure": p.name, "stream": name, **vars(s)} for p in pending for name, s in p.streams.items()
    ]
    put(connection, schema.streams, positions)
    put(connection, schema.history, [vars(row) for p in pending for row in p.rows], replace=False)
    events.record(connection, [(event, p.snapshot) for p in pending if p.snapshot for event in p.events])
    waveforms.record(connection, [p.recording for p in pending if p.recording])
    changes, news = [a for p in pending for a in p.alarms], [a for p in pending for a in p.news]
    alarms.record(connection, changes, news, time.time())
    baselines.record(connection, [baseline for p in pending for baseline in p.baselines])


def _spelling(path: Path) -> str:
    return path.absolute().as_uri()


def _bytes(value: object) -> bytes:
    """SQLite lets a damaged cell hold anything."""
    return value if isinstance(value, bytes) else b""
