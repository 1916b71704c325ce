"""Does the worker's writing in a thread of its own, so that a slow disk holds up no estimate."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from stiffwatch.model.structure import Structure
from stiffwatch.storage import baselines, commits, notifications, retention
from stiffwatch.storage.commits import Commit, Superseded
from stiffwatch.storage.database import Database, reason_of


@dataclass(frozen=True)
class Job:
    pending: Sequence[Commit]
    prune: tuple[Structure, int] | None = None  # with its count of samples
    look_for_baselines: bool = False


@dataclass(frozen=True)
class Outcome:
    job: Job
    trouble: str | None = None  # with the store as a whole: the job must be done again
    failures: dict[str, Exception] = field(default_factory=dict)  # with single structures
    requests: Sequence[baselines.Baseline] = ()


class StoreWriter:
    """One job at a time."""

    def __init__(self, database: Database, owner: str) -> None:
        self._database, self._owner = database, owner
        self._thread = ThreadPoolExecutor(1, "store_writer")
        self._future: Future[Outcome] | None = None

    @property
    def busy(self) -> bool:
        return self._future is not None

    def begin(self, job: Job) -> None:
        self._future = self._thread.submit(self._do, job)

    def outcome(self, wait: bool = False) -> Outcome | None:
        """Raises `Superseded` if another worker has taken over."""
        if not self._future or not (wait or self._future.done()):
            return None
        future, self._future = self._future, None
        return future.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _do(self, job: Job) -> Outcome:
        try:
            if job.prune:  # first, since it may make room
                with self._database.writing() as connection:
                    retention.prune(connection, *job.prune)
                    notifications.prune(connection, time.time())
            failures = self._commit(job.pending) if job.pending else {}
            if not job.look_for_baselines:
                return Outcome(job, failures=failures)
            with self._database.reading() as connection:
                return Outcome(job, failures=failures, requests=baselines.waiting(connection))
        except DBAPIError as error:
            return Outcome(job, f"results cannot be stored: {reason_of(error)}")

    def _commit(self, pending: Sequence[Commit]) -> dict[str, Exception]:
        try:
            with self._database.writing() as connection:
                commits.commit(connection, self._owner, pending)
        except Exception as error:
            general = isinstance(error, DBAPIError) and not isinstance(error, DataError | IntegrityError)
            if general or isinstance(error, Superseded):
                raise
            if len(pending) == 1:
                return {pending[0].name: error}
            return {name: cause for one in pending for name, cause in self._commit([one]).items()}
        return {}
