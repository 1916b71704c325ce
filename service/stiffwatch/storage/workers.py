"""Which worker of a fleet has each structure, and where it listens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, select

from stiffwatch.storage.database import put
from stiffwatch.storage.schema import structures, workers


@dataclass(frozen=True)
class Heartbeat:
    """What a worker writes twice a second, to show that it runs and where it listens."""

    owner: str
    endpoint: str
    node: str
    heard_utc: float
    dropped_messages: Mapping[str, int]


def save_heartbeat(connection: Connection, heartbeat: Heartbeat) -> None:
    put(connection, workers, [vars(heartbeat)])


def forget_replaced(connection: Connection) -> None:
    connection.execute(delete(workers).where(workers.c.owner.not_in(select(structures.c.owner))))


def heartbeats(connection: Connection) -> list[Heartbeat]:
    return [Heartbeat(*row) for row in connection.execute(select(workers))]


def owners(connection: Connection) -> dict[str, tuple[str, int]]:
    """By structure, each with the revision of what is stored."""
    rows = connection.execute(select(structures.c.name, structures.c.owner, structures.c.revision))
    return {name: (owner, revision) for name, owner, revision in rows}


def snapshots(connection: Connection, names: Sequence[str]) -> dict[str, str | None]:
    query = select(structures.c.name, structures.c.posting).where(structures.c.name.in_(names))
    return {row.name: row.posting for row in connection.execute(query)}
