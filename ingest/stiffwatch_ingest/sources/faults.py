"""Counting what goes wrong in a live source, and saying so without flooding the log."""

import logging
import math
import time
from collections import Counter
from typing import Literal

log = logging.getLogger(__name__)

QUIET_SECONDS = 60.0  # between two warnings of one kind

Kind = Literal[
    "gaps",
    "overlaps",
    "repeated",
    "reordered",
    "late",
    "clock_steps",
    "doubtful_times",
    "drift",
    "wrong_rate",
    "resampled",
    "silences",
    "malformed",
    "unusable",
    "disconnections",
    "bad_temperatures",
]


class FaultCounter:
    """Counts a live source's faults by kind."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._warned: dict[str, float] = {}

    def count(self, kind: Kind, warning: str | None = None) -> None:
        self.counts[kind] += 1
        now = time.monotonic()
        if warning and now - self._warned.get(kind, -math.inf) > QUIET_SECONDS:
            self._warned[kind] = now
            log.warning("Warning: %s (%s: %d)", warning, kind, self.counts[kind])
