"""Prometheus metrics, read from the board and the store at each scrape."""

import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import DBAPIError

from stiffwatch.api.context import Context
from stiffwatch.api.overview import active_alarms, ranking
from stiffwatch.monitoring.board import Posting
from stiffwatch.monitoring.summary import PRIORITIES
from stiffwatch.storage import notices

DROP_REASONS = ("malformed", "unknown_structure", "other_channels", "busy", "failed", "store")
_STRUCTURE, _ELEMENT = ("structure",), ("structure", "element")
# Names that end in _total are counters.
METRICS = {
    "stiffness_ratio": ("Stiffness over that of the baseline", _ELEMENT),
    "stiffness_ratio_sd": ("Standard deviation of the ratio", _ELEMENT),
    "alarm_level": ("0 none, 1 warning, 2 critical", _ELEMENT),
    "estimate_status": ("0 unknown, 1 holding, 2 tracking", _ELEMENT),
    "channel_fault": (
        "0 ok, 1 missing, 2 stuck, 3 clipped, 4 spiking, 5 offset jump, 6 disagreeing",
        ("structure", "channel"),
    ),
    "first_frequency_hertz": ("First natural frequency", _STRUCTURE),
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
    "undelivered_notices": ("Changes of alarms that webhooks have yet to take", ()),
    "ready": ("1 while samples are being taken and stored", ()),
}

Sample = tuple[str, tuple[str, ...], float]


class ServiceCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"stiffwatch_{name}", text, labels=labels
            )
            for name, (text, labels) in METRICS.items()
        }
        for name, labels, value in self._samples():
            families[name].add_metric(labels, value)
        return iter(families.values())

    def _samples(self) -> Iterator[Sample]:
        board, now = self._context.board, time.time()
        for posting in list(board.postings.values()):
            yield from _of_posting(posting, now)
        for reason in DROP_REASONS:
            yield "dropped_messages_total", (reason,), board.dropped_messages[reason]
        try:
            yield from list(self._stored())
            yield "ready", (), board.trouble is None
        except DBAPIError:
            yield "ready", (), 0

    def _stored(self) -> Iterator[Sample]:
        active = active_alarms(self._context)
        for summary in ranking(self._context, active):
            yield "inspection_priority", (summary.name,), PRIORITIES.index(summary.priority)
        unseen = (stored.alarm for stored in active if not stored.acknowledged)
        for labels, count in Counter(
            (a.structure, a.kind, a.subject, a.level, a.state) for a in unseen
        ).items():
            yield "unacknowledged_alarms", labels, count
        with self._context.database.reading() as connection:
            owed = sum(notices.count_undelivered(connection, key) for key in self._context.webhooks)
        yield "undelivered_notices", (), owed


def _of_posting(posting: Posting, now: float) -> Iterator[Sample]:
    estimate, age = posting.as_of(now), posting.age(now)
    name = estimate.structure
    for element, value in estimate.elements.items():
        yield "stiffness_ratio", (name, element), value.ratio
        yield "stiffness_ratio_sd", (name, element), value.sd
        yield "alarm_level", (name, element), value.alarm
        yield "estimate_status", (name, element), value.status
    for channel, health in estimate.channels.items():
        yield "channel_fault", (name, channel), health
    for kind, count in posting.source_faults.items():
        yield "source_faults_total", (name, kind), count
    whole = {
        "first_frequency_hertz": estimate.f1_hz,
        "shaking": posting.shaking,
        "stale": posting.is_stale(now),
        "data_age_seconds": float("inf") if age is None else age,
        "last_sample_timestamp_seconds": posting.utc or 0.0,
        "backlog_samples": posting.backlog,
        "samples_total": estimate.samples,
        "step_seconds_total": posting.busy_seconds,
        "gaps_total": posting.gaps,
        "missing_samples_total": posting.missing_samples,
        "filter_recoveries_total": estimate.recoveries,
    }
    for metric, number in whole.items():
        yield metric, (name,), number
