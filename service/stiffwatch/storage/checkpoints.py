"""The parts of a monitor's checkpoint. A commit writes only those that have changed."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, delete, select

from stiffwatch.storage.database import put
from stiffwatch.storage.schema import checkpoint_parts

SLOW, QUICK = -2, -1  # any other part holds samples that came after these two, and goes by its first

column = checkpoint_parts.c


@dataclass(frozen=True)
class Checkpoint:
    """The state from which a structure's tracking resumes exactly."""

    stream: str | None  # the one that sent the latest sample
    monitor: bytes  # how far the parts go. An earlier release had the whole state here, and no parts
    detector: bytes
    parts: Mapping[int, bytes]  # in a commit, the new ones


def record(connection: Connection, checkpoints: Mapping[str, Checkpoint]) -> None:
    """By structure."""
    if renewed := [{"name": name} for name, each in checkpoints.items() if QUICK in each.parts]:
        connection.execute(_DROP_SAMPLES, renewed)
    rows = [
        {"structure": name, "part": part, "content": content}
        for name, each in checkpoints.items()
        for part, content in each.parts.items()
    ]
    put(connection, checkpoint_parts, rows)


def parts_of(connection: Connection, structure: str) -> dict[int, bytes]:
    query = select(column.part, column.content).where(column.structure == structure).order_by(column.part)
    return {part: as_bytes(content) for part, content in connection.execute(query)}


def as_bytes(value: object) -> bytes:
    """SQLite lets a damaged cell hold anything."""
    return value if isinstance(value, bytes) else b""


_DROP_SAMPLES = delete(checkpoint_parts).where(column.structure == bindparam("name"), column.part > QUICK)
