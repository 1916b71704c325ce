"""One structure in the live service."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace

from stiffwatch.ambient.results import Window
from stiffwatch.ambient.weather import DAY
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.status.cache import STALE_SECONDS, Snapshot
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.status.learning import Learning
from stiffwatch.storage import commits
from stiffwatch.storage.baselines import StoredBaseline
from stiffwatch.storage.commits import Commit
from stiffwatch.storage.database import Database
from stiffwatch.storage.learned import LearnedBaseline
from stiffwatch.worker.background import Background
from stiffwatch.worker.intake import Intake
from stiffwatch.worker.learning import Learner, learning_at_start
from stiffwatch.worker.publisher import Publisher
from stiffwatch.worker.rebasing import factors_behind, rebase
from stiffwatch.worker.resuming import baseline_factors, resume
from stiffwatch.worker.service_alarms import ServiceAlarms
from stiffwatch_ingest.block import Floats, Reading
from stiffwatch_ingest.readings import COLDEST, HOTTEST
from stiffwatch_ingest.transport.wire import Header, Refusal

log = logging.getLogger(__name__)

MOST_HELD_VALUES = 8_000_000  # awaiting storage; more than a sender's whole window
AT_ONCE = -math.inf
READINGS_AHEAD = DAY / 2  # of the samples. A later one would take the place of one that is still needed
LEARNED = (
    "A baseline has been learned from an hour of ambient motion. Traffic and wind now show the stiffness."
)


class LiveStructure:
    """Takes one structure's messages through its pipeline, and gathers all that changes into commits."""

    def __init__(
        self, structure: Structure, database: Database, background: Background | None = None
    ) -> None:
        self.structure, self._database, self._background = structure, database, background
        self._executor = background.windows if background else None
        with database.reading() as connection:
            stored = commits.load(connection, structure.name)
        self._alarm_log = AlarmLog(structure.name, stored.alarms)
        factors = baseline_factors(structure, stored.baseline)
        self._pipeline, unbroken = resume(structure, factors, stored, self._alarm_log, self._executor)
        self._pipeline.after_window = self._after_window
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
        monitor, names = self._pipeline.monitor, structure.sensors.thermometer_names
        self._draft.readings = {name: each for name, each in self._draft.readings.items() if name in names}
        is_learned = monitor.structure.ambient is not None and not structure.rebased(factors).ambient
        self._start_learner(learning_at_start(monitor, is_learned, self._draft.learning))
        self.publisher = Publisher(self._draft, self._pipeline)
        self._baseline_id = stored.baseline.id if stored.baseline else 0
        self._baselines: list[StoredBaseline] = []
        self._learned: LearnedBaseline | None = None  # this and the next have yet to be stored
        self._posted: dict[Reading, None] = {}
        self._changed_at = AT_ONCE

    @property
    def readings_until(self) -> float | None:
        """The date up to which it can take posted readings. One of a thermometer that has gone is left."""
        utc = self._draft.utc
        return utc + READINGS_AHEAD if utc is not None and self.structure.sensors.thermometers else None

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
            readings = self._usable(header.readings, utc + new / header.sample_rate + READINGS_AHEAD)
            self._pipeline.add(self.intake.in_own_order(header, samples[-new:]), utc, starts_run, readings)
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
        earlier = pipeline.monitor
        factors = factors_behind(earlier.structure, self.structure, draft.factors)
        monitor, applied = rebase(self.structure, request, earlier.estimate(), factors, self._executor)
        monitor.ambient.take_weather_from(earlier.ambient)
        self._alarm_log.start_afresh(self._now())
        self._replace_monitor(monitor, learning_at_start(monitor, False, Learning()))
        self._learned = None
        self._baselines.append(applied)
        self._baseline_id, self._changed_at = request.id, AT_ONCE
        draft.factors, draft.baseline_sample = applied.factors or {}, self.samples
        self.publisher.publish()

    def add_posted(self, posted: Sequence[Reading]) -> None:
        """The store gives a reading until a commit has marked it as taken."""
        new = [reading for reading in posted if reading not in self._posted]
        self._posted |= dict.fromkeys(new)
        self._pipeline.add_readings(self._usable(new, math.inf))
        self._changed_at, self.publisher.outdated = min(self._changed_at, time.monotonic()), True

    def take_commit(self) -> Commit:
        """Hands over all that awaits storing."""
        alarm_log = self._alarm_log
        results, checkpoint = self._pipeline.take(self.intake.current)
        self._draft.missing_samples += results.missing_samples
        commit = Commit(
            name=self.structure.name,
            snapshot=self.publisher.publish(),
            alarms=alarm_log.changes,
            news=alarm_log.news,
            checkpoint=checkpoint,
            streams=self.intake.take_positions(),
            rows=results.rows,
            waveforms=results.waveforms,
            events=results.events,
            baselines=self._baselines,
            windows=results.windows,
            learned=self._learned,
            readings=list(self._posted),
        )
        alarm_log.changes, alarm_log.news, self._baselines, self._changed_at = [], [], [], math.inf
        self._learned, self._posted = None, {}
        return commit

    def check_silence(self) -> None:
        self.alarms.check_silence(self._pipeline.detector.shaking)

    def _usable(self, readings: Sequence[Reading], until_utc: float) -> list[Reading]:
        """The latest of them are noted for the API too."""
        if not readings:
            return []
        names, latest = self.structure.sensors.thermometer_names, dict(self._draft.readings)
        kept = [r for r in readings if r[0] in names and r[1] <= until_utc and COLDEST <= r[2] <= HOTTEST]
        for name, utc, celsius in kept:
            if name not in latest or utc >= latest[name][0] or latest[name][0] > until_utc:
                latest[name] = utc, celsius
        self._draft.readings = latest
        return kept

    def _after_window(self, window: Window | None) -> None:
        pipeline, draft = self._pipeline, self._draft
        draft.window_utc = window.utc if window else draft.window_utc
        learned = self._learner.after_window(pipeline.detector.take_shaken(), pipeline.detector.shaking)
        draft.learning = self._learner.learning
        if not learned:
            return
        (monitor, notices), earlier = learned, pipeline.monitor
        monitor.continue_from(earlier)
        if baseline := monitor.structure.baseline:
            self._learned = LearnedBaseline(earlier.structure.fingerprint(), baseline)
        self._replace_monitor(monitor, Learning("learned"))
        message = " ".join([LEARNED, *(notice.message for notice in notices)])
        log.info("%s: %s", self.structure.name, message)
        at = replace(self._now(), utc=monitor.ambient.utc or time.time())
        self._alarm_log.inform("baseline_learned", message, at)

    def _replace_monitor(self, monitor: Monitor, learning: Learning) -> None:
        self._pipeline.replace_monitor(monitor, EventDetector(monitor, self._alarm_log))
        self._draft.description = self._adopt_subjects(self._draft.description)
        self._start_learner(learning)

    def _start_learner(self, learning: Learning) -> None:
        self._learner = Learner(self._pipeline.monitor, self._alarm_log, learning, self._background)
        self._draft.learning = learning

    def _adopt_subjects(self, stored_key: str = "") -> str:
        """For a new monitor, whose groups may differ. Gives the key of its description, which is stored."""
        monitor = self._pipeline.monitor
        self._alarm_log.groups = monitor.subjects.groups
        description = Description.of(monitor.structure, monitor.subjects)
        if description.key != stored_key:
            with self._database.writing() as connection:
                commits.save_description(connection, description)
        return description.key

    def _now(self) -> Instant:
        return Instant(self.samples, self.samples / self.structure.sample_rate, time.time())
