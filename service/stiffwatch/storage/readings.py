"""Temperatures that were posted. The API leaves them here, and the structure's worker takes them."""

from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, bindparam, delete, func, select, update

from stiffwatch.storage.database import put
from stiffwatch.storage.schema import readings
from stiffwatch_ingest.block import Reading

KEPT_SECONDS = 7 * 86400  # from the posting, so that one that is sent again counts once
MOST_AT_ONCE = 2000  # for a structure

column = readings.c


def post(connection: Connection, structure: str, posted: Sequence[Reading], now: float) -> None:
    common = {"structure": structure, "posted_utc": now, "taken": False}
    rows = [common | {"thermometer": name, "utc": utc, "celsius": celsius} for name, utc, celsius in posted]
    put(connection, readings, rows, replace=False)


def waiting(connection: Connection, until_utc: Mapping[str, float]) -> dict[str, list[Reading]]:
    """For each of these structures, the oldest that are not taken, up to its date."""
    if not until_utc:
        return {}
    untaken = column.taken.is_(False)
    oldest = select(column.structure, func.min(column.utc)).where(untaken).group_by(column.structure)
    due = [name for name, utc in connection.execute(oldest) if utc <= until_utc.get(name, -1)]
    query = select(column.thermometer, column.utc, column.celsius).order_by(column.utc).limit(MOST_AT_ONCE)
    return {
        name: [
            (thermometer, utc, celsius)
            for thermometer, utc, celsius in connection.execute(
                query.where(untaken, column.structure == name, column.utc <= until_utc[name])
            )
        ]
        for name in due
    }


def mark_taken(connection: Connection, taken: Mapping[str, Sequence[Reading]]) -> None:
    """By structure."""
    keys = [{"name": name, "of": of, "at": utc} for name, each in taken.items() for of, utc, _ in each]
    if keys:
        connection.execute(_TAKE, keys)


def prune(connection: Connection, structure: str, now: float) -> None:
    old = column.structure == structure, column.posted_utc < now - KEPT_SECONDS
    connection.execute(delete(readings).where(*old))


_TAKE = (
    update(readings)
    .where(column.structure == bindparam("name"))
    .where(column.thermometer == bindparam("of"), column.utc == bindparam("at"))
    .values(taken=True)
)
