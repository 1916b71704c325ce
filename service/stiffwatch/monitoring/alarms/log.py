"""The life of each alarm: raised, confirmed or recovered, and ended."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from stiffwatch.ambient.results import Change
from stiffwatch.estimation.subjects import OVERALL
from stiffwatch.monitoring.events.summary import ElementChange, Summary, Value, describe
from stiffwatch.monitoring.results import ALARM_WORDS, HEALTH_WORDS

AlarmKind = Literal["stiffness", "sensor", "silence", "system", "coverage", "change"]
AlarmState = Literal["provisional", "confirmed", "standing", "recovered"]
Severity = Literal["warning", "critical"]

FURTHER_LOSS = 0.85  # a ratio that has moved by this factor since its alarm was confirmed is news again
UNSEEN = "A loss of stiffness may have gone unseen: inspect as usual."
IN_DOUBT = "ambient_doubt"  # the subject of the alarm for windows that leave the ratios in doubt


@dataclass(frozen=True)
class Instant:
    """When something happened, by the structure's samples and by the clock."""

    sample: int
    time: float
    utc: float


@dataclass(frozen=True)
class Alarm:
    """One revision of an alarm."""

    structure: str
    key: str  # the same whenever the same samples are processed
    kind: AlarmKind
    subject: str  # an element, `overall`, a channel, or the code of a notice
    level: Severity
    state: AlarmState
    message: str
    raised_time: float
    raised_utc: float
    revision: int = 1  # rises with each change that an operator must hear of
    lowest_ratio: float | None = None
    settled_ratio: float | None = None
    confirmed_utc: float | None = None
    ended_utc: float | None = None  # when its cause was gone, or another alarm took its place
    group: str | None = (
        None  # where the loss lies, if the sensors cannot tell the element from the rest of it
    )
    began_utc: float | None = None  # of a change
    ambient_utc: float | None = None  # when ambient motion first showed the loss of a stiffness alarm


@dataclass(frozen=True)
class AmbientLevel:
    """Where ambient motion has put an element, or the whole."""

    level: int
    possible: int  # at the low end of its range. An alarm is cleared only when that is above its limit
    value: Value  # of its `group`, if the sensors do not show the element alone
    group: str | None
    settled: bool  # if not, the level may yet follow the value


class AlarmLog:
    """A structure's standing alarms, and their changes that have yet to be stored."""

    def __init__(self, structure: str, standing: Iterable[Alarm] = ()) -> None:
        self._structure = structure
        self._standing = {(alarm.kind, alarm.subject, alarm.state): alarm for alarm in standing}
        self.groups: Mapping[str, Sequence[str]] = {}  # of the present monitor, each with its elements
        self.changes: list[Alarm] = []  # each version, in order, until the caller takes them
        self.news: list[Alarm] = []  # those of them that an operator must hear of

    def stands(self, kind: AlarmKind, subject: str = "") -> bool:
        return (kind, subject, "standing") in self._standing

    @property
    def shows_loss(self) -> bool:
        return any(kind in ("stiffness", "change") for kind, _, _ in self._standing)

    def subjects_of(self, kind: AlarmKind) -> list[str]:
        """Of those that stand."""
        return sorted({subject for each, subject, _ in self._standing if each == kind})

    def soften(self, element: str, level: int, ratio: float, at: Instant) -> None:
        """An element is at this level during shaking."""
        provisional, confirmed = self._of_element(element)
        if level > max(_rank(provisional), _rank(confirmed)):
            severity: Severity = "critical" if level > 1 else "warning"
            message = f"{_named(element, True)} has fallen to {ratio:.0%} of its stiffness in the shaking."
            if group := self.group_of(element):
                message = f"{group}, or a part of it, has fallen under its {severity} limit in the shaking."
            values: dict[str, Any] = {"lowest_ratio": ratio, "group": group}
            if provisional:
                self._change(provisional, level=severity, message=message, **values)
            else:
                self._open("stiffness", element, severity, "provisional", message, at, **values)

    def settle(self, summary: Summary, overall: str, at: Instant) -> None:
        """The shaking has ended. `overall` is the subject that stands for the whole structure."""
        for notice in summary.notices:
            message = f"{notice.message} {UNSEEN}"
            ended = {"confirmed_utc": at.utc, "ended_utc": at.utc}
            self._open("coverage", notice.code, "warning", "confirmed", message, at, **ended)
        groups = {element: name for name, group in summary.groups.items() for element in group.elements}
        for element, change in (
            summary.elements | ({overall: summary.overall} if summary.overall else {})
        ).items():
            provisional, confirmed = self._of_element(element)
            group = groups.get(element) if change.after.status == "unknown" else None
            name, told = (group, summary.groups[group]) if group else (element, change)
            ratios: dict[str, Any] = {
                "lowest_ratio": _lowest(change),
                "settled_ratio": change.after.ratio,
                "group": group,
            }
            if change.alarm != "none" and _is_news(change, confirmed):
                message = f"After the shaking, {_named(name)} has {describe(told.after)}."
                if group:
                    message += " The sensors cannot tell its parts apart."
                if confirmed:
                    self._change(confirmed, news=False, ended_utc=at.utc)
                ratios["confirmed_utc"] = at.utc
                if provisional:
                    self._change(
                        provisional, state="confirmed", level=change.alarm, message=message, **ratios
                    )
                else:
                    self._open("stiffness", element, change.alarm, "confirmed", message, at, **ratios)
            elif provisional:
                message = f"{_named(name, True)} fell to {_lowest(told):.0%} of its stiffness, "
                rose = told.after.ratio > _lowest(told) + 0.01
                message += (
                    f"and came back to {told.after.ratio:.0%}." if rose else "but that is no sure new loss."
                )
                self._change(provisional, state="recovered", message=message, ended_utc=at.utc, **ratios)
            if change.alarm == "none":
                self.lift(element, at)

    def ease(self, element: str, level: int, ratio: float, at: Instant) -> None:
        """An element is at this level outside any event. A later loss must be able to raise a new alarm."""
        if level < _rank(self._of_element(element)[1]):
            self.lift(element, at)
            if level:
                message = (
                    f"{_named(element, True)} is no longer surely critical, at {ratio:.0%} of its stiffness."
                )
                if group := self.group_of(element):
                    message = f"{group} is no longer surely critical."
                values = {"lowest_ratio": ratio, "settled_ratio": ratio, "confirmed_utc": at.utc}
                self._open("stiffness", element, "warning", "confirmed", message, at, group=group, **values)

    def measure(self, element: str, shown: AmbientLevel, at: Instant) -> None:
        """Ambient motion raises an alarm, confirms it, or clears it."""
        standing, value, name = self._of_element(element)[1], shown.value, shown.group or element
        message = f"Ambient motion shows that {_named(name)} has {describe(value)}."
        values: dict[str, Any] = {"settled_ratio": value.ratio, "ambient_utc": at.utc, "group": shown.group}
        level, rank = shown.level, _rank(standing)
        if standing and level == rank:
            further = value.ratio + value.sd < FURTHER_LOSS * (standing.settled_ratio or 0.0)
            if shown.settled and value.status == "tracking" and (standing.ambient_utc is None or further):
                message += " It has lost more since." if further else " The loss has lasted."
                lowest = min(standing.lowest_ratio or value.ratio, value.ratio)
                self._change(standing, message=message, lowest_ratio=lowest, **values)
            return
        if standing and level < rank:
            if (level := max(level, shown.possible)) >= rank:
                return
            cleared = f"{message} Its stiffness has come back, which clears this {standing.level} alarm."
            self._change(standing, state="recovered", message=cleared, ended_utc=at.utc, **values)
        self.lift(element, at)
        if level:
            values |= {"lowest_ratio": value.ratio, "confirmed_utc": at.utc}
            severity: Severity = "critical" if level > 1 else "warning"
            self._open("stiffness", element, severity, "confirmed", message, at, **values)

    def note_change(self, change: Change | None, at: Instant) -> None:
        """After each window that has measured the stiffness."""
        if not change:
            self._end_change("Ambient motion no longer shows a lasting loss of stiffness.", at)
            return
        subject, message = change.likeliest or OVERALL, change.describe()
        standing = next((alarm for alarm in self._standing.values() if alarm.kind == "change"), None)
        if not standing:
            self._open("change", subject, "warning", "standing", message, at, began_utc=change.began_utc)
        elif change.likeliest and subject != standing.subject:
            # Only the first naming is news: two elements may take turns from window to window.
            self._change(standing, news=standing.subject == OVERALL, subject=subject, message=message)

    def lift(self, element: str, at: Instant) -> None:
        """The element is above its limits again. Its confirmed alarm still awaits acknowledgement."""
        if confirmed := self._of_element(element)[1]:
            self._change(confirmed, news=False, ended_utc=at.utc)

    def interrupt(self, at: Instant) -> None:
        """The rest of an event is lost, so nothing shows that its softening went away."""
        for alarm in [alarm for alarm in self._standing.values() if alarm.state == "provisional"]:
            self.lift(alarm.subject, at)
            self._change(alarm, state="confirmed", confirmed_utc=at.utc, settled_ratio=alarm.lowest_ratio)

    def forget_channels(self, kept: Iterable[str], at: Instant) -> None:
        for channel in set(self.subjects_of("sensor")).difference(kept):
            self.clear("sensor", channel, f"Channel {channel} is no longer in the structure file.", at)

    def start_afresh(self, at: Instant) -> None:
        for element in self.subjects_of("stiffness"):
            self.lift(element, at)
        self._end_change("A new baseline has been set.", at)
        self.clear("coverage", IN_DOUBT, "A new baseline has been set.", at)

    def note_channel(self, channel: str, fault: int, at: Instant) -> None:
        if fault:
            self.report("sensor", channel, f"Channel {channel} is left out: {HEALTH_WORDS[fault]}.", at)
        else:
            self.clear("sensor", channel, f"Channel {channel} works again.", at)

    def report(self, kind: AlarmKind, subject: str, message: str, at: Instant) -> None:
        """A fault that stands until it is cleared."""
        if not self.stands(kind, subject):
            self._open(kind, subject, "warning", "standing", message, at)

    def clear(self, kind: AlarmKind, subject: str, message: str, at: Instant) -> None:
        if alarm := self._standing.get((kind, subject, "standing")):
            self._change(alarm, state="recovered", message=message, ended_utc=at.utc)

    def announce(self, subject: str, message: str, at: Instant) -> None:
        """Something that has happened, and that an operator must acknowledge."""
        self._open(
            "system", subject, "warning", "confirmed", message, at, confirmed_utc=at.utc, ended_utc=at.utc
        )

    def inform(self, subject: str, message: str, at: Instant) -> None:
        """Good news, which needs no acknowledgement."""
        self._open("system", subject, "warning", "recovered", message, at, ended_utc=at.utc)

    def _end_change(self, message: str, at: Instant) -> None:
        for subject in self.subjects_of("change"):
            self.clear("change", subject, message, at)

    def group_of(self, element: str) -> str | None:
        return next((name for name, members in self.groups.items() if element in members), None)

    def _of_element(self, element: str) -> tuple[Alarm | None, Alarm | None]:
        get = self._standing.get
        return get(("stiffness", element, "provisional")), get(("stiffness", element, "confirmed"))

    def _open(
        self,
        kind: AlarmKind,
        subject: str,
        level: Severity,
        state: AlarmState,
        message: str,
        at: Instant,
        **more: Any,
    ) -> None:
        # These two kinds go by the clock, and may come twice at one sample.
        key = f"{kind} {at.utc if kind in ('silence', 'system') else at.sample} {subject}"
        self._record(
            Alarm(self._structure, key, kind, subject, level, state, message, at.time, at.utc, **more)
        )

    def _change(self, alarm: Alarm, news: bool = True, **changes: Any) -> None:
        del self._standing[alarm.kind, alarm.subject, alarm.state]
        self._record(replace(alarm, revision=alarm.revision + news, **changes), news)

    def _record(self, alarm: Alarm, news: bool = True) -> None:
        if alarm.ended_utc is None:
            self._standing[alarm.kind, alarm.subject, alarm.state] = alarm
        self.changes.append(alarm)
        self.news += [alarm] * news


def _named(subject: str, first: bool = False) -> str:
    return subject if subject != OVERALL else f"{'The' if first else 'the'} structure as a whole"


def _lowest(change: ElementChange) -> float:
    return min(change.after.ratio, (change.lowest or change.after).ratio)


def _rank(alarm: Alarm | None) -> int:
    return ALARM_WORDS.index(alarm.level) if alarm else 0


def _is_news(change: ElementChange, confirmed: Alarm | None) -> bool:
    if confirmed is None or change.alarm != confirmed.level:
        return True
    now, then = change.after, confirmed.settled_ratio or change.after.ratio
    return now.ratio + now.sd < FURTHER_LOSS * then or FURTHER_LOSS * (now.ratio - now.sd) > then
