"""The result of each window of ambient motion. They are small, and are never deleted."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, func, select

from stiffwatch.ambient.results import MeasuredMode, Window
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import windows

column = windows.c


class StoredMode(NamedTuple):
    """A `MeasuredMode` without its shape."""

    frequency_hz: float
    frequency_sd: float
    damping_ratio: float
    damping_sd: float
    number: int | None
    expected_hz: float | None


@dataclass(frozen=True)
class StoredWindow:
    """A `Window`, to the digits that the trend gives."""

    structure: str
    sample: int
    time: float
    utc: float
    seconds: float
    changed: bool
    ratios: dict[str, Sequence[float]]  # with the sd
    modes: list[StoredMode]
    temperatures: dict[str, float]

    @classmethod
    def of(cls, structure: str, sample_rate: float, window: Window) -> Self:
        return cls(
            structure,
            window.sample,
            window.sample / sample_rate,
            window.utc or 0.0,
            round(window.seconds, 1),
            window.changed,
            {name: (_cut(ratio), _cut(sd)) for name, (ratio, sd) in window.ratios.items()},
            list(map(_stored_mode, window.modes)),
            {name: _cut(celsius) for name, celsius in window.temperatures.items()},
        )

    def as_window(self) -> Window:
        modes = tuple(MeasuredMode(shape={}, **mode._asdict()) for mode in self.modes)
        ratios = {name: (ratio, sd) for name, (ratio, sd) in self.ratios.items()}
        return Window(self.sample, self.utc, self.seconds, modes, self.temperatures, ratios, self.changed)


@dataclass(frozen=True)
class WindowRange:
    """The windows that a query asks for, by the dates of their ends."""

    structure: str
    start_utc: float | None = None
    end_utc: float | None = None


def record(connection: Connection, stored: Sequence[StoredWindow]) -> None:
    put(connection, windows, list(map(_row, stored)), replace=False)


def thinned(connection: Connection, wanted: WindowRange, most: int) -> tuple[list[StoredWindow], int]:
    """At most so many, in the order of their samples; and how many the range holds.

    They are evenly spread by count, so that a long outage takes none, and the latest is always among them.
    """
    total = connection.scalar(select(func.count()).select_from(windows).where(*_within(wanted))) or 0
    place = func.row_number().over(order_by=column.sample.desc()).label("place")
    numbered = select(column.sample, place).where(*_within(wanted)).subquery()
    chosen = select(numbered.c.sample).where((numbered.c.place - 1) % max(-(-total // most), 1) == 0)
    query = select(windows).where(column.structure == wanted.structure, column.sample.in_(chosen))
    rows = connection.execute(query.order_by(column.sample.desc()).limit(most))
    return [_window(*row) for row in rows][::-1], total


def earliest(connection: Connection, wanted: WindowRange, limit: int, after: int = -1) -> list[StoredWindow]:
    """The first after a sample."""
    query = select(windows).where(*_within(wanted), column.sample > after)
    return [_window(*row) for row in connection.execute(query.order_by(column.sample).limit(limit))]


def _within(wanted: WindowRange) -> list[ColumnElement[bool]]:
    conditions = [column.structure == wanted.structure]
    if wanted.start_utc is not None:
        conditions.append(column.utc >= wanted.start_utc)
    if wanted.end_utc is not None:
        conditions.append(column.utc <= wanted.end_utc)
    return conditions


def _cut(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _stored_mode(mode: MeasuredMode) -> StoredMode:
    return StoredMode(
        _cut(mode.frequency_hz),
        _cut(mode.frequency_sd, 2),
        _cut(mode.damping_ratio),
        _cut(mode.damping_sd, 2),
        mode.number,
        mode.expected_hz and _cut(mode.expected_hz),
    )


def _row(window: StoredWindow) -> dict[str, Any]:
    structure, sample, time, utc, *rest = vars(window).values()
    content = zlib.compress(json.dumps(rest, separators=(",", ":")).encode())
    return {"structure": structure, "sample": sample, "time": time, "utc": utc, "content": content}


def _window(structure: str, sample: int, time: float, utc: float, content: bytes) -> StoredWindow:
    seconds, changed, ratios, modes, temperatures = json.loads(zlib.decompress(content))
    modes = list(map(StoredMode._make, modes))
    return StoredWindow(structure, sample, time, utc, seconds, changed, ratios, modes, temperatures)
