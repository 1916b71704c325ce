"""The alarms that go by the clock and not by the samples: a feed that stops, and system alarms."""

import logging
import time
from collections.abc import Callable

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import UNSEEN, AlarmKind, AlarmLog, Instant

log = logging.getLogger(__name__)

STOPPED_SECONDS = 5.0  # without a sample, in an event; longer for a source that sends in bursts
WAIT_MEMORY_SECONDS = 60.0
FEED_STOPPED = "feed_stopped"
_ENDED_BY_SAMPLES: tuple[tuple[AlarmKind, str, str], ...] = (
    ("silence", "", "Samples are coming again."),
    ("coverage", FEED_STOPPED, "Samples are coming again."),
    ("system", "tracking", "The structure is being tracked again."),
)


class ServiceAlarms:
    """Tells operators when a structure's samples stop or come again, and what the service has done to it."""

    def __init__(self, structure: Structure, alarm_log: AlarmLog, now: Callable[[], Instant]) -> None:
        self._structure, self._alarm_log, self._now = structure, alarm_log, now
        self._longest_wait, self._longest_wait_at = 0.0, 0.0  # for samples, lately
        self.restart_silence_timer()

    def restart_silence_timer(self) -> None:
        self._silent_since, self._flowing = time.monotonic(), False

    def check_silence(self, shaking: bool) -> None:
        """In an event, people must hear of it sooner: what stopped the feed may have harmed the structure."""
        limit, silent = self._structure.limits.silence, time.monotonic() - self._silent_since
        if silent > limit:
            self._alarm_log.report(
                "silence", "", f"No samples have come for more than {limit:g} s.", self._now()
            )
        if shaking and silent > min(max(STOPPED_SECONDS, 2 * self._longest_wait), limit):
            message = f"The samples stopped during shaking. {UNSEEN}"
            self._alarm_log.report("coverage", FEED_STOPPED, message, self._now())

    def note_samples(self) -> None:
        now = time.monotonic()
        wait = now - self._silent_since if self._flowing else 0.0
        # An outage says nothing of how the source sends.
        wait *= wait < self._structure.limits.silence
        if wait > self._longest_wait or now - self._longest_wait_at > WAIT_MEMORY_SECONDS:
            self._longest_wait, self._longest_wait_at = wait, now
        self._silent_since, self._flowing = now, True
        for kind, subject, message in _ENDED_BY_SAMPLES:
            if self._alarm_log.stands(kind, subject):
                self._alarm_log.clear(kind, subject, message, self._now())

    def announce(self, subject: str, message: str) -> None:
        log.warning("%s: %s", self._structure.name, message)
        self._alarm_log.announce(subject, message, self._now())
