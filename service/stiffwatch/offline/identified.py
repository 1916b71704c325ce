"""An identification, in the form that a report takes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from stiffwatch.estimation.subjects import Subjects
from stiffwatch.identification.results import Identification, Ratio
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.levels import level_of, limits_of
from stiffwatch.monitoring.events.finding import judge
from stiffwatch.monitoring.events.summary import ElementChange, GroupChange, Summary, Value
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import ALARM_WORDS, AlarmLevel, ElementEstimate, Status
from stiffwatch.monitoring.status.description import Description
from stiffwatch.offline.playback import Playback, distrust
from stiffwatch.reporting.curves import Curves, InputCurve
from stiffwatch.reporting.report_data import RecordFile, ReportData
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import group_runs
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange

# The notices after which no alarm does not mean no loss.
DOUBTS = {
    "stiffness_varied": "The stiffness varied in this record: `replay` shows what was left at its end.",
    "first_mode_unchecked": "The record shows no clear first mode.",
}
NO_BASELINE = (
    "The ratios are against a rough model, so a low one need not be a loss. Calibrate on a record of the "
    "sound structure."
)


def report_data_of(
    structure: Structure, found: Identification, records: Sequence[Path], time_range: TimeRange = WHOLE
) -> ReportData:
    trackable = bool(structure.wiring.input_channels) and not found.force_hz
    if trackable and all(channel.derivative == 2 for channel in structure.sensors.channels):
        report_data = _tracked(structure, found, records, time_range)
    else:
        report_data = _untracked(structure, found, records, time_range)
    summary, groups = report_data.summary, {name: group.elements for name, group in found.groups.items()}
    ratios = [*found.ratios.values(), found.overall, *found.groups.values()]
    limits = limits_of(structure, Subjects(structure.element_names, groups))
    doubts = [Notice(n.code, DOUBTS[n.code]) for n in found.notices if n.code in DOUBTS]
    levels = [level_of(ratio.value, ratio.sd, own) for ratio, own in zip(ratios, limits, strict=True)]
    no_baseline = not structure.baseline and any(notice.code == "poor_fit" for notice in found.notices)
    if no_baseline:
        levels, doubts = [AlarmLevel.NONE] * len(ratios), [*doubts, Notice("no_baseline", NO_BASELINE)]
    changes = map(_unchanging, ratios, levels)
    summary.elements = {name: next(changes) for name in found.ratios}
    summary.overall = next(changes)
    summary.groups = {
        name: GroupChange(**dict(next(changes)), elements=list(members)) for name, members in groups.items()
    }
    summary.notices = distrust(report_data.notices) + doubts
    summary.f1_hz_before = found.f1_hz.value / found.overall.value**0.5
    summary.f1_hz_after = found.f1_hz.value
    judge(summary, over_time=False)
    if no_baseline:  # the rest of the finding would speak of a loss
        summary.finding = " ".join(notice.message for notice in summary.notices)
    elif found.warnings:
        summary.finding += " This is only a guide: see the warning."
    report_data.kind, report_data.warnings = "identification", [*report_data.warnings, *found.warnings]
    report_data.iterations = dict(zip(found.ratios, found.iterations.T.tolist(), strict=True))
    return report_data


def _unchanging(ratio: Ratio, level: int) -> ElementChange:
    value = Value(ratio=ratio.value, sd=ratio.sd, status="tracking" if ratio.known else "unknown")
    alarm = ALARM_WORDS[level]
    return ElementChange(
        before=value, lowest=value, after=value, alarm=alarm, highest_alarm=alarm, first_alarm_time=None
    )


def _tracked(
    structure: Structure, found: Identification, records: Sequence[Path], time_range: TimeRange
) -> ReportData:
    """The tracker, started at the identified ratios, gives the predictions, the peaks and the faults."""
    monitor, playback = Monitor(structure), Playback(structure, records, time_range)
    elements = {
        name: ElementEstimate(m.value, m.sd, AlarmLevel.NONE, Status.HOLDING, 0.0)
        for name, m in found.ratios.items()
    }
    monitor.carry_over(replace(monitor.estimate(), elements=elements))
    for _ in playback.play(monitor, for_report=True):
        pass
    return playback.report_data()


def _untracked(
    structure: Structure, found: Identification, records: Sequence[Path], time_range: TimeRange
) -> ReportData:
    summary = Summary(
        seconds=found.samples / structure.sample_rate,
        peak_ground_acceleration=None,
        peak_ground_velocity=None,
        spectral_accelerations=[],
        peak_drifts=[],
        f1_hz_before=found.f1_hz.value,
        f1_hz_lowest=None,
        f1_hz_after=found.f1_hz.value,
        elements={},
        sensor_faults=[],
    )
    inputs = {}
    if found.ground is not None:
        time = np.arange(len(found.ground)) / structure.sample_rate
        inputs[f"Reconstructed, up to {found.ground_top_hz:.3g} Hz"] = InputCurve.of(
            time, found.ground, "m/s²"
        )
    runs = group_runs(records, structure.sensors, quiet=True, time_range=time_range)
    notices = [notice for run in runs for notice in run.notices]
    return ReportData(
        kind="identification",
        description=Description.of(structure),
        summary=summary,
        curves=Curves(time=[], f1_hz=[], elements={}, inputs=inputs, responses={}),
        records=[RecordFile.of(path) for path in records],
        warnings=list(map(str, notices)),
        notices=notices,
    )
