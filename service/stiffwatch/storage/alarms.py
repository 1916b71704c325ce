"""Alarms and their acknowledgements. The worker writes the first, and operators the second."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from stiffwatch.monitoring.alarms.log import Alarm
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import acknowledgements, alarms, notifications

column = alarms.c

_UNSEEN = func.coalesce(column.acknowledged_revision, 0) < column.revision
# Its cause stands, or it was confirmed and nobody has seen it.
_ACTIVE = column.state.in_(["provisional", "standing", "confirmed"]) & (column.ended_utc.is_(None) | _UNSEEN)


@dataclass(frozen=True)
class StoredAcknowledgement:
    """Who has seen which revision of an alarm."""

    by: str
    note: str
    utc: float
    revision: int


@dataclass(frozen=True)
class StoredAlarm:
    """An alarm with its number, and what operators have done about it."""

    id: int
    alarm: Alarm
    active: bool
    acknowledged: bool  # in its present revision
    acknowledgements: list[StoredAcknowledgement]


class ActiveAlarm(NamedTuple):
    """An active alarm, in as little as a ranking needs: after an earthquake there are thousands."""

    structure: str
    kind: str
    subject: str
    level: str
    state: str
    unseen: bool
    id: int
    revision: int
    ended_utc: float | None
    group: str | None
    message: str


def active(connection: Connection, structure: str | None = None) -> list[ActiveAlarm]:
    query = select(*(_UNSEEN if name == "unseen" else column[name] for name in ActiveAlarm._fields)).where(
        _ACTIVE
    )
    if structure is not None:
        query = query.where(column.structure == structure)
    return list(map(ActiveAlarm._make, connection.execute(query.order_by(column.id.desc())).all()))


def record(connection: Connection, changes: Sequence[Alarm], news: Sequence[Alarm], now: float) -> None:
    latest = {(alarm.structure, alarm.key): vars(alarm) for alarm in changes}
    put(connection, alarms, list(latest.values()), ("structure", "key"))
    rows = [
        {"structure": a.structure, "key": a.key, "revision": a.revision, "utc": now, "alarm": vars(a)}
        for a in news
    ]
    put(connection, notifications, rows, ("structure", "key", "revision"), replace=False)


def standing(connection: Connection, structure: str) -> list[Alarm]:
    query = select(*_FIELDS).where(column.structure == structure, column.ended_utc.is_(None))
    return [Alarm(*row) for row in connection.execute(query)]


def newest(
    connection: Connection,
    limit: int | None = None,
    before: int | None = None,
    active: bool | None = None,
    **equal: object,
) -> list[StoredAlarm]:
    """`equal` gives columns' values; None matches any."""
    conditions: list[ColumnElement[bool]] = [
        column[name] == value for name, value in equal.items() if value is not None
    ]
    if before is not None:
        conditions.append(column.id < before)
    if active is not None:
        conditions.append(_ACTIVE if active else ~_ACTIVE)
    chosen = select(column.id).where(*conditions).order_by(column.id.desc()).limit(limit)
    rows = connection.execute(chosen.add_columns(_ACTIVE, _UNSEEN, *_FIELDS)).all()
    seen, by_alarm = acknowledgements.c, defaultdict(list)
    query = select(seen.alarm, seen.by, seen.note, seen.utc, seen.revision).where(seen.alarm.in_(chosen))
    for alarm, *values in connection.execute(query.order_by(seen.id)):
        by_alarm[alarm].append(StoredAcknowledgement(*values))
    return [
        StoredAlarm(id, Alarm(*rest), bool(active), not unseen, by_alarm[id])
        for id, active, unseen, *rest in rows
    ]


def acknowledge(connection: Connection, alarm_id: int, acknowledgement: StoredAcknowledgement) -> None:
    older = func.coalesce(column.acknowledged_revision, 0) < acknowledgement.revision
    connection.execute(
        update(alarms)
        .where(column.id == alarm_id, older)
        .values(acknowledged_revision=acknowledgement.revision)
    )
    connection.execute(insert(acknowledgements).values(alarm=alarm_id, **vars(acknowledgement)))


_FIELDS = [column[field.name] for field in fields(Alarm)]
