"""The route for the trend: what each window of ambient motion has shown."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from stiffwatch.api.context import Context, ContextDep, as_datetime, as_seconds, download, gives, problems
from stiffwatch.monitoring.status.description import Description
from stiffwatch.reporting.trend_file import TrendFile
from stiffwatch.storage import windows

CSV_ROWS = 500  # read at a time

router = APIRouter(prefix="/api/v1/structures/{name}/windows", tags=["ambient"], responses=problems(404))


class WindowRatio(BaseModel):
    """A stiffness ratio with the weather taken out, and its standard deviation."""

    ratio: float
    sd: float


class WindowMode(BaseModel):
    """A mode, as one window measured it."""

    number: int | None = Field(description="Among the baseline's modes, from 1; null with no baseline")
    frequency_hz: float
    frequency_sd: float
    expected_hz: float | None = Field(description="Of the sound structure, at that temperature")
    damping_ratio: float
    damping_sd: float


class WindowPoint(BaseModel):
    """The result of one window."""

    utc: datetime = Field(description="Of its end")
    time: float
    seconds: float = Field(description="Of ambient motion in it")
    changed: bool
    ratios: dict[str, WindowRatio] = Field(
        description="Of `overall`, elements and groups, as far as it shows"
    )
    modes: list[WindowMode]
    temperatures: dict[str, float] = Field(description="°C, of the thermometers that worked")

    @classmethod
    def of(cls, window: windows.StoredWindow) -> Self:
        named = {
            "utc": as_datetime(window.utc),
            "ratios": {name: {"ratio": ratio, "sd": sd} for name, (ratio, sd) in window.ratios.items()},
            "modes": [mode._asdict() for mode in window.modes],
        }
        return cls.model_validate(vars(window) | named)


class Trend(BaseModel):
    """Windows in the order of time."""

    structure: str
    points: list[WindowPoint]
    total: int = Field(description="Windows in the range, before thinning")


@router.get("", response_model=Trend, responses=gives("text/csv"))
def get_windows(
    context: ContextDep,
    name: str,
    start: datetime | None = None,
    end: datetime | None = None,
    points: Annotated[int, Query(ge=1, le=10_000, description="At most so many, in JSON")] = 2000,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
) -> Trend | Response:
    """One for each five minutes of ambient motion. A time with no zone is UTC.

    JSON is thinned evenly, and ends with the latest of the range. CSV has them all, as `replay --trend` does.
    """
    description = context.description(context.snapshot(name).description)
    wanted = windows.WindowRange(name, as_seconds(start), as_seconds(end))
    if form == "csv":
        return download(_csv(context, wanted, description), f"{name}-trend.csv")
    with context.database.reading() as connection:
        found, total = windows.thinned(connection, wanted, points)
    return Trend(structure=name, points=list(map(WindowPoint.of, found)), total=total)


def _csv(context: Context, wanted: windows.WindowRange, description: Description) -> Iterator[str]:
    trend = TrendFile(description)
    yield trend.header()
    found: list[windows.StoredWindow] = []
    while True:
        with context.database.reading() as connection:
            found = windows.earliest(connection, wanted, CSV_ROWS, found[-1].sample if found else -1)
        if not found:
            return
        if description.followed_hz:  # a mode from before the baseline has no column
            found = [replace(each, modes=[mode for mode in each.modes if mode.number]) for each in found]
        yield trend.rows(each.as_window() for each in found)
