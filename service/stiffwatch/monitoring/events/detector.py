"""Turns a monitor's history into events and alarms. Like the monitor, it goes by samples alone."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.results import Window
from stiffwatch.estimation.constants import Records
from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.alarms.levels import limits_of
from stiffwatch.monitoring.alarms.log import IN_DOUBT, AlarmLog, AmbientLevel, Instant
from stiffwatch.monitoring.events.summary import Summary, Value, is_harmful
from stiffwatch.monitoring.events.summary_builder import SummaryBuilder, moment_at, moment_of
from stiffwatch.monitoring.events.trigger import Trigger
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import STATUS_WORDS, History, Status
from stiffwatch.ranges import ratio_range

_BY_SUBJECT = ("references", "trigger.levels", "summary.before", "summary.after", "summary.extremes")
_RESIZABLE = (*_BY_SUBJECT, "summary.untracked")
DOUBTFUL_WINDOWS = 3  # in a row, for an alarm


class Shaken(IntEnum):
    """How much a structure has been shaken."""

    NOT = 0
    LIGHTLY = 1
    STRONGLY = 2  # it did harm, or may have


@dataclass(frozen=True)
class Event:
    """A spell of shaking. Positions count the structure's samples."""

    structure: str
    first: int  # of the waveform
    trigger: int
    stop: int  # the one after its last, so far
    time: float  # at the trigger
    utc: float
    ended: bool
    summary: Summary


class EventDetector:
    """Opens an event when shaking begins, sums it up, and tells the alarm log what it did."""

    def __init__(self, monitor: Monitor, alarm_log: AlarmLog) -> None:
        self._structure = structure = monitor.structure
        self._alarm_log, self._fingerprint = alarm_log, structure.fingerprint()
        now = moment_of(monitor.estimate())
        self._subjects, self._intensity = monitor.subjects, monitor.intensity
        self._limits = limits_of(structure, monitor.subjects)
        self._trigger = Trigger(structure, len(now))
        self._trigger.levels[:] = now["alarm"]
        self._trigger.faults[:] = [alarm_log.stands("sensor", name) for name in structure.channel_names]
        self._summary_builder = SummaryBuilder(monitor)
        self._references = np.stack([now, now])  # the older one is from before any shaking began
        self._run_start = np.array([monitor.samples])
        self._doubtful = np.zeros(1, np.int64)  # the latest windows in a row
        self._shaken = np.zeros(1, np.int64)  # since `take_shaken`
        self._event: Event | None = None
        self._changed: dict[int, Event] = {}
        self._latest = Instant(monitor.samples - 1, 0.0, 0.0)
        # Compiles now, so that the first samples do not wait.
        nothing = monitor.process(np.empty((0, len(structure.channel_names))))
        self._trigger.advance(nothing, 0)
        self._summary_builder.add(nothing, 0, 0)

    @property
    def shaking(self) -> bool:
        return self._event is not None

    def add(self, history: History, first: int, utc: float, starts_run: bool) -> None:
        """`first` and `utc` are those of the first row."""
        if starts_run:
            self.end_run()
            self._run_start[0] = first
        done, rate = 0, self._structure.sample_rate
        while done < len(history):
            stop, changed = self._trigger.advance(history, done)
            self._latest = Instant(first + stop - 1, (first + stop - 1) / rate, utc + (stop - 1) / rate)
            if self._event:
                self._summary_builder.add(history, done, stop)
            if changed:
                self._react(history, stop - 1)
            done = stop

    def add_window(self, monitor: Monitor, window: Window | None, ends_run: bool) -> None:
        """One has ended with the last row, and gave this. If it `ends_run`, no row will show its levels."""
        alarm_log, at, doubts = self._alarm_log, self._latest, monitor.ambient.doubts()
        self._doubtful[0] = self._doubtful[0] + 1 if doubts else 0
        if self._doubtful[0] >= DOUBTFUL_WINDOWS:
            alarm_log.report("coverage", IN_DOUBT, " ".join(doubt.message for doubt in doubts), at)
        if not window or not window.ratios:
            return
        if not doubts:
            alarm_log.clear("coverage", IN_DOUBT, "Ambient motion has settled the doubt: see the ratios.", at)
        alarm_log.note_change(monitor.ambient.change, at)
        self._trigger.note_window(settled=ends_run)
        if ends_run:
            self._references[:] = now = moment_of(monitor.estimate())
            self._trigger.levels[:] = now["alarm"]
            self._note_levels(now)

    def take_shaken(self) -> Shaken:
        """By the events since the last call."""
        shaken, self._shaken[0] = max(int(self._shaken[0]), self.shaking), Shaken.NOT
        return Shaken(shaken)

    def end_run(self) -> None:
        """No more of this motion will be seen."""
        self._trigger.calm_down()
        if self._event:
            self._summary_builder.coverage.end_run()
            self._close(self._event)

    def take_events(self) -> list[Event]:
        """Those that have ended since the last call, and the one that goes on."""
        events, self._changed = list(self._changed.values()), {}
        return [*events, self._so_far(self._event)] if self._event else events

    def checkpoint(self) -> bytes:
        return checkpoint.pack(self._state(), self._fingerprint)

    def restore(self, saved: bytes, event: Event | None, latest: Instant) -> None:
        # Version 1 kept the intensity measures here, and not with the monitor.
        state = self._state() | checkpoint.flattened({"intensity": self._intensity.state()})
        checkpoint.copy_into(state, checkpoint.unpack(saved)[0], _RESIZABLE)
        self._event, self._latest = event, latest

    def _react(self, history: History, row: int) -> None:
        structure, at, now = self._structure, self._latest, moment_at(history, row)
        for name, fault in zip(structure.channel_names, self._trigger.faults.tolist(), strict=True):
            self._alarm_log.note_channel(name, fault, at)
        if self._trigger.shaking and not self._event:
            self._summary_builder.begin(self._references[0])
            self._summary_builder.add(history, row, row + 1)
            lead = round(structure.events.before * structure.sample_rate)
            first = max(at.sample - lead, int(self._run_start[0]))
            self._event = Event(
                structure.name,
                first,
                at.sample,
                at.sample + 1,
                at.time,
                at.utc,
                False,
                self._summary_builder.summary(),
            )
        if self._event and not self._trigger.shaking:
            self._close(self._event)
            return
        self._note_levels(now)
        if not self._event:
            self._references[:] = np.stack([self._references[1], now])

    def _note_levels(self, now: Records) -> None:
        """A group has no alarm of its own in the log: its elements share it."""
        alarm_log, trigger, at = self._alarm_log, self._trigger, self._latest
        names = self._subjects.names[: self._subjects.whole + 1]
        for name, ratio, level in zip(names, now["ratio"].tolist(), now["alarm"].tolist(), strict=False):
            if self._event:
                alarm_log.soften(name, level, ratio, at)
            elif not trigger.by_ambient:
                alarm_log.ease(name, level, ratio, at)
            elif level or alarm_log.shows_loss:
                alarm_log.measure(name, self._ambient_level(name, now), at)

    def _ambient_level(self, name: str, now: Records) -> AmbientLevel:
        names = self._subjects.names
        own = now[names.index(name)]
        group = self._alarm_log.group_of(name) if own["status"] == Status.UNKNOWN else None
        ratio, sd, status, *_ = now[column := names.index(group or name)].item()
        possible = sum(ratio_range(ratio, sd)[0] < limit for limit in self._limits[column])
        value = Value(ratio=ratio, sd=sd, status=STATUS_WORDS[status])
        return AmbientLevel(int(own["alarm"]), possible, value, group, self._trigger.settled)

    def _close(self, event: Event) -> None:
        self._changed[event.trigger] = ended = replace(self._so_far(event), ended=True)
        self._alarm_log.settle(ended.summary, self._subjects.names[self._subjects.whole], self._latest)
        self._references[:], self._event = self._summary_builder.after, None
        strongly = ended.summary.notices or is_harmful(ended.summary)
        self._shaken[0] = max(self._shaken[0], Shaken.STRONGLY if strongly else Shaken.LIGHTLY)

    def _so_far(self, event: Event) -> Event:
        return replace(event, stop=self._latest.sample + 1, summary=self._summary_builder.summary())

    def _state(self) -> dict[str, NDArray[Any]]:
        parts = {
            "trigger": self._trigger.state(),
            "summary": self._summary_builder.state(),
        }
        own = {"references": self._references, "run_start": self._run_start}
        return checkpoint.flattened(parts) | own | {"doubtful": self._doubtful, "shaken": self._shaken}
