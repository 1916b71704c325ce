"""The trend as CSV, with a row for each window of ambient motion."""

from collections.abc import Iterable
from datetime import UTC, datetime

from stiffwatch.ambient.results import Window
from stiffwatch.monitoring.status.description import Description
from stiffwatch_ingest.outputs import csv_line

UNFOLLOWED = 10  # columns of frequencies, when there is no baseline


class TrendFile:
    """A value that a window did not give leaves its cell empty."""

    def __init__(self, description: Description) -> None:
        self._rate, self._thermometers = description.sample_rate, description.thermometers
        self._modes = range(1, 1 + (len(description.followed_hz) or UNFOLLOWED))
        subjects = description.subjects
        self._subjects = subjects.names[subjects.whole], *subjects.elements, *subjects.groups

    def header(self) -> str:
        ratios = [name + end for name in self._subjects for end in ("", "_sd")]
        modes = [f"mode{m}_{what}" for what in ("hz", "damping") for m in self._modes]
        return csv_line(
            ["utc", "time", "changed", *ratios, *modes, *(f"{t}_degc" for t in self._thermometers)]
        )

    def rows(self, windows: Iterable[Window]) -> str:
        return "".join(map(self._row, windows))

    def _row(self, window: Window) -> str:
        modes = {mode.number or place: mode for place, mode in enumerate(window.modes, 1)}
        values = [
            *(x for name in self._subjects for x in window.ratios.get(name, (None, None))),
            *(modes[m].frequency_hz if m in modes else None for m in self._modes),
            *(modes[m].damping_ratio if m in modes else None for m in self._modes),
            *map(window.temperatures.get, self._thermometers),
        ]
        date = (
            ""
            if window.utc is None
            else f"{datetime.fromtimestamp(round(window.utc), UTC):%Y-%m-%dT%H:%M:%SZ}"
        )
        cells = ("" if value is None else f"{value:.5g}" for value in values)
        return ",".join([date, f"{window.sample / self._rate:.1f}", str(int(window.changed)), *cells]) + "\n"
