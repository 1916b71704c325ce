"""Storing a monitor's state with little writing.

The sums of a window are large, and change with every sample. So most commits hold only the new samples,
and a monitor that is restored goes through those again.
"""

import math
from collections.abc import Mapping

import numpy as np

from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.storage.checkpoints import QUICK, SLOW
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

IN_PARTS = "parts"  # stands in place of a fingerprint
MOST_SAMPLE_BYTES = 3  # times those of the state, which is then written again
MOST_PARTS = 200


class Journal:
    """Chooses what each commit holds of one monitor."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._revision = monitor, -1
        self._room, self._parts = 0, 0  # bytes of samples that may yet follow the stored state, and commits

    def outdate(self) -> None:
        """Something has changed the monitor that its samples alone would not repeat."""
        self._room = 0

    def take(self, samples: Floats | None) -> tuple[bytes, dict[int, bytes]]:
        """Given the samples since the last call: where the checkpoint ends, and its new parts."""
        monitor, parts = self._monitor, {}
        if monitor.ambient.revision != self._revision:
            parts[SLOW], self._revision, self._room = monitor.slow_checkpoint(), monitor.ambient.revision, 0
        self._room -= 0 if samples is None else samples.nbytes
        if self._room <= 0 or self._parts >= MOST_PARTS:
            parts[QUICK] = monitor.quick_checkpoint()
            self._room, self._parts = MOST_SAMPLE_BYTES * len(parts[QUICK]), 0
        elif samples is not None:
            parts[monitor.samples - len(samples)] = checkpoint.pack({"samples": samples}, "")
            self._parts += 1
        utc = math.nan if monitor.ambient.utc is None else monitor.ambient.utc
        return checkpoint.pack({"end": np.array([monitor.samples, utc])}, IN_PARTS), parts


def restore(monitor: Monitor, end: bytes, parts: Mapping[int, bytes]) -> None:
    """`parts` are in the order of their numbers."""
    arrays, fingerprint = checkpoint.unpack(end)
    if fingerprint != IN_PARTS:
        monitor.restore(end)
        return
    if not parts.get(SLOW):
        raise InputError("its checkpoint is damaged.")
    monitor.restore(parts.get(QUICK, b""), parts[SLOW])
    for first, content in parts.items():
        if first == monitor.samples:
            monitor.process(checkpoint.unpack(content)[0]["samples"].copy())
    samples, utc = arrays["end"].tolist()
    if monitor.samples != samples:
        raise InputError("its checkpoint is damaged.")
    monitor.ambient.set_clock(None if math.isnan(utc) else utc, starts_run=False)
