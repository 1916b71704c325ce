"""Gathers a `Summary` piece by piece, in memory that does not grow."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil
from stiffwatch.estimation.constants import Records
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.events.intensity import Measure, Readings
from stiffwatch.monitoring.events.summary import (
    Drift,
    ElementChange,
    SensorFault,
    SpectralAcceleration,
    Summary,
    Value,
    judge,
)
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

MOST_MISSING = 0.1  # of a measure's samples; with more, its peak may have been missed

# An element at one moment. The first frequency is repeated in each, to keep a moment in one array.
MOMENT = np.dtype([("ratio", "f8"), ("sd", "f8"), ("status", "i8"), ("alarm", "i8"), ("f1_hz", "f8")])
EXTREME = np.dtype(
    [("ratio", "f8"), ("sd", "f8"), ("f1_hz", "f8"), ("alarm", "i8"), ("first_alarm_time", "f8")]
)
PEAK = np.dtype([("value", "f8"), ("missing", "i8")])
FAULT = np.dtype([("samples", "i8"), ("first_time", "f8")])


def moment_of(estimate: Estimate) -> Records:
    return np.array(
        [(e.ratio, e.sd, e.status, e.alarm, estimate.f1_hz) for e in estimate.elements.values()], MOMENT
    )


def moment_at(history: History, row: int) -> Records:
    moment = np.empty(history.ratio.shape[1], MOMENT)
    moment["ratio"], moment["sd"], moment["f1_hz"] = history.ratio[row], history.sd[row], history.f1_hz[row]
    moment["status"], moment["alarm"] = history.status[row], history.alarms[row]
    return moment


class SummaryBuilder:
    def __init__(self, structure: Structure, measures: list[Measure], before: Records) -> None:
        self._structure, self._measures = structure, measures
        self._before, self._after = before.copy(), before.copy()
        self._extremes = np.zeros(len(before), EXTREME)
        self._peaks = np.zeros(len(measures), PEAK)
        self._faults = np.zeros((len(structure.channel_names), len(Health)), FAULT)
        self.begin(before)

    @property
    def after(self) -> Records:
        return self._after

    def begin(self, before: Records) -> None:
        self._before[:] = self._after[:] = before
        self._extremes[:] = math.inf, 0, math.inf, 0, math.inf
        self._peaks[:] = self._faults[:] = 0

    def add(self, history: History, readings: Readings, start: int, stop: int) -> None:
        gather(
            start,
            stop,
            history.time,
            history.f1_hz,
            history.ratio,
            history.sd,
            history.status,
            history.alarms,
            history.health,
            readings.values,
            self._after,
            self._extremes,
            self._peaks,
            self._faults,
        )

    def summary(self) -> Summary:
        rate, samples = self._structure.sample_rate, int(self._faults["samples"][0].sum())
        peaks = [
            (measure, value if missing <= MOST_MISSING * samples else None)
            for measure, (value, missing) in zip(self._measures, self._peaks.tolist(), strict=True)
        ]

        def largest(quantity: str, period: float | None = None) -> float | None:
            found = (
                peak for measure, peak in peaks if (measure.quantity, measure.period) == (quantity, period)
            )
            return max((peak for peak in found if peak is not None), default=None)

        summary = Summary(
            seconds=samples / rate,
            peak_ground_acceleration=largest("acceleration"),
            peak_ground_velocity=largest("velocity"),
            spectral_accelerations=[
                SpectralAcceleration(period=period, acceleration=largest("spectral", period))
                for period in sorted({measure.period for measure in self._measures if measure.period})
            ],
            peak_drifts=[
                Drift(place=g.place, displacement=peak, ratio=peak / g.height if peak and g.height else None)
                for g, peak in peaks
                if g.quantity == "drift"
            ],
            f1_hz_before=self._before["f1_hz"][0],
            f1_hz_lowest=_finite(self._extremes["f1_hz"].min()),
            f1_hz_after=self._after["f1_hz"][0],
            elements=dict(zip(self._structure.element_names, self._changes(), strict=True)),
            sensor_faults=sorted(self._sensor_faults(), key=lambda fault: fault.first_time),
        )
        summary.priority, summary.finding = judge(summary)
        return summary

    def state(self) -> dict[str, NDArray[Any]]:
        return {
            "before": self._before,
            "after": self._after,
            "extremes": self._extremes,
            "peaks": self._peaks,
            "faults": self._faults,
        }

    def _changes(self) -> list[ElementChange]:
        rows = zip(self._before.tolist(), self._extremes.tolist(), self._after.tolist(), strict=True)
        return [
            ElementChange(
                before=_value(*before[:3]),
                lowest=_value(ratio, sd, Status.TRACKING) if math.isfinite(ratio) else None,
                after=_value(*after[:3]),
                alarm=ALARM_WORDS[after[3]],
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


def _value(ratio: float, sd: float, status: int) -> Value:
    return Value(ratio=ratio, sd=sd, status=STATUS_WORDS[status])


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@holds_gil
def gather(
    start: int,
    stop: int,
    time: Floats,
    f1_hz: Floats,
    ratio: Floats,
    sd: Floats,
    status: Codes,
    alarms: Codes,
    health: Codes,
    values: Floats,
    after: Records,
    extremes: Records,
    peaks: Records,
    faults: Records,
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
        for g in range(len(peaks)):
            if math.isnan(values[k, g]):
                peaks[g].missing += 1
            else:
                peaks[g].value = max(peaks[g].value, abs(values[k, g]))
        for n in range(len(faults)):
            fault = faults[n, health[k, n]]
            if fault.samples == 0:
                fault.first_time = time[k]
            fault.samples += 1
