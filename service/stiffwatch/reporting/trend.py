"""A replay's windows and spells of shaking, thinned for plotting, in memory that does not grow."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from stiffwatch.ambient.results import Window
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.intensity import GROUND, RESPONSE
from stiffwatch.monitoring.results import History

MOST_POINTS, MOST_SHAKINGS = 1500, 200  # of the shakings, the strongest are kept
ONE_SHAKING = 60.0  # s of calm, within which it goes on


class TrendRatio(BaseModel):
    """A stiffness ratio with the weather taken out, and its standard deviation."""

    ratio: float
    sd: float


class TrendMode(BaseModel):
    """A mode's frequency in one window."""

    number: int | None = Field(description="Among the baseline's modes, from 1; null with no baseline")
    frequency_hz: float
    expected_hz: float | None = Field(description="Of the sound structure, at that temperature")


class Moment(BaseModel):
    """A moment of a replay."""

    time: float = Field(description="Seconds of samples since the first")
    utc: datetime | None = Field(description="Null if the record has no date")


class TrendPoint(Moment):
    """One window, as the route for a live structure's windows gives it."""

    changed: bool
    ratios: dict[str, TrendRatio]
    modes: list[TrendMode]
    temperatures: dict[str, float]

    @classmethod
    def of(cls, window: Window, rate: float) -> Self:
        return cls(
            time=window.sample / rate,
            utc=_date(window.utc),
            changed=window.changed,
            ratios={
                name: TrendRatio(ratio=round(ratio, 4), sd=round(sd, 4))
                for name, (ratio, sd) in window.ratios.items()
            },
            modes=[
                TrendMode(
                    number=mode.number,
                    frequency_hz=round(mode.frequency_hz, 4),
                    expected_hz=mode.expected_hz and round(mode.expected_hz, 4),
                )
                for mode in window.modes
            ],
            temperatures={name: round(celsius, 1) for name, celsius in window.temperatures.items()},
        )


class ReplayTrend(BaseModel):
    """What ambient motion showed in a replay."""

    points: list[TrendPoint] = Field(description="Evenly thinned, and with the last")
    total: int = Field(description="Windows, before thinning")
    shakings: list[Moment] = Field(description="When each began")
    driven: bool = Field(description="Whether the filter ever followed a measured input")


class TrendBuilder:
    """Give it all of a replay's history and windows, in order."""

    def __init__(self, structure: Structure) -> None:
        self._rate = structure.sample_rate
        self._triggers = structure.events.ground_trigger, structure.events.response_trigger
        self._points: list[TrendPoint] = []
        self._last: Window | None = None
        self._total, self._stride = 0, 1
        self._shakings: list[tuple[float, Moment]] = []  # with the strength, which is 1 at the trigger
        self._shaken_until, self._driven = -np.inf, False

    def add_windows(self, windows: Iterable[Window]) -> None:
        for self._last in windows:
            if self._total % self._stride == 0:
                self._points.append(TrendPoint.of(self._last, self._rate))
            self._total += 1
            if len(self._points) >= MOST_POINTS:
                self._points, self._stride = self._points[::2], 2 * self._stride

    def add_history(self, history: History, end_utc: float | None) -> None:
        """`end_utc` is the date of the sample after its last."""
        self._driven |= bool((history.hold == Hold.NONE).any())
        strengths = np.nan_to_num(history.shaking[:, [GROUND, RESPONSE]] / self._triggers).max(axis=1)
        if not len(rows := np.flatnonzero(strengths > 1)):
            return
        times = history.time[rows]
        begins = np.diff(times, prepend=self._shaken_until) > ONE_SHAKING
        goes_on, *new = np.split(rows, np.flatnonzero(begins))
        if len(goes_on):
            strength, moment = self._shakings[-1]
            self._shakings[-1] = max(strength, strengths[goes_on].max()), moment
        for spell in new:
            if len(self._shakings) == MOST_SHAKINGS:
                self._shakings.remove(min(self._shakings, key=lambda each: each[0]))
            utc = end_utc and end_utc - (len(history) - spell[0]) / self._rate
            self._shakings.append(
                (strengths[spell].max(), Moment(time=history.time[spell[0]], utc=_date(utc)))
            )
        self._shaken_until = times[-1]

    def end_run(self) -> None:
        self._shaken_until = -np.inf

    def trend(self) -> ReplayTrend | None:
        """None with under two windows."""
        if self._total < 2 or not self._last:
            return None
        last = TrendPoint.of(self._last, self._rate)
        points = self._points if self._points[-1] == last else [*self._points, last]
        shakings = [moment for _, moment in self._shakings]
        return ReplayTrend(points=points, total=self._total, shakings=shakings, driven=self._driven)


def _date(utc: float | None) -> datetime | None:
    return None if utc is None else datetime.fromtimestamp(round(utc), UTC)
