"""Does the worker's writing in a thread of its own, so that a slow disk holds up no estimate."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from stiffwatch.model.structure import Structure
from stiffwatch.storage import baselines, commits, notifications, readings, retention
from stiffwatch.storage.commits import Commit, Superseded
from stiffwatch.storage.database import Database, reason_of
from stiffwatch_ingest.block import Reading


@dataclass(frozen=True)
class WriteTask:
    """What the store writer is to do next."""

    batch: Sequence[Commit]
    prune: tuple[Structure, int] | None = None  # with its count of samples
    look_for_baselines: bool = False
    readings_until: Mapping[str, float] = field(default_factory=dict)  # a date, by structure; with the above


@dataclass(frozen=True)
class WriteResult:
    """How a task went."""

    task: WriteTask
    error: str | None = None  # with the store as a whole: the task must be done again
    failures: dict[str, Exception] = field(default_factory=dict)  # with single structures
    baseline_requests: Sequence[baselines.StoredBaseline] = ()
    posted: Mapping[str, Sequence[Reading]] = field(default_factory=dict)  # by structure


class StoreWriter:
    """Runs one task at a time, beside the worker's loop."""

    def __init__(self, database: Database, owner: str) -> None:
        self._database, self._owner = database, owner
        self._thread = ThreadPoolExecutor(1, "store_writer")
        self._future: Future[WriteResult] | None = None

    @property
    def busy(self) -> bool:
        return self._future is not None

    def begin(self, task: WriteTask) -> None:
        self._future = self._thread.submit(self._do, task)

    def result(self, wait: bool = False) -> WriteResult | None:
        """Raises `Superseded` if another worker has taken over."""
        if not self._future or not (wait or self._future.done()):
            return None
        future, self._future = self._future, None
        return future.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _do(self, task: WriteTask) -> WriteResult:
        try:
            if task.prune:  # first, since it may make room
                with self._database.writing() as connection:
                    retention.prune(connection, *task.prune)
                    notifications.prune(connection, time.time())
                    readings.prune(connection, task.prune[0].name, time.time())
            failures = self._commit(task.batch) if task.batch else {}
            if not task.look_for_baselines:
                return WriteResult(task, failures=failures)
            with self._database.reading() as connection:
                posted = readings.waiting(connection, task.readings_until)
                return WriteResult(task, None, failures, baselines.waiting(connection), posted)
        except DBAPIError as error:
            return WriteResult(task, f"results cannot be stored: {reason_of(error)}")

    def _commit(self, batch: Sequence[Commit]) -> dict[str, Exception]:
        try:
            with self._database.writing() as connection:
                commits.commit(connection, self._owner, batch)
        except Exception as error:
            general = isinstance(error, DBAPIError) and not isinstance(error, DataError | IntegrityError)
            if general or isinstance(error, Superseded):
                raise
            if len(batch) == 1:
                return {batch[0].name: error}
            return {name: cause for one in batch for name, cause in self._commit([one]).items()}
        return {}
