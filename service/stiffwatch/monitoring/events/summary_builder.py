"""Gathers a `Summary` piece by piece, in memory that does not grow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.results import Change
from stiffwatch.compiling import holds_gil
from stiffwatch.estimation.constants import Records
from stiffwatch.monitoring.events.coverage import Coverage, follow_coverage
from stiffwatch.monitoring.events.finding import judge
from stiffwatch.monitoring.events.summary import (
    Drift,
    ElementChange,
    GroupChange,
    SensorFault,
    SpectralAcceleration,
    Summary,
    Value,
)
from stiffwatch.monitoring.intensity import GROUND, RESPONSE, Measure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import (
    ALARM_WORDS,
    HEALTH_WORDS,
    STATUS_WORDS,
    Codes,
    Estimate,
    Health,
    History,
    Status,
)
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.notices import Notice

MOST_MISSED = 0.1  # of the motion's energy; with more, its peak may have been missed

# A subject at one moment. The first frequency is repeated in each, to keep a moment in one array.
MOMENT = np.dtype([("ratio", "f8"), ("sd", "f8"), ("status", "i8"), ("alarm", "i8"), ("f1_hz", "f8")])
EXTREME = np.dtype(
    [("ratio", "f8"), ("sd", "f8"), ("f1_hz", "f8"), ("alarm", "i8"), ("first_alarm_time", "f8")]
)
PEAK = np.dtype([("value", "f8"), ("seen", "f8"), ("missed", "f8")])
FAULT = np.dtype([("samples", "i8"), ("first_time", "f8")])


def moment_of(estimate: Estimate) -> Records:
    return np.array([(s.ratio, s.sd, s.status, s.alarm, estimate.f1_hz) for s in estimate.subjects], MOMENT)


def moment_at(history: History, row: int) -> Records:
    moment = np.empty(history.subject_ratio.shape[1], MOMENT)
    moment["ratio"], moment["sd"] = history.subject_ratio[row], history.subject_sd[row]
    moment["status"], moment["alarm"] = history.subject_status[row], history.subject_alarms[row]
    moment["f1_hz"] = history.f1_hz[row]
    return moment


class SummaryBuilder:
    """Keeps the extremes of a history, and makes a judged `Summary` of them when asked."""

    def __init__(self, monitor: Monitor) -> None:
        self._structure, self._subjects = monitor.structure, monitor.subjects
        self._measures, before = monitor.intensity.measures, moment_of(monitor.estimate())
        self._before, self.after = before.copy(), before.copy()
        self._extremes = np.zeros(len(before), EXTREME)
        self._peaks = np.zeros(len(self._measures), PEAK)
        self._faults = np.zeros((len(monitor.structure.channel_names), len(Health)), FAULT)
        self.coverage = Coverage(monitor.structure, monitor.baseline_f1_hz)
        self.begin(before)

    def begin(self, before: Records) -> None:
        self._before[:] = self.after[:] = before
        self._extremes[:] = math.inf, 0, math.inf, 0, math.inf
        self._peaks[:] = self._faults[:] = 0
        self.coverage.begin()

    def add(self, history: History, start: int, stop: int) -> None:
        subjects = history.subject_ratio, history.subject_sd, history.subject_status, history.subject_alarms
        follow_subjects(start, stop, history.time, history.f1_hz, *subjects, self.after, self._extremes)
        sensors = history.health, history.hold, history.intensity, history.shaking
        sums = self._peaks, self._faults, self.coverage.record, self.coverage.untracked
        follow_sensors(start, stop, history.time, *sensors, *sums)

    def end_with(self, estimate: Estimate) -> None:
        """For a result that came after the last sample of a run."""
        now, time = moment_of(estimate), np.array([estimate.time])
        ratio, sd = (now[name][None].copy() for name in ("ratio", "sd"))
        status, alarms = (now[name][None].astype(np.int8) for name in ("status", "alarm"))
        follow_subjects(
            0, 1, time, np.array([estimate.f1_hz]), ratio, sd, status, alarms, self.after, self._extremes
        )

    def summary(self, notices: Sequence[Notice] = (), change: Change | None = None) -> Summary:
        """`notices` are further reasons not to trust it."""
        whole, samples = self._subjects.whole, int(self._faults["samples"][0].sum())
        peaks = [
            (measure, value if missed <= MOST_MISSED * (seen + missed) and (value or not missed) else None)
            for measure, (value, seen, missed) in zip(self._measures, self._peaks.tolist(), strict=True)
        ]

        def largest(quantity: str, period: float | None = None) -> float | None:
            found = (peak for each, peak in peaks if (each.quantity, each.period) == (quantity, period))
            return max((peak for peak in found if peak is not None), default=None)

        changes, drifts, baseline = self._changes(), _drift_shares(peaks), self._structure.baseline
        elements = dict(zip(self._subjects.elements, changes[:whole], strict=True))
        for name, element in elements.items():
            element.drift = drifts.get(name)
        groups = {}
        for (name, members), group in zip(self._subjects.groups.items(), changes[whole + 1 :], strict=True):
            group.drift = max((drifts[member] for member in members if member in drifts), default=None)
            groups[name] = GroupChange(**vars(group), elements=list(members))
        summary = Summary(
            notices=[*notices, *self.coverage.notices()],
            change=change,
            ambient_baseline=bool(baseline and not baseline.from_shaking),
            seconds=samples / self._structure.sample_rate,
            peak_ground_acceleration=largest("acceleration"),
            peak_ground_velocity=largest("velocity"),
            spectral_accelerations=[
                SpectralAcceleration(period=period, acceleration=largest("spectral", period))
                for period in sorted({measure.period for measure in self._measures if measure.period})
            ],
            peak_drifts=[
                Drift(place=m.place, displacement=peak, ratio=peak / m.height if peak and m.height else None)
                for m, peak in peaks
                if m.quantity == "drift"
            ],
            f1_hz_before=self._before["f1_hz"][0],
            f1_hz_lowest=_finite(self._extremes["f1_hz"].min()),
            f1_hz_after=self.after["f1_hz"][0],
            overall=changes[whole],
            groups=groups,
            elements=elements,
            sensor_faults=sorted(self._sensor_faults(), key=lambda fault: fault.first_time),
        )
        judge(summary)
        return summary

    def state(self) -> dict[str, NDArray[Any]]:
        moments = {"before": self._before, "after": self.after, "extremes": self._extremes}
        return moments | {"peaks": self._peaks, "faults": self._faults} | self.coverage.state()

    def _changes(self) -> list[ElementChange]:
        rows = zip(self._before.tolist(), self._extremes.tolist(), self.after.tolist(), strict=True)
        return [
            ElementChange(
                before=_value(*before[:3]),
                lowest=_value(ratio, sd, Status.TRACKING) if math.isfinite(ratio) else None,
                after=_value(*after[:3]),
                alarm=ALARM_WORDS[after[3]],
                alarm_before=ALARM_WORDS[before[3]],
                highest_alarm=ALARM_WORDS[alarm],
                first_alarm_time=_finite(first_alarm),
            )
            for before, (ratio, sd, _, alarm, first_alarm), after in rows
        ]

    def _sensor_faults(self) -> list[SensorFault]:
        return [
            SensorFault(
                channel=self._structure.channel_names[channel],
                fault=HEALTH_WORDS[fault],
                first_time=self._faults["first_time"][channel, fault],
                seconds=self._faults["samples"][channel, fault] / self._structure.sample_rate,
            )
            for channel, fault in np.argwhere(self._faults["samples"]).tolist()
            if fault != Health.OK
        ]


def _drift_shares(peaks: Sequence[tuple[Measure, float | None]]) -> dict[str, float]:
    """Each element's drift, where a sensor shows it, over the largest."""
    drifts = {name: peak / m.levels for m, peak in peaks if peak and m.levels for name in m.elements}
    return {name: drift / max(drifts.values()) for name, drift in drifts.items()}


def _value(ratio: float, sd: float, status: int) -> Value:
    return Value(ratio=ratio, sd=sd, status=STATUS_WORDS[status])


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@holds_gil
def follow_subjects(
    start: int,
    stop: int,
    time: Floats,
    f1_hz: Floats,
    ratio: Floats,
    sd: Floats,
    status: Codes,
    alarms: Codes,
    after: Records,
    extremes: Records,
) -> None:
    for k in range(start, stop):
        for e in range(len(extremes)):
            extreme, latest = extremes[e], after[e]
            latest.ratio, latest.sd, latest.f1_hz = ratio[k, e], sd[k, e], f1_hz[k]
            latest.status, latest.alarm = status[k, e], alarms[k, e]
            if status[k, e] == Status.TRACKING.value:
                extreme.f1_hz = min(extreme.f1_hz, f1_hz[k])
                if ratio[k, e] < extreme.ratio:
                    extreme.ratio, extreme.sd = ratio[k, e], sd[k, e]
            if alarms[k, e]:
                extreme.alarm = max(extreme.alarm, alarms[k, e])
                extreme.first_alarm_time = min(extreme.first_alarm_time, time[k])


@holds_gil
def follow_sensors(
    start: int,
    stop: int,
    time: Floats,
    health: Codes,
    hold: Codes,
    intensity: Floats,
    shaking: Floats,
    peaks: Records,
    faults: Records,
    coverage: Records,
    untracked: NDArray[np.int64],
) -> None:
    for k in range(start, stop):
        follow_coverage(coverage[0], untracked, shaking[k, GROUND], shaking[k, RESPONSE], hold[k])
        energy = coverage[0].level ** 2 + 1e-30
        for m in range(len(peaks)):
            if math.isnan(intensity[k, m]):
                peaks[m].missed += energy
            else:
                peaks[m].seen += energy
                peaks[m].value = max(peaks[m].value, abs(intensity[k, m]))
        for n in range(len(faults)):
            fault = faults[n, health[k, n]]
            if fault.samples == 0:
                fault.first_time = time[k]
            fault.samples += 1
