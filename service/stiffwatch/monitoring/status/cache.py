"""The latest state of each structure, where the worker puts it and the API reads it."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from stiffwatch.monitoring.results import ElementEstimate, Estimate, Health, Status
from stiffwatch.monitoring.status.learning import Learning

STALE_SECONDS = 10.0
BUSY_TIMEOUT = 0.01  # s

Subject = TypeVar("Subject", bound=ElementEstimate)


@dataclass
class Snapshot:
    """A structure's latest estimate, and how its samples arrive. A `utc` is seconds since 1970."""

    estimate: Estimate
    description: str  # its key in the store
    utc: float | None = None  # of the latest sample, by the sender's clock
    received_utc: float | None = None  # when that arrived
    stale_seconds: float = STALE_SECONDS
    simulated: bool = False
    shaking: bool = False
    baseline_sample: int = 0  # at which an operator last set a baseline
    factors: Mapping[str, float] = field(default_factory=dict)  # of that baseline, over the file's
    trouble: str | None = None  # why it is not being tracked
    backlog: int = 0  # samples that the sender still had
    source_faults: Mapping[str, int] = field(default_factory=dict)
    gaps: int = 0
    missing_samples: int = 0
    busy_seconds: float = 0.0  # spent on its samples
    window_utc: float | None = None  # of the latest window that showed modes
    readings: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # each latest: its date, and °C
    learning: Learning = field(default_factory=Learning)

    def age(self, now: float) -> float | None:
        """Of the latest sample. A sender's clock that runs ahead cannot make it look fresh."""
        if self.utc is None or self.received_utc is None:
            return None
        return max(now - min(self.utc, self.received_utc), 0.0)

    def is_stale(self, now: float) -> bool:
        age = self.age(now)
        return age is None or age > self.stale_seconds or self.trouble is not None

    def as_of(self, now: float) -> Estimate:
        """The estimate, which must not look healthy once it is stale."""
        if not self.is_stale(now):
            return self.estimate
        estimate = self.estimate
        return replace(
            estimate,
            overall=_held(estimate.overall),
            groups={name: _held(group) for name, group in estimate.groups.items()},
            elements={name: _held(element) for name, element in estimate.elements.items()},
            channels=dict.fromkeys(estimate.channels, Health.MISSING),
            hold_reason=self.trouble or "no fresh samples are coming",
            hold="not_tracked" if self.trouble else "stale",
        )


def _held(subject: Subject) -> Subject:
    return replace(subject, status=min(subject.status, Status.HOLDING))


@dataclass
class StatusCache:
    """The worker's latest state, for the API. One thread writes, and any may read."""

    # By structure. They are functions, since most snapshots would be replaced before anyone read them.
    snapshots: dict[str, Callable[[], Snapshot]] = field(default_factory=dict)
    worker_busy: threading.Lock = field(default_factory=threading.Lock)
    dropped_messages: Counter[str] = field(default_factory=Counter)  # by reason
    workers: list[tuple[str, str, int]] = field(default_factory=list)  # node, endpoint, structures
    not_ready: str | None = "starting"  # why the worker is not taking samples
    # Where snapshots come from the store, this may give one that is not stored yet.
    ask_worker: Callable[[str], Snapshot | None] | None = None

    def all_snapshots(self) -> Iterator[Snapshot]:
        """In the worker's pauses. A long reader would otherwise take the GIL from it at every call."""
        for snapshot in list(self.snapshots.values()):
            if self.worker_busy.acquire(timeout=BUSY_TIMEOUT):
                self.worker_busy.release()
            yield snapshot()
