"""Showing a structure's latest state to the API's threads."""

import threading
from dataclasses import replace

from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.worker.pipeline import Pipeline

LOCK_TIMEOUT = 0.02  # s


class Publisher:
    """Makes a snapshot only when one is asked for, since most would be replaced before anyone read them."""

    def __init__(self, draft: Snapshot, pipeline: Pipeline) -> None:
        self.draft, self._pipeline = draft, pipeline  # the worker changes the draft, and others get copies
        self.lock = threading.Lock()  # held during each change, so that no snapshot shows half of one
        self.publish()

    def publish(self) -> Snapshot:
        estimate, shaking = self._pipeline.monitor.estimate(), self._pipeline.detector.shaking
        self.last, self.outdated = replace(self.draft, estimate=estimate, shaking=shaking), False
        return self.last

    def snapshot(self) -> Snapshot:
        """For any thread. During a long block it gives the last one, and does not wait."""
        if self.outdated and self.lock.acquire(timeout=LOCK_TIMEOUT):
            try:
                self.publish()
            finally:
                self.lock.release()
        return self.last
