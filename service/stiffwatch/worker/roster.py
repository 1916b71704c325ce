"""A worker's structures: those that run, and those that have failed and will be tried again."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.board import Board
from stiffwatch.monitoring.ledger import Instant, Ledger
from stiffwatch.storage import progress
from stiffwatch.storage.database import Database
from stiffwatch.storage.progress import Progress
from stiffwatch.worker.station import Station

log = logging.getLogger(__name__)

RETRY_SECONDS = 10.0


@dataclass(frozen=True)
class Unreadable:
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


class Roster:
    def __init__(
        self, structures: Sequence[Structure | Unreadable], database: Database, board: Board, owner: str
    ) -> None:
        self._database, self._board, self._owner = database, board, owner
        self.stations: dict[str, Station] = {}
        self._failures: dict[str, _Failure] = {}
        with database.writing() as connection:
            earlier = {s.name: progress.earlier_names(connection, s.name, s.path) for s in structures}
            for structure in structures:
                progress.claim(connection, structure.name, structure.path, owner)
        for structure in structures:
            if isinstance(structure, Unreadable):
                self._failures[structure.name] = _Failure(structure.reason, None, 0.0)
            else:
                self._start(structure)
        for name, station in self.stations.items():
            for other in set(earlier[name]) - earlier.keys():
                station.announce(
                    other,
                    f"Its file was served as {other!r} before. What is known of that does not carry over.",
                )
        self.tend()

    def trouble(self, name: str) -> str | None:
        return self._failures[name].reason if name in self._failures else None

    def fail(self, structure: Structure, error: Exception) -> None:
        """What was not stored is dropped. It was not acknowledged either, so the sender still has it."""
        reason = f"an internal error ({type(error).__name__}) has stopped it. The log says more."
        log.error("%s has failed. It is tried again in %g s.", structure.name, RETRY_SECONDS, exc_info=error)
        station = self.stations.pop(structure.name, None)
        self._failures[structure.name] = _Failure(reason, structure, time.monotonic() + RETRY_SECONDS)
        if station:
            self._board.postings.put(structure.name, replace(station.last_posting, trouble=reason))

    def tend(self) -> None:
        """Call it only while nothing is being written, since it reads what was stored last."""
        for name, failure in list(self._failures.items()):
            if not failure.reported:
                self._report(name, failure)
            elif failure.structure and time.monotonic() > failure.retry_at:
                self._start(failure.structure)

    def _start(self, structure: Structure) -> None:
        try:
            self.stations[structure.name] = Station(structure, self._database, self._board)
            self._failures.pop(structure.name, None)
        except Exception as error:
            self.fail(structure, error)

    def _report(self, name: str, failure: _Failure) -> None:
        try:
            with self._database.writing() as connection:
                saved = progress.load(connection, name)
                ledger, posting = (
                    Ledger(name, saved.alarms),
                    saved.posting and replace(saved.posting, trouble=failure.reason),
                )
                now = Instant(saved.samples, posting.estimate.time if posting else 0.0, time.time())
                ledger.report(
                    "system", "tracking", f"The structure is not being tracked: {failure.reason}", now
                )
                progress.commit(
                    connection, self._owner, [Progress(name, posting, ledger.changes, ledger.news)]
                )
        except DBAPIError:
            return
        except progress.Superseded:
            raise
        except Exception:
            log.exception("%s: what is stored of it cannot be read.", name)
        else:
            if posting:
                self._board.postings.put(name, posting)
        failure.reported = True
