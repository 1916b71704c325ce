"""All structures, ranked by how soon each should be inspected."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from stiffwatch.api.context import Context, as_datetime
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.monitoring.events.summary import PRIORITIES, Priority
from stiffwatch.monitoring.monitor import HOLD_REASONS
from stiffwatch.monitoring.results import ALARM_WORDS, STATUS_WORDS, AlarmWord, Status, StatusWord
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage import alarms, events
from stiffwatch.storage.alarms import ActiveAlarm

RECENT_SECONDS = 3 * 86400  # for which an event's priority stands
UNTRACKABLE = (HOLD_REASONS[Hold.NO_INPUT], HOLD_REASONS[Hold.NO_RESPONSE])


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
    alarm: AlarmWord
    unacknowledged_alarms: int
    weakest_element: str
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
        key=lambda s: (-PRIORITIES.index(s.priority), s.weakest_ratio if s.alarm != "none" else 1.0, s.name),
    )


def _summary(
    snapshot: Snapshot, active: Sequence[ActiveAlarm], recent: Sequence[Any], now: float
) -> StructureSummary:
    estimate = snapshot.as_of(now)
    name, weakest = min(estimate.elements.items(), key=lambda item: (-item[1].alarm, item[1].ratio))
    priority, reason = max(
        _concerns(snapshot, name, active, recent, now), key=lambda pair: PRIORITIES.index(pair[0])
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
        weakest_element=name,
        weakest_ratio=weakest.ratio,
        weakest_sd=weakest.sd,
        weakest_status=STATUS_WORDS[weakest.status],
    )


def _concerns(
    snapshot: Snapshot, weakest: str, active: Sequence[ActiveAlarm], recent: Sequence[Any], now: float
) -> Iterator[tuple[Priority, str]]:
    """Of those with the highest priority, the first is given as the reason."""
    estimate = snapshot.estimate
    if estimate.alarm:
        ratio = estimate.elements[weakest].ratio
        yield "urgent" if estimate.alarm > 1 else "high", f"{weakest} has {ratio:.0%} of its stiffness."
    for alarm in active:
        if alarm.kind == "stiffness":
            level: Priority = "urgent" if alarm.level == "critical" else "high"
            yield level, f"{alarm.subject} has a {alarm.state} {alarm.level} alarm."
        elif alarm.kind == "system" and alarm.state == "confirmed":
            yield "unknown", "Tracking could not resume exactly. See the alarm."
    if snapshot.trouble:
        yield "unknown", f"It is not being tracked: {snapshot.trouble}"
    elif snapshot.is_stale(now):
        yield "unknown", "Its data is stale." if snapshot.utc else "No samples have come yet."
    elif estimate.hold_reason in UNTRACKABLE:
        yield "unknown", f"It cannot be tracked: {estimate.hold_reason}."
    for event in recent:
        if event.trigger >= snapshot.baseline_sample:
            yield event.priority, f"Event {event.id}, in the last three days, has this priority."
    if any(element.status == Status.UNKNOWN for element in estimate.elements.values()):
        yield "low", "No alarm. Motion has not yet shown the stiffness of every element."
    yield "low", "No element is under an alarm limit."
