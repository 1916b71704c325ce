"""The alarms that go by the clock and not by the samples: silence, and system alarms."""

import logging
import time
from collections.abc import Callable

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant

log = logging.getLogger(__name__)


class ServiceAlarms:
    """Tells operators when a structure's samples stop or come again, and what the service has done to it."""

    def __init__(self, structure: Structure, alarm_log: AlarmLog, now: Callable[[], Instant]) -> None:
        self._structure, self._alarm_log, self._now = structure, alarm_log, now
        self.restart_silence_timer()

    def restart_silence_timer(self) -> None:
        self._silent_since = time.monotonic()

    def check_silence(self) -> None:
        limit = self._structure.limits.silence
        if time.monotonic() - self._silent_since > limit:
            self._alarm_log.report(
                "silence", "", f"No samples have come for more than {limit:g} s.", self._now()
            )

    def note_samples(self) -> None:
        self.restart_silence_timer()
        if self._alarm_log.stands("silence") or self._alarm_log.stands("system", "tracking"):
            self._alarm_log.clear("silence", "", "Samples are coming again.", self._now())
            self._alarm_log.clear("system", "tracking", "The structure is being tracked again.", self._now())

    def announce(self, subject: str, message: str) -> None:
        log.warning("%s: %s", self._structure.name, message)
        self._alarm_log.announce(subject, message, self._now())
