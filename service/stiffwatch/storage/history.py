"""The thinned history."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, func, select

from stiffwatch.storage.schema import history

ROUNDING = 1e-6  # s: times are given out in microseconds

column = history.c


@dataclass(frozen=True)
class Row:
    structure: str
    sample: int
    time: float
    utc: float
    f1_hz: float
    alarm: int
    elements: dict[str, tuple[float, float, int]]  # ratio, sd, status


@dataclass(frozen=True)
class Span:
    structure: str
    start_utc: float | None = None
    end_utc: float | None = None
    every: int = 1  # samples: of each such stretch, only the first row is given


def latest(connection: Connection, span: Span, limit: int, before: int | None = None) -> list[Row]:
    """The last rows before a sample, in the order of time."""
    query = _select(span).order_by(column.sample.desc()).limit(limit)
    if before is not None:
        query = query.where(column.sample < before)
    return [Row(*row) for row in connection.execute(query)][::-1]


def earliest(connection: Connection, span: Span, limit: int, after: int = -1) -> list[Row]:
    """The first rows after a sample, which is the last that an earlier call gave."""
    beyond = column.sample >= (after // span.every + 1) * span.every
    query = _select(span, beyond).order_by(column.sample).limit(limit)
    return [Row(*row) for row in connection.execute(query)]


def _select(span: Span, *more: ColumnElement[bool]) -> "Select[*tuple[Any, ...]]":
    conditions = [column.structure == span.structure, *more]
    if span.start_utc is not None:
        conditions.append(column.utc >= span.start_utc - ROUNDING)
    if span.end_utc is not None:
        conditions.append(column.utc <= span.end_utc + ROUNDING)
    if span.every > 1:
        firsts = select(func.min(column.sample)).where(*conditions).group_by(column.sample // span.every)
        conditions = [conditions[0], column.sample.in_(firsts.correlate(None))]
    return select(history).where(*conditions)
