"""One structure in the live service."""

import math
import time
from dataclasses import replace

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import EventDetector
from stiffwatch.monitoring.status.cache import STALE_SECONDS, Snapshot
from stiffwatch.monitoring.status.description import Description
from stiffwatch.storage import commits
from stiffwatch.storage.baselines import StoredBaseline
from stiffwatch.storage.commits import Checkpoint, Commit
from stiffwatch.storage.database import Database
from stiffwatch.storage.windows import StoredWindow
from stiffwatch.worker.intake import Intake
from stiffwatch.worker.publisher import Publisher
from stiffwatch.worker.rebasing import rebase
from stiffwatch.worker.resuming import baseline_factors, resume
from stiffwatch.worker.service_alarms import ServiceAlarms
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.transport.wire import Header, Refusal

MOST_HELD_VALUES = 8_000_000  # awaiting storage; more than a sender's whole window
AT_ONCE = -math.inf


class LiveStructure:
    """Takes one structure's messages through its pipeline, and gathers all that changes into commits."""

    def __init__(self, structure: Structure, database: Database) -> None:
        self.structure, self._database = structure, database
        with database.reading() as connection:
            stored = commits.load(connection, structure.name)
        self._alarm_log = AlarmLog(structure.name, stored.alarms)
        factors = baseline_factors(structure, stored.baseline)
        self._pipeline, unbroken = resume(structure, factors, stored, self._alarm_log)
        description = self._adopt_subjects()
        stream = stored.checkpoint.stream if stored.checkpoint else None
        self.intake = Intake(structure, database, stream, unbroken)
        self.alarms = ServiceAlarms(structure, self._alarm_log, self._now)
        self._draft = replace(
            stored.snapshot or Snapshot(self._pipeline.monitor.estimate(), description),
            description=description,
            stale_seconds=min(STALE_SECONDS, structure.limits.silence),
            factors=factors,
            trouble=None,
        )
        self.publisher = Publisher(self._draft, self._pipeline)
        self._baseline_id = stored.baseline.id if stored.baseline else 0
        self._baselines: list[StoredBaseline] = []
        self._changed_at = AT_ONCE

    @property
    def samples(self) -> int:
        return self._pipeline.monitor.samples

    @property
    def changed_at(self) -> float:
        """Of the oldest change that is not stored, or infinity. An alarm does not wait its turn."""
        return AT_ONCE if self._alarm_log.changes else self._changed_at

    def receive(self, header: Header, samples: Floats) -> Refusal | bool:
        """Queue a message's new samples, and say whether there were any. Then call `track`."""
        if refusal := self.intake.refusal(header, is_probe=not len(samples)):
            return refusal
        if self._pipeline.held_values > MOST_HELD_VALUES:
            return Refusal(reason="too many samples await storing.", retry=True)
        new, starts_run, ends = self.intake.advance(header, len(samples))
        if new:
            utc = header.utc + (len(samples) - new) / header.sample_rate
            self._pipeline.add(self.intake.in_own_order(header, samples[-new:]), utc, starts_run)
            self.alarms.note_samples()
            draft = self._draft
            draft.gaps += starts_run and draft.utc is not None
            draft.utc, draft.received_utc = utc + (new - 1) / header.sample_rate, time.time()
            draft.simulated, draft.backlog = header.simulated, header.backlog
            draft.source_faults = header.faults
            self._changed_at = min(self._changed_at, time.monotonic())
        if ends:
            self._changed_at = AT_ONCE
            if header.stream == self.intake.current:
                self._pipeline.end_run()
                self.publisher.outdated = True
        return new > 0

    def track(self) -> None:
        began = time.perf_counter()
        self._pipeline.track()
        self._draft.busy_seconds += time.perf_counter() - began
        self.publisher.outdated = True

    def set_baseline(self, request: StoredBaseline) -> None:
        if request.id <= self._baseline_id:
            return
        pipeline, draft = self._pipeline, self._draft
        pipeline.end_run()
        monitor, applied = rebase(self.structure, request, pipeline.monitor.estimate(), draft.factors)
        self._alarm_log.start_afresh(self._now())
        pipeline.replace_monitor(monitor, EventDetector(monitor, self._alarm_log))
        draft.description = self._adopt_subjects(draft.description)
        self._baselines.append(applied)
        self._baseline_id, self._changed_at = request.id, AT_ONCE
        draft.factors, draft.baseline_sample = applied.factors or {}, self.samples
        self.publisher.publish()

    def take_commit(self) -> Commit:
        """Hands over all that awaits storing."""
        pipeline, alarm_log = self._pipeline, self._alarm_log
        events, rows, waveforms, missing = pipeline.take()
        self._draft.missing_samples += missing
        commit = Commit(
            name=self.structure.name,
            snapshot=self.publisher.publish(),
            alarms=alarm_log.changes,
            news=alarm_log.news,
            checkpoint=Checkpoint(
                self.intake.current, pipeline.monitor.checkpoint(), pipeline.detector.checkpoint()
            ),
            streams=self.intake.take_positions(),
            rows=rows,
            waveforms=waveforms,
            events=events,
            baselines=self._baselines,
            windows=[
                StoredWindow.of(self.structure.name, self.structure.sample_rate, window)
                for window in pipeline.monitor.take_windows()
            ],
        )
        alarm_log.changes, alarm_log.news, self._baselines, self._changed_at = [], [], [], math.inf
        return commit

    def check_silence(self) -> None:
        self.alarms.check_silence(self._pipeline.detector.shaking)

    def _adopt_subjects(self, stored_key: str = "") -> str:
        """For a new monitor, whose groups may differ. Gives the key of its description, which is stored."""
        subjects = self._pipeline.monitor.subjects
        self._alarm_log.groups, description = subjects.groups, Description.of(self.structure, subjects)
        if description.key != stored_key:
            with self._database.writing() as connection:
                commits.save_description(connection, description)
        return description.key

    def _now(self) -> Instant:
        return Instant(self.samples, self.samples / self.structure.sample_rate, time.time())
