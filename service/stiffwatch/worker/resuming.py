"""Taking up a structure where its last worker left it, or as near to that as is safe."""

import logging
import time
from dataclasses import replace

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import ALARM_WORDS, AlarmLevel, ElementEstimate, Estimate, Status
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage.baselines import StoredBaseline
from stiffwatch.storage.commits import StoredState
from stiffwatch.worker.pipeline import Pipeline
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)


def baseline_factors(structure: Structure, baseline: StoredBaseline | None) -> dict[str, float]:
    """An operator's baseline over the file's. It lapses when the file's model changes."""
    return (baseline.factors or {}) if baseline and baseline.model == structure.model.fingerprint() else {}


def resume(
    structure: Structure, factors: dict[str, float], stored: StoredState, alarm_log: AlarmLog
) -> tuple[Pipeline, bool]:
    """The pipeline, and whether the next samples may continue the last run."""
    structure = structure.rebased(factors)
    monitor = Monitor(structure)
    if not stored.checkpoint or not stored.samples:
        return Pipeline(monitor, EventDetector(monitor, alarm_log)), False
    utc = stored.snapshot.utc if stored.snapshot else None
    last = Instant(stored.samples - 1, (stored.samples - 1) / structure.sample_rate, utc or time.time())
    try:
        monitor.restore(stored.checkpoint.monitor)
        detector = EventDetector(monitor, alarm_log)
        detector.restore(stored.checkpoint.detector, stored.event, last)
        return Pipeline(monitor, detector), True
    except InputError as error:
        problem = str(error)

    monitor = Monitor(structure)
    known = (
        _over_new_factors(stored.snapshot, factors)
        if stored.snapshot
        else _from_history(stored, monitor.estimate())
    )
    monitor.carry_over(known)
    message = f"Tracking could not resume exactly: {problem} {_what_carries_over(known, structure)}"
    if stored.snapshot and stored.snapshot.factors and not factors:
        message += " The baseline that an operator set no longer applies."
    log.warning("%s: %s", structure.name, message)
    now = replace(last, utc=time.time())
    alarm_log.interrupt(last)
    alarm_log.forget_channels(structure.channel_names, now)
    alarm_log.announce("checkpoint", message, now)
    cut_short = [replace(stored.event, ended=True)] if stored.event else []
    return Pipeline(monitor, EventDetector(monitor, alarm_log), cut_short), False


def _over_new_factors(snapshot: Snapshot, factors: dict[str, float]) -> Estimate:
    """If an operator's baseline has lapsed, the loss that it had taken in must show again."""
    elements = {}
    for name, element in snapshot.estimate.elements.items():
        scale = snapshot.factors.get(name, 1.0) / factors.get(name, 1.0)
        elements[name] = replace(element, ratio=scale * element.ratio, sd=scale * element.sd)
    return replace(snapshot.estimate, elements=elements)


def _what_carries_over(known: Estimate, structure: Structure) -> str:
    def listed(names: list[str]) -> str:
        lowest = sorted(names, key=lambda name: known.elements[name].ratio)
        return _first_few([f"{name} {known.elements[name].ratio:.2f}" for name in lowest])

    kept = [name for name in known.elements if name in structure.element_names]
    gone = [name for name in known.elements if name not in kept]
    new = [name for name in structure.element_names if name not in kept]
    sentences = [
        f"It goes on from the last known ratios: {listed(kept)}." if kept else "",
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
    row = stored.last_row
    elements = {
        name: ElementEstimate(
            ratio, sd, levels.get(name, AlarmLevel.NONE), Status(status), row.time if row and status else None
        )
        for name, (ratio, sd, status) in (row.elements.items() if row else ())
    }
    return replace(blank, samples=stored.samples, elements=elements)
