"""Taking up a structure where its last worker left it, or as near to that as is safe."""

import logging
import time
from dataclasses import dataclass, replace

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog, Instant
from stiffwatch.monitoring.events.detector import Event, EventDetector
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import ALARM_WORDS, AlarmLevel, ElementEstimate, Estimate, Status
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage.commits import Saved
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Resumed:
    monitor: Monitor
    detector: EventDetector
    factors: dict[str, float]  # of an operator's baseline, over the file's
    unbroken: bool  # whether the next samples may continue the last run
    cut_short: Event | None = None


def resume(structure: Structure, saved: Saved, alarm_log: AlarmLog) -> Resumed:
    baseline = saved.baseline
    factors = (baseline.factors or {}) if baseline and baseline.model == structure.model.fingerprint() else {}
    structure = structure.rebased(factors)
    monitor = Monitor(structure)
    if not saved.checkpoint or not saved.samples:
        return Resumed(monitor, EventDetector(monitor, alarm_log), factors, unbroken=False)
    utc = saved.snapshot.utc if saved.snapshot else None
    last = Instant(saved.samples - 1, (saved.samples - 1) / structure.sample_rate, utc or time.time())
    try:
        monitor.restore(saved.checkpoint.monitor)
        detector = EventDetector(monitor, alarm_log)
        detector.restore(saved.checkpoint.detector, saved.event, last)
        return Resumed(monitor, detector, factors, unbroken=True)
    except InputError as error:
        problem = str(error)

    monitor = Monitor(structure)
    known = _restated(saved.snapshot, factors) if saved.snapshot else _from_history(saved, monitor.estimate())
    monitor.carry_over(known)
    message = f"Tracking could not resume exactly: {problem} {_carried(known, structure)}"
    if saved.snapshot and saved.snapshot.factors and not factors:
        message += " The baseline that an operator set no longer applies."
    log.warning("%s: %s", structure.name, message)
    now = replace(last, utc=time.time())
    alarm_log.interrupt(last)
    alarm_log.forget_channels(structure.channel_names, now)
    alarm_log.announce("checkpoint", message, now)
    cut_short = replace(saved.event, ended=True) if saved.event else None
    return Resumed(monitor, EventDetector(monitor, alarm_log), factors, False, cut_short)


def _restated(snapshot: Snapshot, factors: dict[str, float]) -> Estimate:
    """If an operator's baseline has lapsed, the loss that it had taken in must show again."""
    elements = {}
    for name, element in snapshot.estimate.elements.items():
        scale = snapshot.factors.get(name, 1.0) / factors.get(name, 1.0)
        elements[name] = replace(element, ratio=scale * element.ratio, sd=scale * element.sd)
    return replace(snapshot.estimate, elements=elements)


def _carried(known: Estimate, structure: Structure) -> str:
    def listed(names: list[str]) -> str:
        lowest = sorted(names, key=lambda name: known.elements[name].ratio)
        return ", ".join(f"{name} {known.elements[name].ratio:.2f}" for name in lowest[:8]) + ", ..." * (
            len(names) > 8
        )

    kept = [name for name in known.elements if name in structure.element_names]
    gone = [name for name in known.elements if name not in kept]
    new = [name for name in structure.element_names if name not in kept]
    sentences = [
        f"It goes on from the last known ratios: {listed(kept)}." if kept else "",
        f"These elements are gone, and their alarms stay: {listed(gone)}." if gone else "",
        f"Nothing is known yet of {', '.join(new[:8])}{', ...' * (len(new) > 8)}." if new else "",
        "If the structure was repaired, set a new baseline.",
    ]
    return " ".join(filter(None, sentences))


def _from_history(saved: Saved, blank: Estimate) -> Estimate:
    """The last resort, when the stored estimate is damaged too."""
    levels = {
        a.subject: AlarmLevel(ALARM_WORDS.index(a.level)) for a in saved.alarms if a.kind == "stiffness"
    }
    row = saved.last_row
    elements = {
        name: ElementEstimate(
            ratio, sd, levels.get(name, AlarmLevel.NONE), Status(status), row.time if row and status else None
        )
        for name, (ratio, sd, status) in (row.elements.items() if row else ())
    }
    return replace(blank, samples=saved.samples, elements=elements)
