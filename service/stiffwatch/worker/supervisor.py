"""A worker's structures: those that run, and those that have failed and will be tried again."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.status.cache import StatusCache
from stiffwatch.storage import commits
from stiffwatch.storage.commits import Commit
from stiffwatch.storage.database import Database
from stiffwatch.worker.background import Background
from stiffwatch.worker.live_structure import LiveStructure

log = logging.getLogger(__name__)

RETRY_SECONDS = 10.0


@dataclass(frozen=True)
class UnreadableFile:
    """A structure that has been served before, and whose file now has a fault."""

    name: str
    path: Path
    reason: str


@dataclass
class _Failure:
    reason: str
    structure: Structure | None  # to try again
    retry_at: float
    reported: bool = False


class Supervisor:
    """Keeps the failure of one structure from stopping the others."""

    def __init__(
        self,
        structures: Sequence[Structure | UnreadableFile],
        database: Database,
        status_cache: StatusCache,
        owner: str,
        background: Background,
    ) -> None:
        self._background = background
        self._database, self._status_cache, self._owner = database, status_cache, owner
        self.live_structures: dict[str, LiveStructure] = {}
        self._failures: dict[str, _Failure] = {}
        with database.writing() as connection:
            earlier = {s.name: commits.earlier_names(connection, s.name, s.path) for s in structures}
            for structure in structures:
                commits.claim(connection, structure.name, structure.path, owner)
        for structure in structures:
            if isinstance(structure, UnreadableFile):
                self._failures[structure.name] = _Failure(structure.reason, None, 0.0)
            else:
                self._start(structure)
        for name, live_structure in self.live_structures.items():
            for other in set(earlier[name]) - earlier.keys():
                live_structure.alarms.announce(
                    other,
                    f"Its file was served as {other!r} before. What is known of that does not carry over.",
                )
        self.report_and_retry()

    def failure_reason(self, name: str) -> str | None:
        return self._failures[name].reason if name in self._failures else None

    def fail(self, structure: Structure, error: Exception) -> None:
        """What was not stored is dropped. It was not acknowledged either, so the sender still has it."""
        reason = f"an internal error ({type(error).__name__}) has stopped it. The log says more."
        log.error("%s has failed. It is tried again in %g s.", structure.name, RETRY_SECONDS, exc_info=error)
        self._failures[structure.name] = _Failure(reason, structure, time.monotonic() + RETRY_SECONDS)
        if live_structure := self.live_structures.pop(structure.name, None):
            last = replace(live_structure.publisher.last, trouble=reason)
            self._status_cache.snapshots[structure.name] = lambda: last

    def report_and_retry(self) -> None:
        """Call it only while nothing is being written, since it reads what was stored last."""
        for name, failure in list(self._failures.items()):
            if not failure.reported:
                self._report(name, failure)
            elif failure.structure and time.monotonic() > failure.retry_at:
                self._start(failure.structure)

    def _start(self, structure: Structure) -> None:
        try:
            started = LiveStructure(structure, self._database, self._background)
            self.live_structures[structure.name] = started
            self._status_cache.snapshots[structure.name] = started.publisher.snapshot
            self._failures.pop(structure.name, None)
        except Exception as error:
            self.fail(structure, error)

    def _report(self, name: str, failure: _Failure) -> None:
        try:
            with self._database.writing() as connection:
                stored = commits.load(connection, name)
                alarm_log = AlarmLog(name, stored.alarms)
                snapshot = stored.snapshot and replace(stored.snapshot, trouble=failure.reason)
                now = Instant(stored.samples, snapshot.estimate.time if snapshot else 0.0, time.time())
                alarm_log.report(
                    "system", "tracking", f"The structure is not being tracked: {failure.reason}", now
                )
                commits.commit(
                    connection, self._owner, [Commit(name, snapshot, alarm_log.changes, alarm_log.news)]
                )
        except DBAPIError:
            return
        except commits.Superseded:
            raise
        except Exception:
            log.exception("%s: what is stored of it cannot be read.", name)
        else:
            if snapshot:
                self._status_cache.snapshots[name] = lambda: snapshot
        failure.reported = True
