"""The thinned history."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, func, select

from stiffwatch.storage.schema import history

ROUNDING = 1e-6  # s: times are given out in microseconds

column = history.c

StoredValue = tuple[float, float, int]  # ratio, sd, status


@dataclass(frozen=True)
class HistoryRow:
    """The estimate at one sample."""

    structure: str
    sample: int
    time: float
    utc: float
    f1_hz: float
    alarm: int
    elements: dict[str, StoredValue]
    overall: StoredValue | None  # these two are None in what an earlier release stored
    groups: dict[str, StoredValue] | None


@dataclass(frozen=True)
class HistoryRange:
    """The part of a structure's history that a query asks for."""

    structure: str
    start_utc: float | None = None
    end_utc: float | None = None
    every: int = 1  # samples: of each such stretch, only the first row is given


def latest(
    connection: Connection, wanted: HistoryRange, limit: int, before: int | None = None
) -> list[HistoryRow]:
    """The last rows before a sample, in the order of time."""
    query = _select(wanted).order_by(column.sample.desc()).limit(limit)
    if before is not None:
        query = query.where(column.sample < before)
    return [HistoryRow(*row) for row in connection.execute(query)][::-1]


def earliest(connection: Connection, wanted: HistoryRange, limit: int, after: int = -1) -> list[HistoryRow]:
    """The first rows after a sample, which is the last that an earlier call gave."""
    beyond = column.sample >= (after // wanted.every + 1) * wanted.every
    query = _select(wanted, beyond).order_by(column.sample).limit(limit)
    return [HistoryRow(*row) for row in connection.execute(query)]


def _select(wanted: HistoryRange, *more: ColumnElement[bool]) -> "Select[*tuple[Any, ...]]":
    conditions = [column.structure == wanted.structure, *more]
    if wanted.start_utc is not None:
        conditions.append(column.utc >= wanted.start_utc - ROUNDING)
    if wanted.end_utc is not None:
        conditions.append(column.utc <= wanted.end_utc + ROUNDING)
    if wanted.every > 1:
        firsts = select(func.min(column.sample)).where(*conditions).group_by(column.sample // wanted.every)
        conditions = [conditions[0], column.sample.in_(firsts.correlate(None))]
    return select(history).where(*conditions)
