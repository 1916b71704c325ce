"""The plots of a trend: ratios, frequencies and temperatures against the date."""

from collections.abc import Iterator
from datetime import UTC, datetime

from stiffwatch.ambient.results import Change
from stiffwatch.monitoring.status.description import Description, Limits
from stiffwatch.reporting.plotting import (
    BLUE,
    GREY,
    INK,
    LOG_HZ,
    ORANGE,
    RED,
    Figure,
    band,
    dots,
    figure,
    levels,
    line,
    upright,
)
from stiffwatch.reporting.trend import Moment, ReplayTrend, TrendMode, TrendPoint

MOST_PARTS = 12  # the weakest
LEAST_RANGE = 0.8, 1.1  # of a ratio's axis, so that scatter does not look like a loss
MARGIN = 0.02  # of the axis of time, at each end
COLOURS = INK, BLUE, ORANGE, GREY


def trend_figures(
    trend: ReplayTrend, description: Description, change: Change | None
) -> dict[str, dict[str, Figure]]:
    """By section, and then by name."""
    plots, subjects = _Plots(trend, change), description.subjects
    whole, parts = subjects.names[subjects.whole], {**description.groups, **description.elements}
    latest = next((point.ratios for point in reversed(trend.points) if point.ratios), {})
    weakest = sorted(latest.keys() & parts.keys(), key=lambda name: latest[name].ratio)[:MOST_PARTS]
    numbers = sorted({mode.number for point in trend.points for mode in point.modes if mode.number})
    overview = {whole: plots.ratio(whole, "As a whole", description.overall)} if whole in latest else {}
    if not numbers:
        overview["frequencies"] = plots.all_frequencies()
    if names := sorted({name for point in trend.points for name in point.temperatures}):
        overview["temperatures"] = plots.temperatures(names)
    return {
        "trend": overview,
        "trend_frequencies": {f"mode{number}": plots.frequency(number) for number in numbers},
        "trend_stiffness": {
            name: plots.ratio(name, f"{name} (group)" if name in description.groups else name, limits)
            for name, limits in parts.items()
            if name in weakest
        },
    }


class _Plots:
    """They share one axis of time, and its marks. It is of dates if every record has one."""

    def __init__(self, trend: ReplayTrend, change: Change | None) -> None:
        self._dated = all(each.utc for each in (*trend.points, *trend.shakings))
        self._points: list[TrendPoint] = sorted(trend.points, key=self._place)
        self._x = list(map(self._place, self._points))
        self._marks = [upright(self._place(each), INK, "dot") for each in trend.shakings]
        moments = [*trend.points, *trend.shakings]
        seconds = [each.utc.timestamp() if each.utc and self._dated else each.time for each in moments]
        margin = MARGIN * (max(seconds) - min(seconds))
        ends = min(seconds) - margin, max(seconds) + margin
        self._range = [self._place(Moment(time=end, utc=datetime.fromtimestamp(end, UTC))) for end in ends]
        if change:
            utc = datetime.fromtimestamp(change.began_utc, UTC) if change.began_utc else None
            if utc or not self._dated:
                self._marks.append(upright(self._place(Moment(time=change.began_time, utc=utc)), RED))

    def ratio(self, name: str, title: str, limits: Limits | None) -> Figure:
        values = [point.ratios.get(name) for point in self._points]
        ratios, sds = [v.ratio if v else None for v in values], [v.sd if v else None for v in values]
        plot = self._figure(
            title, "Stiffness ratio", [band(self._x, ratios, sds), dots(self._x, ratios, BLUE)]
        )
        known = [value.ratio for value in values if value]
        plot["layout"]["yaxis"]["range"] = [
            min(min(known) - 0.05, LEAST_RANGE[0]),
            max(max(known) + 0.05, LEAST_RANGE[1]),
        ]
        plot["layout"]["shapes"] += levels(limits) if limits else []
        return plot

    def frequency(self, number: int) -> Figure:
        found = [(x, mode) for x, mode in self._modes() if mode.number == number]
        x = [x for x, _ in found]
        expected = line(x, [mode.expected_hz for _, mode in found], ORANGE, "expected", width=1)
        measured = dots(x, [mode.frequency_hz for _, mode in found], BLUE, "measured")
        return self._figure(f"Mode {number}", "Hz", [expected, measured])

    def all_frequencies(self) -> Figure:
        found = list(self._modes())
        plot = self._figure(
            "Modes", "Hz", [dots([x for x, _ in found], [m.frequency_hz for _, m in found], BLUE)]
        )
        plot["layout"]["height"] = 340
        plot["layout"]["yaxis"] |= LOG_HZ
        return plot

    def temperatures(self, names: list[str]) -> Figure:
        traces = [
            dots(self._x, [p.temperatures.get(name) for p in self._points], COLOURS[n % len(COLOURS)], name)
            for n, name in enumerate(names)
        ]
        return self._figure("Temperature", "°C", traces)

    def _modes(self) -> Iterator[tuple[float | str, TrendMode]]:
        return ((x, mode) for x, point in zip(self._x, self._points, strict=True) for mode in point.modes)

    def _figure(self, title: str, unit: str, traces: list[Figure]) -> Figure:
        plot = figure(title, unit, traces, "UTC" if self._dated else "Hours of record")
        plot["layout"]["shapes"], plot["layout"]["xaxis"]["range"] = list(self._marks), self._range
        return plot

    def _place(self, moment: Moment) -> float | str:
        """A date is text, since Plotly would show a number in the reader's own time zone."""
        return f"{moment.utc:%Y-%m-%d %H:%M:%S}" if self._dated else round(moment.time / 3600, 4)
