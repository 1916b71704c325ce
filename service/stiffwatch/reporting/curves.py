"""Waveforms and their results, thinned for plotting."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.waveforms import Waveforms

POINTS = 2000
MOST_INPUTS, MOST_RESPONSES = 3, 12  # channels; the strongest responses are given

Values = list[float | None]


class ElementCurve(BaseModel):
    """The ratio of an element, a group or the whole over time."""

    ratio: Values
    sd: Values
    status: list[int] = Field(description="0 unknown, 1 holding, 2 tracking")
    alarm: list[int] = Field(description="0 none, 1 warning, 2 critical")


class InputCurve(BaseModel):
    """What a ground or force channel read over time."""

    unit: str
    time: Values
    measured: Values

    @classmethod
    def of(cls, time: NDArray[Any], values: NDArray[Any], unit: str, points: int = POINTS) -> Self:
        peaks = _peak_rows(values, points)
        return cls(unit=unit, time=_listed(time[peaks], 4), measured=_listed(values[peaks]))


class ResponseCurve(BaseModel):
    """A response in m/s² and in the filter's band, with each sample predicted from those before it."""

    time: Values
    measured: Values
    predicted: Values
    fit: float | None = Field(description="The share of the measured power that was predicted")


class Curves(BaseModel):
    """All that is plotted. Waveforms keep their peaks, so each has its own times. Null is a missing value."""

    time: Values
    f1_hz: Values
    overall: ElementCurve | None = Field(default=None, description="Null if an earlier release stored it")
    groups: dict[str, ElementCurve] = Field(default_factory=dict)
    elements: dict[str, ElementCurve]
    inputs: dict[str, InputCurve]
    responses: dict[str, ResponseCurve]

    @classmethod
    def of(
        cls,
        trace: Waveforms,
        description: Description,
        origin: int = 0,
        points: int = POINTS,
        channel: str | None = None,
    ) -> Self:
        """Times count from the sample `origin`. `channel` picks one response."""
        time = (trace.sample - origin) / description.sample_rate
        rows = np.unique(np.linspace(0, len(trace) - 1, min(points // 2, len(trace))).round().astype(int))
        subjects = [
            ElementCurve(
                ratio=_listed(trace.subject_ratio[rows, s], 4),
                sd=_listed(trace.subject_sd[rows, s], 4),
                status=trace.subject_status[rows, s].tolist(),
                alarm=trace.subject_alarms[rows, s].tolist(),
            )
            for s in range(trace.subject_ratio.shape[1])
        ]
        inputs = {}
        for c, sensor in [pair for pair in enumerate(description.channels) if pair[1].role != "response"][
            :MOST_INPUTS
        ]:
            values = trace.samples[:, c].astype(float) * description.reading_scale(sensor)
            values -= np.median(known) if len(known := values[~np.isnan(values)]) else 0
            inputs[sensor.name] = InputCurve.of(
                time, values, "N" if sensor.role == "force" else "m/s²", points
            )
        names = description.names("response")
        strongest = np.argsort(-np.nansum(trace.measured.astype(float) ** 2, axis=0), kind="stable")
        chosen: Sequence[int] = (
            [names.index(channel)] if channel in names else strongest[:MOST_RESPONSES].tolist()
        )
        # The filter works on readings over their fitted gains.
        scales = [c.gain * description.reading_scale(c) for c in description.channels if c.role == "response"]
        responses = {
            names[r]: _response(
                time, scales[r] * trace.measured[:, r], scales[r] * trace.predicted[:, r], points
            )
            for r in chosen
        }
        whole = len(description.elements)
        return cls(
            time=_listed(time[rows], 4),
            f1_hz=_listed(trace.f1_hz[rows], 4),
            overall=subjects[whole] if description.overall else None,
            groups=dict(zip(description.groups, subjects[whole + 1 :], strict=True)),
            elements=dict(zip(description.elements, subjects[:whole], strict=True)),
            inputs=inputs,
            responses=responses,
        )


def _response(
    time: NDArray[Any], measured: NDArray[Any], predicted: NDArray[Any], points: int
) -> ResponseCurve:
    both = ~np.isnan(measured + predicted)
    power, error = (float(np.square(x[both], dtype=float).sum()) for x in (measured, measured - predicted))
    rows = _peak_rows(measured, points)
    return ResponseCurve(
        time=_listed(time[rows], 4),
        measured=_listed(measured[rows]),
        predicted=_listed(predicted[rows]),
        fit=max(1 - error / power, 0.0) if power else None,
    )


def _peak_rows(values: NDArray[Any], points: int) -> NDArray[np.int64]:
    """The highest and the lowest of each stretch."""
    if len(values) <= points:
        return np.arange(len(values))
    size = math.ceil(2 * len(values) / points)
    stretches = np.pad(np.nan_to_num(values), (0, -len(values) % size), "edge").reshape(-1, size)
    return np.unique(
        np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)]) + size * np.arange(len(stretches))
    )


def _listed(values: NDArray[Any], decimals: int | None = None) -> Values:
    """By default to a ten-thousandth of the peak."""
    finite = np.isfinite(values)
    if decimals is None:
        decimals = 4 - math.floor(math.log10(max(float(np.abs(values[finite]).max(initial=0)), 1e-12)))
    return [
        x if known else None
        for x, known in zip(values.astype(float).round(decimals).tolist(), finite.tolist(), strict=True)
    ]
