"""Opening the database, and bringing its tables up to date."""

import functools
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import filelock
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Executable,
    Table,
    create_engine,
    event,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from stiffwatch_ingest.errors import InputError

DATABASE_FILE = "stiffwatch.db"
POSTGRES_TIMEOUTS = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5}  # s, ms, s
MIGRATION_LOCK = 0x5717F


class Database:
    """Gives connections to the store, which is SQLite or PostgreSQL."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._writer = engine.execution_options(writes=True)

    def reading(self) -> AbstractContextManager[Connection]:
        return self.engine.connect()

    def writing(self) -> AbstractContextManager[Connection]:
        """One transaction."""
        return self._writer.begin()


def put(
    connection: Connection,
    table: Table,
    rows: Sequence[Mapping[str, Any]],
    key: tuple[str, ...] = (),
    replace: bool = True,
) -> None:
    """Insert rows, or update those that are there. A commit whose outcome is unknown can so be repeated."""
    if rows:
        updated = tuple(rows[0]) if replace else ()
        connection.execute(_upsert(connection.dialect.name, table, key, updated), rows)


@functools.cache
def _upsert(dialect: str, table: Table, key: tuple[str, ...], updated: tuple[str, ...]) -> Executable:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    key = key or tuple(column.name for column in table.primary_key)
    values = {name: insert.excluded[name] for name in updated if name not in key}
    if values:
        return insert.on_conflict_do_update(index_elements=key, set_=values)
    return insert.on_conflict_do_nothing(index_elements=key)


def reason_of(error: DBAPIError) -> str:
    """Without the statement and its values."""
    return str(error.orig).strip().partition("\n")[0]


@contextmanager
def open_folder(folder: Path) -> Iterator[Database]:
    """SQLite in `folder`, which one service at a time may use."""
    lock = filelock.FileLock(folder / "lock", blocking=False, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout as error:
        raise InputError(f"{folder}: another stiffwatch is using it. Stop that, or use another.") from error
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another --data-dir.") from error

    try:
        with _open_sqlite(folder) as database:
            yield database
    finally:
        lock.release()


def open_shared(place: str | Path) -> AbstractContextManager[Database]:
    """For a worker of a service that has opened this folder or address already."""
    return _open_sqlite(place) if isinstance(place, Path) else open_url(place)


def _open_sqlite(folder: Path) -> AbstractContextManager[Database]:
    engine = create_engine(URL.create("sqlite", database=str(folder / DATABASE_FILE)), max_overflow=-1)
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin)
    return _migrated(engine, str(folder / DATABASE_FILE))


@contextmanager
def _migrated(engine: Engine, name: str) -> Iterator[Database]:
    try:
        database = Database(engine)
        _migrate(database, name)
        yield database
    finally:
        engine.dispose()


def open_url(text: str) -> AbstractContextManager[Database]:
    """PostgreSQL, which many workers may share."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if not url or url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError("this is no database address. Use the form postgresql://USER:PASSWORD@HOST/NAME.")
    try:
        settings = {name: value for name, value in POSTGRES_TIMEOUTS.items() if name not in url.query}
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args=settings,
            pool_pre_ping=True,
            max_overflow=40,
        )
    except ImportError as error:
        raise InputError('PostgreSQL needs an extra. Install it with: pip install ".[postgres]"') from error
    event.listen(engine, "connect", _configure_postgres)
    return _migrated(engine, url.set(query={}).render_as_string(hide_password=True))


def _configure_postgres(connection: Any, _: object) -> None:
    # A worker on a machine that has died must not keep its structures locked.
    connection.execute("SET idle_in_transaction_session_timeout = '15s'")
    connection.execute(
        "SELECT set_config('synchronous_commit', 'on', false) "
        "WHERE current_setting('synchronous_commit') = 'off'"
    )
    connection.commit()


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # the driver's own transactions would leave out the migrations
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # an acknowledged sample must outlast a power cut
    connection.execute("PRAGMA journal_size_limit = 67108864")


def _begin(connection: Connection) -> None:
    # A transaction that read first could not wait for its turn to write.
    connection.exec_driver_sql(
        "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
    )


def _migrate(database: Database, name: str) -> None:
    config = Config()
    config.set_main_option("script_location", "stiffwatch.storage:migrations")
    try:
        with database.writing() as connection:
            if connection.dialect.name == "postgresql":
                connection.execute(select(func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError as error:
        raise InputError(f"{name}: a newer stiffwatch wrote it. Upgrade, or use another.") from error
    except DBAPIError as error:
        remedy = "Make room if the disk is full, or restore it from a backup"
        if database.engine.dialect.name == "postgresql":
            remedy = "Check the address, and that the server runs"
        raise InputError(f"{name}: {reason_of(error).rstrip('.')}. {remedy}.") from error
