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
    first: int
    stop: int
    kept: bool
    content: bytes


@dataclass(frozen=True)
class WaveformUpdate:
    structure: str
    first: int
    chunks: Sequence[Chunk]
    keep_from: int | None  # an event has begun, and claims the buffer from here
    drop_before: int


def record(connection: Connection, recordings: Sequence[WaveformUpdate]) -> None:
    for recording in recordings:
        if recording.keep_from is not None:
            claimed = column.structure == recording.structure, ~column.kept, column.stop > recording.keep_from
            earlier = column.first < recording.first
            connection.execute(update(chunks).where(*claimed, earlier).values(kept=True))
    rows = [
        {"structure": r.structure, "size": len(chunk.content), **vars(chunk)}
        for r in recordings
        for chunk in r.chunks
    ]
    put(connection, chunks, rows, replace=False)
    if recordings:
        connection.execute(_DROP, [{"name": r.structure, "before": r.drop_before} for r in recordings])


_DROP = delete(chunks).where(
    column.structure == bindparam("name"),
    ~column.kept,
    column.first < bindparam("before"),
    column.stop <= bindparam("before"),
)


def read(connection: Connection, description: Description, first: int, stop: int) -> Waveforms:
    """What there is of these samples, less any chunk that is damaged or from another structure file."""
    query = select(column.first, column.content).where(*overlapping(description.name, first, stop))
    parts = []
    for start, content in sorted(map(tuple, connection.execute(query))):
        with suppress(InputError):
            parts.append(Waveforms.unpack(start, content, description))
    trace = Waveforms.concatenate(parts, description)
    return trace[(trace.sample >= first) & (trace.sample < stop)]


def end(connection: Connection, structure: str) -> int:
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
