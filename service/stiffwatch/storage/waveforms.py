"""Samples at the full rate: the latest of every structure, and those of its events."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, select, update

from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import chunks
from stiffwatch_ingest.errors import InputError

CHUNK_SAMPLES = 2048  # at most

column = chunks.c


@dataclass(frozen=True)
class Chunk:
    """Packed `Waveforms` of consecutive samples. It is `kept` if it belongs to an event."""

    first: int
    stop: int
    kept: bool
    content: bytes


@dataclass(frozen=True)
class WaveformUpdate:
    """A structure's new chunks, and which of its earlier ones to keep or drop."""

    structure: str
    first: int
    chunks: Sequence[Chunk]
    keep_from: int | None  # an event has begun, and claims the buffer from here
    drop_before: int


def record(connection: Connection, changes: Sequence[WaveformUpdate]) -> None:
    for change in changes:
        if change.keep_from is not None:
            claimed = column.structure == change.structure, ~column.kept, column.stop > change.keep_from
            earlier = column.first < change.first
            connection.execute(update(chunks).where(*claimed, earlier).values(kept=True))
    rows = [
        {"structure": change.structure, "size": len(chunk.content), **vars(chunk)}
        for change in changes
        for chunk in change.chunks
    ]
    put(connection, chunks, rows, replace=False)
    if changes:
        connection.execute(
            _DROP, [{"name": change.structure, "before": change.drop_before} for change in changes]
        )


_DROP = delete(chunks).where(
    column.structure == bindparam("name"),
    ~column.kept,
    column.first < bindparam("before"),
    column.stop <= bindparam("before"),
)


def read_waveforms(connection: Connection, description: Description, first: int, stop: int) -> Waveforms:
    """What there is of these samples, less any chunk that is damaged or from another structure file."""
    query = select(column.first, column.content).where(*overlapping(description.name, first, stop))
    parts = []
    for start, content in sorted(map(tuple, connection.execute(query))):
        with suppress(InputError):
            parts.append(Waveforms.unpack(start, content, description))
    waveforms = Waveforms.concatenate(parts, description)
    return waveforms[(waveforms.sample >= first) & (waveforms.sample < stop)]


def waveforms_end(connection: Connection, structure: str) -> int:
    """The sample after the last that is stored."""
    return max(
        connection.scalar(
            select(column.stop)
            .where(column.structure == structure, column.kept == kept)
            .order_by(column.first.desc())
            .limit(1)
        )
        or 0
        for kept in (False, True)
    )


def kept_bytes(connection: Connection, structure: str) -> int:
    return int(
        connection.scalar(select(func.sum(column.size)).where(column.structure == structure, column.kept))
        or 0
    )


def overlapping(structure: str, first: int, stop: int) -> list[ColumnElement[bool]]:
    """In a form that can use the table's key."""
    return [
        column.structure == structure,
        column.kept.in_([False, True]),
        column.first.between(first - CHUNK_SAMPLES, stop - 1),
        column.stop > first,
    ]
