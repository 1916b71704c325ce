"""Opening the database, and bringing its tables up to date."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError

from stiffwatch_ingest.errors import InputError

DATABASE_FILE = "stiffwatch.db"


@contextmanager
def open_database(folder: Path) -> Iterator[Engine]:
    """SQLite in `folder`, which one service at a time may use."""
    lock = filelock.FileLock(folder / "lock", blocking=False, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout as error:
        raise InputError(f"{folder}: another stiffwatch is using it. Choose another --data-dir.") from error
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another --data-dir.") from error

    engine = create_engine(URL.create("sqlite", database=str(folder / DATABASE_FILE)))
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin)
    try:
        _migrate(engine, str(folder / DATABASE_FILE))
        yield engine
    finally:
        engine.dispose()
        lock.release()


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # the driver's own transactions would leave out the migrations
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # an acknowledged sample must outlast a power cut


def _begin(connection: Connection) -> None:
    connection.exec_driver_sql("BEGIN")


def _migrate(engine: Engine, name: str) -> None:
    config = Config()
    config.set_main_option("script_location", "stiffwatch.storage:migrations")
    try:
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError as error:
        raise InputError(
            f"{name}: a newer stiffwatch wrote it. Upgrade, or choose another --data-dir."
        ) from error
    except DBAPIError as error:
        raise InputError(
            f"{name}: {error.orig}. Restore it from a backup, or choose another --data-dir."
        ) from error
