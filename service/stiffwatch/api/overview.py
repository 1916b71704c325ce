"""All structures, ranked by how soon each should be inspected."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from stiffwatch.api.context import Context, as_datetime
from stiffwatch.estimation.subjects import OVERALL
from stiffwatch.monitoring.events.summary import PRIORITIES, Priority
from stiffwatch.monitoring.results import (
    ALARM_WORDS,
    STATUS_WORDS,
    AlarmWord,
    ElementEstimate,
    Estimate,
    Status,
    StatusWord,
)
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.ranges import ratio_range, rounded_range
from stiffwatch.reporting.stiffness import Element
from stiffwatch.storage import alarms, events
from stiffwatch.storage.alarms import ActiveAlarm

RECENT_SECONDS = 3 * 86400  # for which an event's priority stands
UNTRACKABLE = ("no_input", "no_response")  # codes of a hold


class StructureSummary(BaseModel):
    """A structure's line in the ranking: how soon to inspect it, and why."""

    name: str
    priority: Priority = Field(description="For inspection")
    reason: str
    samples: int
    utc: datetime | None
    data_age: float | None = Field(description="Seconds; null before the first sample")
    stale: bool
    simulated: bool
    shaking: bool
    f1_hz: float
    alarm: AlarmWord = Field(description="The highest")
    unacknowledged_alarms: int
    overall: Element
    inspect_first: str | None = Field(
        description="The element or group in alarm, if the sensors show which; or the likeliest of a change"
    )
    weakest_element: str = Field(description="By its ratio, which may be unknown; `overall` with no model")
    weakest_ratio: float
    weakest_sd: float
    weakest_status: StatusWord


def active_alarms(context: Context, only: str | None = None) -> list[ActiveAlarm]:
    with context.database.reading() as connection:
        return alarms.active(connection, only)


def ranking(
    context: Context, active: Sequence[ActiveAlarm], only: str | None = None
) -> list[StructureSummary]:
    now, alarms_of, events_of = time.time(), defaultdict(list), defaultdict(list)
    for alarm in active:
        alarms_of[alarm.structure].append(alarm)
    with context.database.reading() as connection:
        for event in events.notable(connection, now - RECENT_SECONDS):
            events_of[event.structure].append(event)
    snapshots = context.status_cache.all_snapshots() if only is None else [context.snapshot(only)]
    summaries = [
        _summary(s, alarms_of[s.estimate.structure], events_of[s.estimate.structure], now) for s in snapshots
    ]
    # Sound structures go by name, so that their noise does not shuffle the list.
    return sorted(
        summaries,
        key=lambda s: (-PRIORITIES.index(s.priority), _lowest_known(s) if s.alarm != "none" else 1.0, s.name),
    )


def _lowest_known(summary: StructureSummary) -> float:
    return min(summary.overall.ratio, 1.0 if summary.weakest_status == "unknown" else summary.weakest_ratio)


def _summary(
    snapshot: Snapshot, active: Sequence[ActiveAlarm], recent: Sequence[Any], now: float
) -> StructureSummary:
    estimate = snapshot.as_of(now)
    parts = estimate.elements or {OVERALL: estimate.overall}
    name, weakest = min(parts.items(), key=lambda item: (-item[1].alarm, item[1].ratio))
    suspect, likeliest = _suspect(estimate), estimate.change.likeliest if estimate.change else None
    priority, reason = max(
        _concerns(snapshot, active, recent, now), key=lambda pair: PRIORITIES.index(pair[0])
    )
    stale = snapshot.is_stale(now)
    return StructureSummary(
        name=estimate.structure,
        priority=priority,
        reason=reason,
        samples=estimate.samples,
        utc=as_datetime(snapshot.utc),
        data_age=snapshot.age(now),
        stale=stale,
        simulated=snapshot.simulated,
        shaking=snapshot.shaking and not stale,
        f1_hz=estimate.f1_hz,
        alarm=ALARM_WORDS[estimate.alarm],
        unacknowledged_alarms=sum(alarm.unseen for alarm in active),
        overall=Element.of(estimate.overall),
        inspect_first=suspect[0] if suspect and suspect[1].status != Status.UNKNOWN else likeliest,
        weakest_element=name,
        weakest_ratio=weakest.ratio,
        weakest_sd=weakest.sd,
        weakest_status=STATUS_WORDS[weakest.status],
    )


def _suspect(estimate: Estimate) -> tuple[str, ElementEstimate] | None:
    """Of the parts in alarm, the most surely weak. A group stands for its elements unless each is known."""
    parts = dict(estimate.elements)
    for name, group in estimate.groups.items():
        if any(parts[element].status == Status.UNKNOWN for element in group.elements):
            parts = {other: part for other, part in parts.items() if other not in group.elements}
            parts[name] = group
    weak = [(name, part) for name, part in parts.items() if part.alarm and _highest(part) < 1]
    return min(weak, key=lambda pair: (-pair[1].alarm, _highest(pair[1])), default=None)


def _highest(subject: ElementEstimate) -> float:
    return ratio_range(subject.ratio, subject.sd)[1]


def _loss(estimate: Estimate) -> str:
    whole = f"It has {_share(estimate.overall)} as a whole."
    if not estimate.elements:
        return whole
    if not (suspect := _suspect(estimate)):
        return f"{whole} The sensors do not show where the loss lies."
    name, part = suspect
    if part.status == Status.UNKNOWN:
        return f"{whole} The loss may lie in {name}, but the sensors do not show that well."
    return f"{name} has {_share(part)}."


def _share(subject: ElementEstimate) -> str:
    if subject.status != Status.UNKNOWN:
        return f"{subject.ratio:.0%} of its stiffness"
    return "between {:.0%} and {:.0%} of its stiffness".format(*rounded_range(subject.ratio, subject.sd))


def _concerns(
    snapshot: Snapshot, active: Sequence[ActiveAlarm], recent: Sequence[Any], now: float
) -> Iterator[tuple[Priority, str]]:
    """Of those with the highest priority, the first is given as the reason."""
    estimate = snapshot.estimate
    if estimate.alarm:
        yield "urgent" if estimate.alarm > 1 else "high", _loss(estimate)
    for alarm in active:
        if alarm.kind == "stiffness":
            level: Priority = "urgent" if alarm.level == "critical" else "high"
            is_whole = alarm.subject == OVERALL and OVERALL not in estimate.elements
            subject = "The structure as a whole" if is_whole else alarm.group or alarm.subject
            yield level, f"{subject} has a {alarm.state} {alarm.level} alarm."
        elif alarm.kind == "change":
            yield "medium", alarm.message
        elif alarm.kind == "coverage":
            yield "unknown", alarm.message
        elif alarm.kind == "system" and alarm.state == "confirmed":
            yield "unknown", "Tracking could not resume exactly. See the alarm."
    if snapshot.trouble:
        yield "unknown", f"It is not being tracked: {snapshot.trouble}"
    elif snapshot.is_stale(now):
        yield "unknown", "Its data is stale." if snapshot.utc else "No samples have come yet."
    elif estimate.hold in UNTRACKABLE:
        yield "unknown", f"It cannot be tracked: {estimate.hold_reason}."
    elif snapshot.shaking:
        yield "unknown", "It is shaking, with no alarm so far. The verdict comes when that has ended."
    for event in recent:
        if event.trigger >= snapshot.baseline_sample:
            yield event.priority, f"Event {event.id}, in the last three days, has this priority."
    if estimate.overall.status == Status.UNKNOWN:
        yield "low", "No alarm. Motion has not yet shown its stiffness."
    elif any(element.status == Status.UNKNOWN for element in estimate.elements.values()):
        yield "low", f"No alarm. It has {_share(estimate.overall)} as a whole; not every element is known."
    elif not estimate.elements:
        yield "low", f"No alarm. It has {_share(estimate.overall)} as a whole."
    yield "low", "No element is under an alarm limit."
