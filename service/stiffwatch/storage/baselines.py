"""Baselines that operators set. The API asks for one here, and the structure's worker applies it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, insert, select, update

from stiffwatch.storage.schema import baselines

BaselineSource = Literal["file", "current"]

column = baselines.c


@dataclass(frozen=True)
class StoredBaseline:
    """An operator's request for a baseline. The fields from `applied_utc` on are None until it is applied."""

    id: int
    structure: str
    stiffness: BaselineSource
    by: str
    note: str
    requested_utc: float
    applied_utc: float | None
    sample: int | None
    model: str | None  # the fingerprint of the file's model, to which the factors apply
    factors: dict[str, float] | None  # by element, and under `WHOLE` for `overall`
    replaced: dict[str, dict[str, Any]] | None  # the factor, ratio and sd of each until then


def request(
    connection: Connection, structure: str, stiffness: BaselineSource, by: str, note: str, now: float
) -> int:
    values = {"structure": structure, "stiffness": stiffness, "by": by, "note": note, "requested_utc": now}
    return int(connection.execute(insert(baselines).values(values).returning(column.id)).scalar_one())


def record(connection: Connection, applied: Sequence[StoredBaseline]) -> None:
    for baseline in applied:
        connection.execute(update(baselines).where(column.id == baseline.id).values(vars(baseline)))


def waiting(connection: Connection) -> list[StoredBaseline]:
    return _newest(connection, None, column.applied_utc.is_(None))[::-1]


def in_force(connection: Connection, structure: str) -> StoredBaseline | None:
    return next(
        iter(_newest(connection, 1, column.structure == structure, column.applied_utc.is_not(None))), None
    )


def newest(
    connection: Connection, structure: str, limit: int, before: int | None = None
) -> list[StoredBaseline]:
    return _newest(connection, limit, column.structure == structure, column.id < (before or 2**62))


def _newest(
    connection: Connection, limit: int | None, *conditions: ColumnElement[bool]
) -> list[StoredBaseline]:
    query = select(baselines).where(*conditions).order_by(column.id.desc()).limit(limit)
    return [StoredBaseline(*row) for row in connection.execute(query)]
