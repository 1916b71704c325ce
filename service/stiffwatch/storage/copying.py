"""Moving a whole store into another database."""

from sqlalchemy import Connection, Table, func, insert, select

from stiffwatch.storage.database import Database
from stiffwatch.storage.schema import metadata
from stiffwatch_ingest.errors import InputError

ROWS = 100  # at a time; one may hold half a megabyte


def copy_store(source: Database, target: Database) -> dict[str, int]:
    """All or nothing, into PostgreSQL. Gives the rows of each table."""
    with source.reading() as reading, target.writing() as writing:
        if any(_count(writing, table) for table in metadata.sorted_tables):
            raise InputError("the database already holds a store. Copy into an empty one.")
        for table in metadata.sorted_tables:
            for rows in (
                reading.execution_options(yield_per=ROWS).execute(select(table)).mappings().partitions()
            ):
                writing.execute(insert(table), [dict(row) for row in rows])
            if "id" in table.c:  # so that new rows come after the copied ones
                writing.execute(
                    select(func.setval(func.pg_get_serial_sequence(table.name, "id"), func.max(table.c.id)))
                )
        return {table.name: _count(writing, table) for table in metadata.sorted_tables}


def _count(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.count()).select_from(table)) or 0
