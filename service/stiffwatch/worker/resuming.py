"""Taking up a structure where its last worker left it, or as near to that as is safe."""

import logging
import time
from concurrent.futures import Executor
from dataclasses import replace

from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.subjects import OVERALL
from stiffwatch.model.structure import WHOLE, Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import ALARM_WORDS, AlarmLevel, ElementEstimate, Estimate, Status
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.monitoring.status.unfinished import INTERRUPTED, at_least_unknown
from stiffwatch.storage.baselines import StoredBaseline
from stiffwatch.storage.commits import StoredState
from stiffwatch.storage.history import StoredValue
from stiffwatch.storage.learned import LearnedBaseline
from stiffwatch.worker import journal
from stiffwatch.worker.pipeline import Pipeline
from stiffwatch.worker.rebasing import factor_of
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)


def baseline_factors(structure: Structure, baseline: StoredBaseline | None) -> dict[str, float]:
    """An operator's baseline over the file's. It lapses when the file's model changes."""
    return (baseline.factors or {}) if baseline and baseline.model == structure.model.fingerprint() else {}


def with_learned(structure: Structure, learned: LearnedBaseline | None) -> Structure:
    """What was learned lapses when the model or the channels change, or the file gets another baseline."""
    if learned and not structure.ambient and learned.fingerprint == structure.fingerprint():
        return structure.with_baseline(learned.baseline)
    return structure


def resume(
    structure: Structure,
    factors: dict[str, float],
    stored: StoredState,
    alarm_log: AlarmLog,
    executor: Executor | None,
) -> tuple[Pipeline, bool]:
    """The pipeline, and whether the next samples may continue the last run."""
    structure = with_learned(structure.rebased(factors), stored.learned)
    monitor = Monitor(structure, executor=executor)
    if not stored.checkpoint or not stored.samples:
        return Pipeline(monitor, EventDetector(monitor, alarm_log)), False
    utc = stored.snapshot.utc if stored.snapshot else None
    last = Instant(stored.samples - 1, (stored.samples - 1) / structure.sample_rate, utc or time.time())
    try:
        journal.restore(monitor, stored.checkpoint.monitor, stored.checkpoint.parts)
        detector = EventDetector(monitor, alarm_log)
        detector.restore(stored.checkpoint.detector, stored.event, last)
        return Pipeline(monitor, detector), True
    except InputError as error:
        problem = str(error)

    monitor = Monitor(structure, executor=executor)
    known = (
        _over_new_factors(stored.snapshot, factors)
        if stored.snapshot
        else _from_history(stored, monitor.estimate())
    )
    _carry_over(monitor, known)
    message = f"Tracking could not resume exactly: {problem} {_what_carries_over(known, structure)}"
    if stored.snapshot and stored.snapshot.factors and not factors:
        message += " The baseline that an operator set no longer applies."
    if stored.snapshot and stored.snapshot.learning.state == "learned" and not structure.ambient:
        message += " The baseline that it had learned no longer applies."
    log.warning("%s: %s", structure.name, message)
    now = replace(last, utc=time.time())
    alarm_log.interrupt(last)
    alarm_log.forget_channels(structure.channel_names, now)
    alarm_log.announce("checkpoint", message, now)
    cut_short = [
        replace(event, ended=True, summary=at_least_unknown(event.summary, INTERRUPTED))
        for event in filter(None, [stored.event])
    ]
    return Pipeline(monitor, EventDetector(monitor, alarm_log), cut_short), False


def _carry_over(monitor: Monitor, known: Estimate) -> None:
    """The whole and the groups are often surer than their elements, which may even have new names."""
    whole, subjects = known.overall, monitor.subjects
    if whole.status == Status.UNKNOWN:
        monitor.carry_over(known)
        return
    new = ElementEstimate(whole.ratio, whole.ratio, AlarmLevel.NONE, Status.UNKNOWN, whole.last_learned)
    known = replace(known, elements={name: known.elements.get(name, new) for name in subjects.elements})
    monitor.carry_over(known)
    surer: dict[str, ElementEstimate] = {subjects.names[subjects.whole]: whole}
    surer |= {name: g for name, g in known.groups.items() if g.elements == subjects.groups.get(name)}
    for name, each in surer.items():
        if each.status != Status.UNKNOWN:
            monitor.observe(Measurement(each.rests_on, {name: (each.ratio, each.sd)}))
    monitor.carry_over(known)  # so that their ranges and alarms show at once


def _over_new_factors(snapshot: Snapshot, factors: dict[str, float]) -> Estimate:
    """If an operator's baseline has lapsed, the loss that it had taken in must show again."""
    estimate, old = snapshot.estimate, snapshot.factors
    if old == factors:
        return estimate

    def rescaled(name: str, subject: ElementEstimate) -> ElementEstimate:
        scale = factor_of(old, name) / factor_of(factors, name)
        return replace(subject, ratio=scale * subject.ratio, sd=scale * subject.sd)

    overall = rescaled(WHOLE, estimate.overall)
    if any(each and WHOLE not in each for each in (old, factors)):  # from an earlier release
        overall = replace(overall, status=Status.UNKNOWN, rests_on=Evidence.NONE)
    elements = {name: rescaled(name, element) for name, element in estimate.elements.items()}
    return replace(estimate, overall=overall, groups={}, elements=elements)


def _what_carries_over(known: Estimate, structure: Structure) -> str:
    def listed(names: list[str]) -> str:
        lowest = sorted(names, key=lambda name: known.elements[name].ratio)
        return _first_few([f"{name} {known.elements[name].ratio:.2f}" for name in lowest])

    kept = [name for name in known.elements if name in structure.element_names]
    gone = [name for name in known.elements if name not in kept]
    new = [name for name in structure.element_names if name not in kept]
    is_known = known.overall.status != Status.UNKNOWN
    sentences = [
        f"As a whole it goes on from {known.overall.ratio:.2f}." if is_known else "",
        f"Elements go on from their last ratios: {listed(kept)}." if kept else "",
        f"These elements are gone, and their alarms stay: {listed(gone)}." if gone else "",
        f"Nothing is known yet of {_first_few(new)}." if new else "",
        "If the structure was repaired, set a new baseline.",
    ]
    return " ".join(filter(None, sentences))


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:8]) + ", ..." * (len(items) > 8)


def _from_history(stored: StoredState, blank: Estimate) -> Estimate:
    """The last resort, when the stored estimate is damaged too."""
    levels = {
        a.subject: AlarmLevel(ALARM_WORDS.index(a.level)) for a in stored.alarms if a.kind == "stiffness"
    }
    if not (row := stored.last_row):
        return replace(blank, samples=stored.samples, elements={})

    def estimate(name: str, value: StoredValue) -> ElementEstimate:
        ratio, sd, status = value
        alarm = levels.get(name, AlarmLevel.NONE)
        return ElementEstimate(ratio, sd, alarm, Status(status), row.time if status else None)

    return replace(
        blank,
        samples=stored.samples,
        overall=estimate(OVERALL, row.overall) if row.overall else blank.overall,
        elements={name: estimate(name, value) for name, value in row.elements.items()},
    )
