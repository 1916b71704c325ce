"""One structure in the live service: its monitor, its streams, and what awaits storing."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.board import STALE_SECONDS, Board, Posting
from stiffwatch.monitoring.chronicle import Chronicle
from stiffwatch.monitoring.description import Description
from stiffwatch.monitoring.ledger import Instant, Ledger
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.storage import progress
from stiffwatch.storage.baselines import Baseline
from stiffwatch.storage.database import Database
from stiffwatch.storage.progress import Checkpoint, Progress, Stream
from stiffwatch.worker.recorder import Recorder
from stiffwatch.worker.resuming import resume
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.wire import Acknowledgement, Header, Refusal

log = logging.getLogger(__name__)

STREAM_HOLD_SECONDS = 5.0  # a stream that has been silent this long gives way to another
MOST_HELD_VALUES = 8_000_000  # awaiting storage; more than a sender's whole window


class Station:
    def __init__(self, structure: Structure, database: Database, board: Board) -> None:
        self.structure, self._database, self._board = structure, database, board
        description = Description.of(structure)
        with database.writing() as connection:
            saved = progress.load(connection, structure.name)
            progress.describe(connection, description)
        self._ledger = Ledger(structure.name, saved.alarms)
        resumed = resume(structure, saved, self._ledger)
        self._monitor, self._chronicle, self._factors = resumed.monitor, resumed.chronicle, resumed.factors
        self._unbroken, self._recorder = resumed.unbroken, Recorder(structure)
        self._names = list(structure.channel_names)

        self._stream = saved.checkpoint.stream if saved.checkpoint else None
        self._taken: dict[str, Stream] = {}
        self._stored: dict[str, Stream] = {}
        self._fed_at = time.monotonic()
        self._heard_at = self._fed_at if self._stream and not self._known(self._stream).ended else -math.inf
        self._baseline_id = saved.baseline.id if saved.baseline else 0
        # What awaits storing, beside what the recorder, the chronicle and the ledger hold.
        self._moved: set[str] = set()
        self._events = [resumed.cut_short] if resumed.cut_short else []
        self._baselines: list[Baseline] = []
        self.changed_at: float | None = -math.inf  # of the oldest such thing

        self._posting = saved.posting or Posting(self._monitor.estimate(), description.key)
        stale_seconds = min(STALE_SECONDS, structure.limits.silence)
        self._post(description=description.key, stale_seconds=stale_seconds, trouble=None)

    @property
    def samples(self) -> int:
        return self._monitor.samples

    def take(self, header: Header, samples: Floats) -> Refusal | bool:
        """Run the samples that come next in their stream, and say whether there were any.

        Repeats, and any past a gap, are passed over.
        """
        if refusal := self._refusal(header):
            return refusal
        known = self._known(header.stream)
        expected = max(known.next, header.oldest)
        fresh = samples[expected - header.first :] if header.first <= expected else samples[:0]
        if len(fresh):
            self._run(header, self._in_own_order(header, fresh), known, expected)
        known = self._known(header.stream)
        if (
            header.ends_stream
            and not known.ended
            and header.first + len(samples) <= max(known.next, header.oldest)
        ):
            self._end(header, known)
        if header.stream == self._stream:
            self._heard_at = -math.inf if self._known(header.stream).ended else time.monotonic()
        return bool(len(fresh))

    def acknowledgement(self, stream: str, with_taken: bool = False) -> Acknowledgement:
        taken = self._known(stream)
        stored = self._stored.get(stream, taken)
        return Acknowledgement(stream=stream, **vars(stored), taken=taken.next if with_taken else None)

    def listen(self) -> None:
        """Raise an alarm if the samples have stopped."""
        limit = self.structure.limits.silence
        if time.monotonic() - self._fed_at > limit and not self._ledger.stands("silence"):
            self._ledger.report(
                "silence", "", f"No samples have come for more than {limit:g} s.", self._now()
            )
            self._note_change()

    def forgive_silence(self) -> None:
        """The worker itself has been refusing samples."""
        self._fed_at = time.monotonic()

    def set_baseline(self, request: Baseline) -> None:
        if request.id <= self._baseline_id:
            return
        self._chronicle.end_run()
        self._events += self._chronicle.take_events()
        old, factors = self._monitor.estimate(), self._factors
        replaced = {
            name: {"factor": factors.get(name, 1.0), "ratio": e.ratio, "sd": e.sd}
            for name, e in old.elements.items()
        }
        current = {name: value["factor"] * value["ratio"] for name, value in replaced.items()}
        self._factors = current if request.stiffness == "current" else {}
        self._monitor = Monitor(self.structure.rebased(self._factors))
        self._monitor.carry_over(replace(old, elements={}))
        self._ledger.start_afresh(self._now())
        self._chronicle, self._baseline_id = Chronicle(self._monitor, self._ledger), request.id
        self._baselines.append(
            replace(
                request,
                applied_utc=time.time(),
                sample=old.samples,
                model=self.structure.model.fingerprint(),
                factors=self._factors,
                replaced=replaced,
            )
        )
        self.changed_at = -math.inf
        self._post(baseline_sample=old.samples)

    def progress(self) -> Progress:
        """Hands over all that awaits storing. Call `mark_stored` once it is."""
        events = [*self._events, *self._chronicle.take_events()]
        rows, recording = self._recorder.take(events)
        checkpoint = Checkpoint(self._stream, self._monitor.checkpoint(), self._chronicle.checkpoint())
        streams = {stream: self._taken[stream] for stream in self._moved}
        alarms, baselines = self._ledger.changes, self._baselines
        self._moved, self._events, self._baselines, self._ledger.changes = set(), [], [], []
        self.changed_at = None
        return Progress(
            self.structure.name,
            self._posting,
            alarms,
            checkpoint,
            streams,
            rows,
            recording,
            events,
            baselines,
        )

    def mark_stored(self, stored: Progress) -> None:
        self._stored.update(stored.streams)

    def _run(self, header: Header, samples: Floats, known: Stream, position: int) -> None:
        began, posting, first = time.monotonic(), self._posting, self._monitor.samples
        skipped = position - known.next
        if skipped:
            log.warning(
                "%s: %d samples were never stored here. Has the data folder changed?",
                header.structure,
                skipped,
            )
        continues = self._unbroken and header.stream == self._stream and not skipped and not known.ended
        starts_run = not continues or (header.starts_run and position == header.first)
        utc = header.utc + (position - header.first) / header.sample_rate
        history = self._monitor.process(samples, starts_run)
        self._chronicle.add(history, first, utc, starts_run)
        self._recorder.add(first, utc, samples, history)
        self._stream, self._unbroken, self._fed_at = header.stream, True, began
        if self._ledger.stands("silence") or self._ledger.stands("system", "tracking"):
            self._ledger.clear("silence", "", "Samples are coming again.", self._now())
            self._ledger.clear("system", "tracking", "The structure is being tracked again.", self._now())
        self._move(header.stream, known, Stream(position + len(samples), known.skipped + skipped))
        self._post(
            utc=min(utc + (len(samples) - 1) / header.sample_rate, 1e10),
            received_utc=time.time(),
            simulated=header.simulated,
            backlog=header.backlog,
            source_faults=header.faults,
            gaps=posting.gaps + (starts_run and first > 0),
            missing_samples=posting.missing_samples + int(np.count_nonzero(np.isnan(samples))),
            busy_seconds=posting.busy_seconds + time.monotonic() - began,
        )

    def _end(self, header: Header, known: Stream) -> None:
        if header.stream == self._stream:
            self._chronicle.end_run()
            self._post()
        self._move(header.stream, known, replace(known, next=max(known.next, header.oldest), ended=True))
        self.changed_at = -math.inf

    def _known(self, stream: str) -> Stream:
        if stream in self._taken:
            return self._taken[stream]
        with self._database.reading() as connection:
            return progress.stream(connection, self.structure.name, stream)

    def _move(self, stream: str, known: Stream, state: Stream) -> None:
        self._stored.setdefault(stream, known)
        self._taken[stream] = state
        self._moved.add(stream)
        self._note_change()

    def _note_change(self) -> None:
        if self._ledger.changes:  # an alarm does not wait its turn
            self.changed_at = -math.inf
        elif self.changed_at is None:
            self.changed_at = time.monotonic()

    def _refusal(self, header: Header) -> Refusal | None:
        structure, names = self.structure, self._names
        if header.sample_rate != structure.sample_rate or (
            header.channels != names and 2 * len(set(header.channels) & set(names)) <= len(names)
        ):
            return Refusal(
                reason=f"it knows {structure.name!r} with the channels {', '.join(names)} "
                f"at {structure.sample_rate:g} Hz. Give ingest and serve the same structure file.",
                retry=False,
            )
        if header.stream != self._stream and time.monotonic() - self._heard_at < STREAM_HOLD_SECONDS:
            return Refusal(reason=f"another ingest is feeding {structure.name!r}.", retry=True)
        if self._recorder.held_values > MOST_HELD_VALUES:
            return Refusal(reason="too many samples await storing.", retry=True)
        return None

    def _in_own_order(self, header: Header, samples: Floats) -> Floats:
        """By name, since a spool may hold samples from before a channel was added or removed."""
        if header.channels == self._names:
            return samples
        columns = [header.channels.index(name) if name in header.channels else -1 for name in self._names]
        return np.ascontiguousarray(np.column_stack([samples, np.full(len(samples), np.nan)])[:, columns])

    def _now(self) -> Instant:
        return Instant(self.samples, self.samples / self.structure.sample_rate, time.time())

    def _post(self, **changes: Any) -> None:
        latest: dict[str, Any] = {"estimate": self._monitor.estimate(), "shaking": self._chronicle.shaking}
        self._posting = Posting(**vars(self._posting) | latest | changes)
        self._board.post(self._posting)
