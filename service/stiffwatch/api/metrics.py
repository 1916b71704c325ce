"""Prometheus metrics, read from the status cache and the store at each scrape."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from sqlalchemy.exc import DBAPIError

from stiffwatch.ambient.collection import LEARNING_WINDOWS
from stiffwatch.ambient.weather import STALE
from stiffwatch.api.context import Context
from stiffwatch.api.overview import active_alarms, ranking
from stiffwatch.monitoring.events.summary import PRIORITIES
from stiffwatch.monitoring.results import ElementEstimate
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage import notifications

DROP_REASONS = ("malformed", "unknown_structure", "other_channels", "busy", "failed", "store")
_STRUCTURE, _ELEMENT, _GROUP = ("structure",), ("structure", "element"), ("structure", "group")
_MODE = "structure", "mode"
_OF_SUBJECT = {
    "stiffness_ratio": "Stiffness over that of the baseline",
    "stiffness_ratio_sd": "Standard deviation of the ratio",
    "alarm_level": "0 none, 1 warning, 2 critical",
    "estimate_status": "0 unknown, 1 holding, 2 tracking",
}
# Names that end in _total are counters.
METRICS = {
    **{
        prefix + name: (text, labels)
        for prefix, labels in (("overall_", _STRUCTURE), ("group_", _GROUP), ("", _ELEMENT))
        for name, text in _OF_SUBJECT.items()
    },
    "channel_fault": (
        "0 ok, 1 missing, 2 stuck, 3 clipped, 4 spiking, 5 offset jump, 6 disagreeing",
        ("structure", "channel"),
    ),
    "first_frequency_hertz": ("First natural frequency", _STRUCTURE),
    "changed": ("1 while ambient motion shows a lasting loss", _STRUCTURE),
    "mode_frequency_hertz": ("In the latest window of ambient motion", _MODE),
    "mode_expected_frequency_hertz": ("Of the sound structure, at that window's temperature", _MODE),
    "mode_damping_ratio": ("In the latest window", _MODE),
    "temperature_celsius": (
        "The latest reading, while it is recent enough to be used",
        ("structure", "thermometer"),
    ),
    "window_age_seconds": ("Of the latest window that showed modes; infinite before the first", _STRUCTURE),
    "learning_progress": ("Share of the windows that a baseline needs; 1 once there is one", _STRUCTURE),
    "learning_state": (
        "1, for collecting, fitting, waiting, failed, learned or calibrated",
        ("structure", "state"),
    ),
    "inspection_priority": ("0 low, 1 medium, 2 unknown, 3 high, 4 urgent", _STRUCTURE),
    "unacknowledged_alarms": ("Active ones", ("structure", "kind", "subject", "level", "state")),
    "shaking": ("1 during an event", _STRUCTURE),
    "stale": ("1 while the data is too old to go by", _STRUCTURE),
    "data_age_seconds": ("Of the latest sample; infinite before the first", _STRUCTURE),
    "last_sample_timestamp_seconds": ("When the latest sample was taken", _STRUCTURE),
    "backlog_samples": ("Time steps that the sender still held", _STRUCTURE),
    "samples_total": ("Time steps taken in", _STRUCTURE),
    "step_seconds_total": ("Spent on those time steps", _STRUCTURE),
    "gaps_total": ("Breaks between runs", _STRUCTURE),
    "missing_samples_total": ("Over all channels", _STRUCTURE),
    "source_faults_total": ("That the sender has counted", ("structure", "kind")),
    "filter_recoveries_total": ("Resets after numerical trouble", _STRUCTURE),
    "dropped_messages_total": ("Messages that were refused", ("reason",)),
    "worker_structures": ("For each living worker of a fleet", ("node", "endpoint")),
    "undelivered_notices": ("Changes of alarms that webhooks have yet to take", ()),
    "ready": ("1 while samples are being taken and stored", ()),
}

_PROCESS = CollectorRegistry()
ProcessCollector(registry=_PROCESS)

MetricValue = tuple[str, tuple[str, ...], float]


def exposition(context: Context) -> bytes:
    """The text format is written here, because prometheus_client takes half a second for 200 structures."""
    lines: dict[str, list[str]] = {name: [] for name in METRICS}
    for name, labels, value in _values(context):
        number = float(value)
        lines[name].append(f"{_series(name, labels)} {'+Inf' if number == math.inf else number}\n")
    parts = (
        f"# HELP stiffwatch_{name} {text}\n# TYPE stiffwatch_{name} "
        f"{'counter' if name.endswith('_total') else 'gauge'}\n{''.join(lines[name])}"
        for name, (text, _) in METRICS.items()
    )
    return "".join(parts).encode() + generate_latest(_PROCESS)


@lru_cache(maxsize=1 << 20)
def _series(name: str, labels: tuple[str, ...]) -> str:
    escaped = (label.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") for label in labels)
    pairs = ",".join(f'{key}="{label}"' for key, label in zip(METRICS[name][1], escaped, strict=True))
    return f"stiffwatch_{name}{{{pairs}}}" if pairs else f"stiffwatch_{name}"


def _values(context: Context) -> Iterator[MetricValue]:
    status_cache, now = context.status_cache, time.time()
    for snapshot in status_cache.all_snapshots():
        yield from _of_snapshot(snapshot, now)
    for node, endpoint, count in status_cache.workers:
        yield "worker_structures", (node, endpoint), count
    for reason in DROP_REASONS:
        yield "dropped_messages_total", (reason,), status_cache.dropped_messages[reason]
    try:
        yield from list(_stored(context))
        yield "ready", (), status_cache.not_ready is None
    except DBAPIError:
        yield "ready", (), 0


def _stored(context: Context) -> Iterator[MetricValue]:
    active = active_alarms(context)
    for summary in ranking(context, active):
        yield "inspection_priority", (summary.name,), PRIORITIES.index(summary.priority)
    unseen = Counter(
        (a.structure, a.kind, a.group or a.subject, a.level, a.state) for a in active if a.unseen
    )
    for labels, count in unseen.items():
        yield "unacknowledged_alarms", labels, count
    with context.database.reading() as connection:
        undelivered = sum(notifications.count_undelivered(connection, key) for key in context.webhooks)
    yield "undelivered_notices", (), undelivered


def _of_snapshot(snapshot: Snapshot, now: float) -> Iterator[MetricValue]:
    estimate, age = snapshot.as_of(now), snapshot.age(now)
    name = estimate.structure
    yield from _of_subject("overall_", (name,), estimate.overall)
    for group, together in estimate.groups.items():
        yield from _of_subject("group_", (name, group), together)
    for element, alone in estimate.elements.items():
        yield from _of_subject("", (name, element), alone)
    for channel, health in estimate.channels.items():
        yield "channel_fault", (name, channel), health
    for kind, count in snapshot.source_faults.items():
        yield "source_faults_total", (name, kind), count
    yield from _of_ambient_motion(snapshot, now)
    whole = {
        "first_frequency_hertz": estimate.f1_hz,
        "shaking": snapshot.shaking,
        "stale": snapshot.is_stale(now),
        "data_age_seconds": math.inf if age is None else age,
        "last_sample_timestamp_seconds": snapshot.utc or 0.0,
        "backlog_samples": snapshot.backlog,
        "samples_total": estimate.samples,
        "step_seconds_total": snapshot.busy_seconds,
        "gaps_total": snapshot.gaps,
        "missing_samples_total": snapshot.missing_samples,
        "filter_recoveries_total": estimate.recoveries,
    }
    for metric, number in whole.items():
        yield metric, (name,), number


def _of_ambient_motion(snapshot: Snapshot, now: float) -> Iterator[MetricValue]:
    estimate, name = snapshot.estimate, snapshot.estimate.structure
    yield "changed", (name,), estimate.changed
    for place, mode in enumerate(estimate.modes, 1):
        labels = name, str(mode.number or place)
        yield "mode_frequency_hertz", labels, mode.frequency_hz
        yield "mode_damping_ratio", labels, mode.damping_ratio
        if mode.expected_hz:
            yield "mode_expected_frequency_hertz", labels, mode.expected_hz
    for thermometer, (utc, celsius) in snapshot.readings.items():
        if (snapshot.utc or now) - utc < STALE:
            yield "temperature_celsius", (name, thermometer), celsius
    age = math.inf if snapshot.window_utc is None else max(now - snapshot.window_utc, 0.0)
    yield "window_age_seconds", (name,), age
    yield "learning_progress", (name,), 1 - estimate.ambient.needed / LEARNING_WINDOWS
    yield "learning_state", (name, snapshot.learning.state), 1


def _of_subject(prefix: str, labels: tuple[str, ...], subject: ElementEstimate) -> Iterator[MetricValue]:
    for name, value in zip(
        _OF_SUBJECT, (subject.ratio, subject.sd, subject.alarm, subject.status), strict=True
    ):
        yield prefix + name, labels, value
