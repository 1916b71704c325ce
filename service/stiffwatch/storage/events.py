"""Events, with their summaries."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, Select, select

from stiffwatch.monitoring.events.detector import Event
from stiffwatch.monitoring.events.summary import PRIORITIES, Summary, is_harmful
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import events

column = events.c


@dataclass(frozen=True)
class StoredEvent(Event):
    """An event with its number, and what the store knows of it."""

    id: int
    has_waveforms: bool
    simulated: bool
    description: str  # its key


def record(connection: Connection, changed: Sequence[tuple[Event, Snapshot]]) -> None:
    rows = [
        {"has_waveforms": True, "simulated": snapshot.simulated, "description": snapshot.description}
        | {name: value for name, value in vars(event).items() if name != "id"}
        | {"summary": event.summary.model_dump_json(), "priority": event.summary.priority}
        | {"harmful": is_harmful(event.summary)}
        for event, snapshot in changed
    ]
    put(connection, events, rows, ("structure", "trigger"))


def unended(connection: Connection, structure: str) -> StoredEvent | None:
    last = _fetch(
        connection,
        select(events).where(column.structure == structure).order_by(column.trigger.desc()).limit(1),
    )
    return next((event for event in last if not event.ended), None)


def find(connection: Connection, event_id: int) -> StoredEvent | None:
    return next(iter(_fetch(connection, select(events).where(column.id == event_id))), None)


def newest(
    connection: Connection, structure: str | None, limit: int, before: int | None = None
) -> list[StoredEvent]:
    query = select(events).order_by(column.id.desc()).limit(limit)
    if structure is not None:
        query = query.where(column.structure == structure)
    if before is not None:
        query = query.where(column.id < before)
    return _fetch(connection, query)


def notable(connection: Connection, since_utc: float) -> Sequence[Any]:
    """The `id`, `structure`, `trigger` and `priority` of those that have ended with more than a low one."""
    query = select(column.id, column.structure, column.trigger, column.priority)
    return connection.execute(
        query.where(column.priority.in_(PRIORITIES[1:]), column.utc >= since_utc, column.ended)
    ).all()


def _fetch(connection: Connection, query: "Select[*tuple[Any, ...]]") -> list[StoredEvent]:
    """A damaged row is passed over, so that it cannot hide the others."""
    found = []
    for row in connection.execute(query):
        values: dict[str, Any] = row._asdict()
        del values["priority"], values["harmful"]
        with suppress(ValidationError):
            values["summary"] = Summary.model_validate_json(row.summary)
            found.append(StoredEvent(**values))
    return found
