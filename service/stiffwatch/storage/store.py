"""Reading and writing results. Times called `utc` are seconds since 1970."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from sqlalchemy import Connection, Engine, Table, case, insert, select, update

from stiffwatch.storage.schema import alarms, history, streams, structures


@dataclass(frozen=True)
class Saved:
    """Where a structure's monitor stands."""

    name: str
    checkpoint: bytes
    stream: str
    utc: float
    simulated: bool


@dataclass(frozen=True)
class HistoryRow:
    structure: str
    sample: int
    time: float
    utc: float
    f1_hz: float
    alarm: int
    elements: dict[str, tuple[float, float, int]]  # ratio, sd, status


@dataclass(frozen=True)
class AlarmSpell:
    """A stretch of samples over which an element's alarm stood. It may continue one that is stored."""

    element: str
    level: int
    lowest_ratio: float
    raised_time: float
    raised_utc: float
    cleared_utc: float | None


@dataclass(frozen=True)
class Alarm(AlarmSpell):
    id: int
    structure: str


@dataclass(frozen=True)
class Progress:
    """All that one structure has done since it was last stored."""

    saved: Saved
    positions: dict[str, int]  # the next sample of each stream
    rows: list[HistoryRow] = field(default_factory=list)
    spells: list[AlarmSpell] = field(default_factory=list)


class Store:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def commit(self, progresses: Sequence[Progress]) -> None:
        """All of it or none, so that results never run ahead of their checkpoint or behind it."""
        with self._engine.begin() as connection:
            for progress in progresses:
                name = progress.saved.name
                _put(connection, structures, vars(progress.saved))
                for stream, position in progress.positions.items():
                    _put(connection, streams, {"structure": name, "stream": stream, "next": position})
                for spell in progress.spells:
                    _extend_alarm(connection, name, spell)
            if rows := [vars(row) for progress in progresses for row in progress.rows]:
                connection.execute(insert(history), rows)

    def saved(self, name: str) -> Saved | None:
        with self._engine.connect() as connection:
            row = connection.execute(select(structures).where(structures.c.name == name)).first()
        return Saved(**row._asdict()) if row else None

    def position(self, name: str, stream: str) -> int:
        query = select(streams.c.next).where(streams.c.structure == name, streams.c.stream == stream)
        with self._engine.connect() as connection:
            return connection.scalar(query) or 0

    def history(self, name: str, start: float | None, end: float | None, limit: int) -> list[HistoryRow]:
        """In order of time: the first `limit` rows from `start` or, with no start, the last."""
        query = select(history).where(history.c.structure == name).limit(limit)
        if end is not None:
            query = query.where(history.c.time <= end)
        if start is None:
            query = query.order_by(history.c.sample.desc())
        else:
            query = query.where(history.c.time >= start).order_by(history.c.sample)
        with self._engine.connect() as connection:
            rows = [HistoryRow(**row._asdict()) for row in connection.execute(query)]
        return sorted(rows, key=lambda row: row.sample)

    def alarms(self, name: str | None, active: bool | None, limit: int) -> list[Alarm]:
        """The newest first."""
        query = select(alarms).order_by(alarms.c.id.desc()).limit(limit)
        if name is not None:
            query = query.where(alarms.c.structure == name)
        if active is not None:
            query = query.where(alarms.c.cleared_utc.is_(None) == active)
        with self._engine.connect() as connection:
            return [Alarm(**row._asdict()) for row in connection.execute(query)]


def _put(connection: Connection, table: Table, values: dict[str, object]) -> None:
    same_key = [column == values[column.name] for column in table.primary_key]
    if not connection.execute(update(table).where(*same_key).values(values)).rowcount:
        connection.execute(insert(table).values(values))


def _extend_alarm(connection: Connection, name: str, spell: AlarmSpell) -> None:
    column = alarms.c
    extended = update(alarms).where(
        column.structure == name, column.element == spell.element, column.cleared_utc.is_(None)
    )
    extended = extended.values(
        level=case((column.level < spell.level, spell.level), else_=column.level),
        lowest_ratio=case(
            (column.lowest_ratio > spell.lowest_ratio, spell.lowest_ratio), else_=column.lowest_ratio
        ),
        cleared_utc=spell.cleared_utc,
    )
    if not connection.execute(extended).rowcount:
        connection.execute(insert(alarms).values(structure=name, **asdict(spell)))
