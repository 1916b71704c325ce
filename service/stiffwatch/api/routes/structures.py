"""The routes for structures: their state, channels, history and latest waveforms."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from stiffwatch.ambient.collection import LEARNING_WINDOWS
from stiffwatch.api.context import (
    Context,
    ContextDep,
    Cursor,
    Limit,
    as_datetime,
    as_seconds,
    download,
    gives,
    problems,
)
from stiffwatch.api.overview import StructureSummary, active_alarms, ranking
from stiffwatch.estimation.subjects import Subjects
from stiffwatch.monitoring.results import ALARM_WORDS, STATUS_WORDS, AlarmWord, HealthWord
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.status.learning import LearningState, WaitCode
from stiffwatch.reporting import history_file
from stiffwatch.reporting.curves import Curves
from stiffwatch.reporting.drawing import Mark, draw
from stiffwatch.reporting.stiffness import ElementValue, Stiffness
from stiffwatch.storage import history
from stiffwatch.storage.waveforms import read_waveforms, waveforms_end

CSV_ROWS = 500  # read at a time

router = APIRouter(prefix="/api/v1/structures", tags=["structures"], responses=problems(404))


class StructureList(BaseModel):
    """A page of the ranking."""

    structures: list[StructureSummary]
    total: int
    next: int | None

    @classmethod
    def of(cls, ranked: list[StructureSummary], start: int, limit: int) -> Self:
        stop = start + limit
        return cls(
            structures=ranked[start:stop], total=len(ranked), next=stop if stop < len(ranked) else None
        )


class LatestReading(BaseModel):
    """The last that the worker has taken of a thermometer."""

    utc: datetime
    celsius: float


class LearningProgress(BaseModel):
    """How far the structure has come with learning a baseline for ambient motion."""

    state: LearningState = Field(description="`calibrated` if its file has one")
    windows: int = Field(description="Collected so far")
    of_windows: int
    code: WaitCode | None = Field(description="Why it is `waiting`")
    reason: str | None = Field(description="Why it is `waiting`, or has `failed`")

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        windows = LEARNING_WINDOWS - snapshot.estimate.ambient.needed
        return cls.model_validate(
            vars(snapshot.learning) | {"windows": windows, "of_windows": LEARNING_WINDOWS}
        )


class LiveStiffness(Stiffness):
    """The latest estimate. While `stale`, nothing is tracking and every channel is missing."""

    utc: datetime | None = Field(description="When the latest sample was taken")
    data_age: float | None = Field(description="Seconds; null before the first sample")
    stale: bool
    shaking: bool
    simulated: bool = Field(description="Whether the latest sample came from the simulator")
    window_utc: datetime | None = Field(description="When the latest window that showed modes ended")
    temperatures: dict[str, LatestReading]
    learning: LearningProgress

    @classmethod
    def of_snapshot(cls, snapshot: Snapshot) -> Self:
        now = time.time()
        stale = snapshot.is_stale(now)
        return cls.of(
            snapshot.as_of(now),
            utc=as_datetime(snapshot.utc),
            data_age=snapshot.age(now),
            stale=stale,
            shaking=snapshot.shaking and not stale,
            simulated=snapshot.simulated,
            window_utc=as_datetime(snapshot.window_utc),
            temperatures={
                name: {"utc": as_datetime(utc), "celsius": celsius}
                for name, (utc, celsius) in snapshot.readings.items()
            },
            learning=LearningProgress.of(snapshot),
        )


class ChannelState(BaseModel):
    """A channel and its health."""

    name: str
    role: Literal["ground", "response", "force"]
    unit: str
    health: HealthWord


class ChannelList(BaseModel):
    """A structure's channels, and how their samples have arrived."""

    channels: list[ChannelState]
    gaps: int = Field(description="Breaks between runs")
    missing_samples: int = Field(description="Over all channels")
    backlog: int = Field(description="Time steps that the sender still held")
    source_faults: dict[str, int] = Field(description="That the sender has counted since it started")


class HistoryPoint(BaseModel):
    """The estimate at one time."""

    time: float
    utc: datetime
    f1_hz: float
    alarm: AlarmWord = Field(description="The highest")
    overall: ElementValue | None = Field(description="Null if an earlier release stored it")
    groups: dict[str, ElementValue]
    elements: dict[str, ElementValue]

    @classmethod
    def of(cls, row: history.HistoryRow) -> Self:
        def value(stored: history.StoredValue) -> ElementValue:
            return ElementValue(ratio=stored[0], sd=stored[1], status=STATUS_WORDS[stored[2]])

        words = {
            "utc": as_datetime(row.utc),
            "alarm": ALARM_WORDS[row.alarm],
            "overall": row.overall and value(row.overall),
            "groups": {name: value(stored) for name, stored in (row.groups or {}).items()},
            "elements": {name: value(stored) for name, stored in row.elements.items()},
        }
        return cls.model_validate(vars(row) | words)


class StructureHistory(BaseModel):
    """A page of the thinned history, in the order of time."""

    structure: str
    points: list[HistoryPoint]
    next: int | None = Field(description="Leads to earlier points")


@router.get("")
def list_structures(context: ContextDep, limit: Limit = 1000, cursor: Cursor = None) -> StructureList:
    """The most urgent first."""
    return StructureList.of(ranking(context, active_alarms(context)), cursor or 0, limit)


@router.get("/{name}")
def describe_structure(context: ContextDep, name: str) -> Description:
    return context.description(context.snapshot(name).description)


@router.get("/{name}/stiffness")
async def get_stiffness(context: ContextDep, name: str) -> LiveStiffness:
    """The estimate after the latest sample."""
    return LiveStiffness.of_snapshot(context.snapshot(name))


@router.get("/{name}/channels")
def list_channels(context: ContextDep, name: str) -> ChannelList:
    snapshot = context.snapshot(name)
    health = LiveStiffness.of_snapshot(snapshot).channels
    channels = [
        ChannelState(name=c.name, role=c.role, unit=c.unit, health=health[c.name])
        for c in context.description(snapshot.description).channels
    ]
    return ChannelList.model_validate(vars(snapshot) | {"channels": channels})


@router.get("/{name}/history", response_model=StructureHistory, responses=gives("text/csv"))
def get_history(
    context: ContextDep,
    name: str,
    start: datetime | None = None,
    end: datetime | None = None,
    every: Annotated[float, Query(ge=0, le=1e9, description="Seconds: at most one point in each")] = 0,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    limit: Limit = 5000,
    cursor: Cursor = None,
) -> StructureHistory | Response:
    """Two points a second while it tracks shaking, and otherwise one every 10 s. A time with no zone is UTC.

    JSON gives the latest `limit` points of the range, and CSV all of them.
    """
    description = context.description(context.snapshot(name).description)
    wanted = history.HistoryRange(
        name, as_seconds(start), as_seconds(end), max(round(every * description.sample_rate), 1)
    )
    if form == "csv":
        return download(_csv(context, wanted, description.subjects), f"{name}-history.csv")
    with context.database.reading() as connection:
        rows = history.latest(connection, wanted, limit + 1, cursor)
    points = [HistoryPoint.of(row) for row in rows[-limit:]]
    return StructureHistory(structure=name, points=points, next=rows[1].sample if len(rows) > limit else None)


@router.get("/{name}/recent")
def get_recent(
    context: ContextDep,
    name: str,
    seconds: Annotated[float, Query(ge=0.1, le=30)] = 30,
    points: Annotated[int, Query(ge=10, le=4000)] = 1000,
    channel: Annotated[str | None, Query(max_length=100, description="Only this response")] = None,
) -> Curves:
    """The latest stored waveforms. Times count back from the last sample."""
    description = context.description(context.snapshot(name).description)
    with context.database.reading() as connection:
        end = waveforms_end(connection, name)
        waveforms = read_waveforms(
            connection, description, end - math.ceil(seconds * description.sample_rate), end
        )
    return Curves.of(waveforms, description, end - 1, points, channel)


@router.get("/{name}/drawing.svg", response_class=Response, responses=gives("image/svg+xml"))
def get_drawing(context: ContextDep, name: str) -> Response:
    snapshot = context.snapshot(name)
    stiffness = LiveStiffness.of_snapshot(snapshot)
    marks = {element: Mark(e.ratio, e.status, e.alarm) for element, e in stiffness.elements.items()}
    marks |= {group: Mark(g.ratio, g.status, g.alarm, g.elements) for group, g in stiffness.groups.items()}
    return Response(
        draw(context.description(snapshot.description), marks, stiffness.channels), media_type="image/svg+xml"
    )


def _csv(context: Context, wanted: history.HistoryRange, subjects: Subjects) -> Iterator[str]:
    yield history_file.header(subjects, ("utc", "time"))
    rows: list[history.HistoryRow] = []
    while True:
        with context.database.reading() as connection:
            rows = history.earliest(connection, wanted, CSV_ROWS, rows[-1].sample if rows else -1)
        if not rows:
            return
        yield "".join(_line(row, subjects.elements) for row in rows)


def _line(row: history.HistoryRow, elements: Sequence[str]) -> str:
    utc = f"{as_datetime(row.utc):%Y-%m-%dT%H:%M:%S.%f}"[:-3]
    stored = [*map(row.elements.get, elements), row.overall]
    values = (value for each in stored for value in (each or ("", ""))[:2])
    return f"{utc}Z,{row.time:.6f},{row.f1_hz:.5f},{row.alarm},{','.join(map(str, values))}\n"
