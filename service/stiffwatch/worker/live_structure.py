"""One structure in the live service: what it accepts, what it posts, and what awaits storing."""

import logging
import math
import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.status.cache import STALE_SECONDS, Snapshot, StatusCache
from stiffwatch.monitoring.status.description import Description
from stiffwatch.storage import commits
from stiffwatch.storage.baselines import Baseline
from stiffwatch.storage.commits import Checkpoint, Commit, Stream
from stiffwatch.storage.database import Database
from stiffwatch.worker.pipeline import Pipeline
from stiffwatch.worker.resuming import resume
from stiffwatch.worker.streams import Streams
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.transport.wire import Header, Refusal, can_stand_for

log = logging.getLogger(__name__)

MOST_HELD_VALUES = 8_000_000  # awaiting storage; more than a sender's whole window
SNAPSHOT_PATIENCE = 0.02  # s
AT_ONCE = -math.inf


class LiveStructure:
    def __init__(self, structure: Structure, database: Database, cache: StatusCache) -> None:
        self.structure, self._names = structure, list(structure.channel_names)
        self.lock = (
            threading.Lock()
        )  # held by whoever changes anything, so that no snapshot shows half a change
        self._outdated = False  # the snapshot
        description = Description.of(structure)
        with database.writing() as connection:
            saved = commits.load(connection, structure.name)
            commits.describe(connection, description)
        self._alarm_log = AlarmLog(structure.name, saved.alarms)
        resumed = resume(structure, saved, self._alarm_log)
        self._pipeline = Pipeline(resumed.monitor, resumed.detector)
        self._unbroken, self._cut_short = resumed.unbroken, resumed.cut_short
        self.streams = Streams(
            structure.name, database, saved.checkpoint.stream if saved.checkpoint else None
        )
        self._fed_at = time.monotonic()
        self._baseline_id = saved.baseline.id if saved.baseline else 0
        self._baselines: list[Baseline] = []
        self.changed_at: float | None = AT_ONCE  # of the oldest thing that awaits storing

        self._snapshot = saved.snapshot or Snapshot(resumed.monitor.estimate(), description.key)
        stale_seconds = min(STALE_SECONDS, structure.limits.silence)
        self._facts: dict[str, Any] = vars(self._snapshot).copy()
        self._facts |= {"description": description.key, "stale_seconds": stale_seconds, "trouble": None}
        self._facts["factors"] = resumed.factors
        self._post()
        cache.snapshots.put(structure.name, self._posted)

    @property
    def samples(self) -> int:
        return self._pipeline.monitor.samples

    def take(self, header: Header, samples: Floats) -> Refusal | bool:
        """Accept the samples that come next in their stream, and say whether there were any.

        Repeats, and any past a gap, are passed over. Call `track` once no more messages wait.
        """
        if refusal := self._refusal(header, is_probe=not len(samples)):
            return refusal
        state = known = self.streams.known(header.stream)
        position = max(known.next, header.oldest)
        fresh = samples[position - header.first :] if header.first <= position else samples[:0]
        if len(fresh):
            self._accept(header, self._in_own_order(header, fresh), known, position)
            state = Stream(position + len(fresh), known.skipped + position - known.next)
        if header.ends_stream and not state.ended and header.first <= position:
            state = Stream(position + len(fresh), known.skipped + position - known.next, ended=True)
            if header.stream == self.streams.current:
                self._pipeline.end_run()
                self._outdated = True
            self.changed_at = AT_ONCE
        if state is not known:
            self.streams.move(header.stream, known, state)
            self.changed_at = self.changed_at or time.monotonic()
        self.streams.hear(header.stream, state)
        return bool(len(fresh))

    def track(self) -> None:
        began = time.perf_counter()
        self._pipeline.track()
        self._facts["busy_seconds"] += time.perf_counter() - began
        self._outdated = True
        if self._alarm_log.changes:  # an alarm does not wait its turn
            self.changed_at = AT_ONCE

    @property
    def last_snapshot(self) -> Snapshot:
        return self._snapshot

    def listen(self) -> None:
        """Raise an alarm if the samples have stopped."""
        limit = self.structure.limits.silence
        if time.monotonic() - self._fed_at > limit and not self._alarm_log.stands("silence"):
            self._alarm_log.report(
                "silence", "", f"No samples have come for more than {limit:g} s.", self._now()
            )
            self.changed_at = AT_ONCE

    def announce(self, subject: str, message: str) -> None:
        log.warning("%s: %s", self.structure.name, message)
        self._alarm_log.announce(subject, message, self._now())
        self.changed_at = AT_ONCE

    def forgive_silence(self) -> None:
        """The worker itself has been refusing samples."""
        self._fed_at = time.monotonic()

    def set_baseline(self, request: Baseline) -> None:
        if request.id <= self._baseline_id:
            return
        self._pipeline.end_run()
        old = self._pipeline.monitor.estimate()
        replaced = {
            name: {"factor": self._facts["factors"].get(name, 1.0), "ratio": element.ratio, "sd": element.sd}
            for name, element in old.elements.items()
        }
        current = {name: value["factor"] * value["ratio"] for name, value in replaced.items()}
        factors = self._facts["factors"] = current if request.stiffness == "current" else {}
        self._baseline_id = request.id
        monitor = Monitor(self.structure.rebased(factors))
        monitor.carry_over(replace(old, elements={}))
        self._alarm_log.start_afresh(self._now())
        self._pipeline.replace_monitor(monitor, EventDetector(monitor, self._alarm_log))
        applied = replace(request, applied_utc=time.time(), sample=old.samples, replaced=replaced)
        self._baselines.append(replace(applied, model=self.structure.model.fingerprint(), factors=factors))
        self._facts["baseline_sample"], self.changed_at = old.samples, AT_ONCE
        self._post()

    def take_commit(self) -> Commit:
        """Hands over all that awaits storing."""
        pipeline, name = self._pipeline, self.structure.name
        pipeline.catch_up()
        self._facts["missing_samples"] += pipeline.missing_samples
        self._post()
        events, rows, recording = pipeline.take()
        done = Commit(
            name=name,
            snapshot=self._snapshot,
            alarms=self._alarm_log.changes,
            news=self._alarm_log.news,
            checkpoint=Checkpoint(
                self.streams.current, pipeline.monitor.checkpoint(), pipeline.detector.checkpoint()
            ),
            streams=self.streams.take_moves(),
            rows=rows,
            recording=recording,
            events=[self._cut_short, *events] if self._cut_short else events,
            baselines=self._baselines,
        )
        self._alarm_log.changes, self._alarm_log.news, self._baselines = [], [], []
        self._cut_short = self.changed_at = None
        return done

    def _accept(self, header: Header, samples: Floats, known: Stream, position: int) -> None:
        facts, skipped = self._facts, position - known.next
        if skipped:
            log.warning(
                "%s: %d samples were never stored here. Has the data folder changed?",
                header.structure,
                skipped,
            )
        continues = (
            self._unbroken and header.stream == self.streams.current and not skipped and not known.ended
        )
        starts_run = not continues or (header.starts_run and position == header.first)
        utc = header.utc + (position - header.first) / header.sample_rate
        self._pipeline.add(samples, utc, starts_run)
        self.streams.current, self._unbroken, self._fed_at = header.stream, True, time.monotonic()
        if self._alarm_log.stands("silence") or self._alarm_log.stands("system", "tracking"):
            self._alarm_log.clear("silence", "", "Samples are coming again.", self._now())
            self._alarm_log.clear("system", "tracking", "The structure is being tracked again.", self._now())
        facts["gaps"] += starts_run and facts["utc"] is not None
        facts["utc"], facts["received_utc"] = utc + (len(samples) - 1) / header.sample_rate, time.time()
        facts["simulated"], facts["backlog"], facts["source_faults"] = (
            header.simulated,
            header.backlog,
            header.faults,
        )

    def _refusal(self, header: Header, is_probe: bool) -> Refusal | None:
        structure, names = self.structure, self._names
        if header.sample_rate != structure.sample_rate or not can_stand_for(header.channels, names):
            return Refusal(
                reason=f"it knows {structure.name!r} with the channels {', '.join(names)} "
                f"at {structure.sample_rate:g} Hz. Give ingest and serve the same structure file.",
                retry=False,
            )
        # A stream that has ended may always ask whether that is stored.
        if self.streams.must_wait(header.stream) and not (
            is_probe and self.streams.known(header.stream).ended
        ):
            return Refusal(reason=f"another ingest is feeding {structure.name!r}.", retry=True)
        if self._pipeline.held_values > MOST_HELD_VALUES:
            return Refusal(reason="too many samples await storing.", retry=True)
        return None

    def _in_own_order(self, header: Header, samples: Floats) -> Floats:
        """By name, since a spool may hold samples from before a channel was added or removed."""
        if header.channels == self._names:
            return samples
        columns = [header.channels.index(name) if name in header.channels else -1 for name in self._names]
        return np.column_stack([samples, np.full(len(samples), np.nan)])[:, columns]

    def _now(self) -> Instant:
        return Instant(self.samples, self.samples / self.structure.sample_rate, time.time())

    def _posted(self) -> Snapshot:
        """For any thread. During a long block it gives the last one, and does not wait."""
        if self._outdated and self.lock.acquire(timeout=SNAPSHOT_PATIENCE):
            try:
                self._post()
            finally:
                self.lock.release()
        return self._snapshot

    def _post(self) -> None:
        latest = {"estimate": self._pipeline.monitor.estimate(), "shaking": self._pipeline.detector.shaking}
        self._facts |= latest
        self._snapshot, self._outdated = Snapshot(**self._facts), False
