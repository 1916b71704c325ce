"""The results of uploaded runs. Only the latest are kept."""

from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, delete, insert, select

from stiffwatch.monitoring.events.summary import Priority
from stiffwatch.storage.schema import replays

KEPT = 20

column = replays.c


@dataclass(frozen=True)
class StoredReplay:
    """An uploaded run's entry in the list, without its report data and history."""

    id: int
    structure: str
    utc: float
    records: list[str]
    finding: str
    priority: Priority


_LISTED = column.id, column.structure, column.utc, column.records, column.finding, column.priority


def add(connection: Connection, **values: object) -> StoredReplay:
    stored = StoredReplay(*connection.execute(insert(replays).values(values).returning(*_LISTED)).one())
    connection.execute(delete(replays).where(column.id <= stored.id - KEPT))
    return stored


def newest(connection: Connection) -> list[StoredReplay]:
    return [StoredReplay(*row) for row in connection.execute(select(*_LISTED).order_by(column.id.desc()))]


def content(connection: Connection, replay_id: int, part: Literal["account", "history"]) -> bytes | None:
    found: bytes | None = connection.scalar(select(column[part]).where(column.id == replay_id))
    return found
