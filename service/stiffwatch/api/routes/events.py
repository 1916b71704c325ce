"""The routes for events."""

from datetime import datetime
from itertools import chain
from typing import Self

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field

from stiffwatch.api.context import (
    Context,
    ContextDep,
    Cursor,
    Id,
    Limit,
    StructureFilter,
    as_datetime,
    download,
    gives,
    problems,
)
from stiffwatch.monitoring.events.summary import Summary
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.status.unfinished import NOT_ENDED, at_least_unknown
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.reporting import history_file
from stiffwatch.reporting.curves import Curves
from stiffwatch.reporting.report import drawing_of, render_report
from stiffwatch.reporting.report_data import ReportData
from stiffwatch.storage import events
from stiffwatch.storage.events import StoredEvent
from stiffwatch.storage.waveforms import read_waveforms
from stiffwatch_ingest.records.files import ROWS_AT_A_TIME, record_lines

DIGITS = 8  # as many as the stored single precision has

router = APIRouter(prefix="/api/v1/events", tags=["events"], responses=problems(404))


class EventRecord(BaseModel):
    """A spell of shaking, and what it did to the structure."""

    id: int
    structure: str
    time: float = Field(description="At the trigger")
    utc: datetime
    ended: bool
    simulated: bool
    has_waveforms: bool = Field(description="False once the retention limit has deleted them")
    summary: Summary

    @classmethod
    def of(cls, event: StoredEvent) -> Self:
        return cls.model_validate(vars(event) | {"utc": as_datetime(event.utc), "summary": _summary(event)})


class EventList(BaseModel):
    """A page of events."""

    events: list[EventRecord]
    next: int | None


@router.get("")
def list_events(
    context: ContextDep, structure: StructureFilter = None, limit: Limit = 100, cursor: Cursor = None
) -> EventList:
    """The newest first."""
    with context.database.reading() as connection:
        found = events.newest(connection, structure, limit + 1, cursor)
    page = [EventRecord.of(event) for event in found[:limit]]
    return EventList(events=page, next=page[-1].id if len(found) > limit else None)


@router.get("/{event_id}")
def get_event(context: ContextDep, event_id: Id) -> EventRecord:
    return EventRecord.of(_find(context, event_id))


@router.get("/{event_id}/account")
def get_event_account(context: ContextDep, event_id: Id) -> ReportData:
    """Its summary with its curves, for plotting."""
    event = _find(context, event_id)
    if not event.has_waveforms:
        return _report_data(context, event, None)
    description, waveforms = _waveforms(context, event)
    return _report_data(context, event, Curves.of(waveforms, description, event.first))


@router.get("/{event_id}/drawing.svg", response_class=Response, responses=gives("image/svg+xml"))
def get_event_drawing(context: ContextDep, event_id: Id) -> Response:
    return Response(
        drawing_of(_report_data(context, _find(context, event_id), None)), media_type="image/svg+xml"
    )


@router.get("/{event_id}/waveforms.csv", response_class=Response, responses=gives("text/csv") | problems(410))
def download_waveforms(context: ContextDep, event_id: Id) -> Response:
    """The samples as they came, from before the trigger. `stiffwatch replay` reads this file."""
    event = _find(context, event_id)
    description, waveforms = _waveforms(context, event)
    lines = record_lines(
        description.channels, description.sample_rate, waveforms.spread(event.first, event.stop), DIGITS
    )
    return download(lines, f"{event.structure}-event-{event.id}.csv")


@router.get("/{event_id}/history.csv", response_class=Response, responses=gives("text/csv") | problems(410))
def download_event_history(context: ContextDep, event_id: Id) -> Response:
    """The estimate at every sample from the trigger. Its `time` is that of the waveforms."""
    event = _find(context, event_id)
    description, waveforms = _waveforms(context, event)
    waveforms = waveforms[waveforms.sample >= event.trigger]
    parts = (waveforms[first : first + ROWS_AT_A_TIME] for first in range(0, len(waveforms), ROWS_AT_A_TIME))
    subjects, rate = description.subjects, description.sample_rate
    rows = (history_file.rows(subjects, (part.sample - event.first) / rate, part) for part in parts)
    return download(
        chain([history_file.header(subjects)], rows),
        f"{event.structure}-event-{event.id}-history.csv",
    )


@router.get("/{event_id}/report.html", response_class=Response, responses=gives("text/html"))
def download_event_report(context: ContextDep, event_id: Id) -> Response:
    report_data = get_event_account(context, event_id)
    return download(
        [render_report(report_data)], f"{report_data.description.name}-event-{event_id}.html", "text/html"
    )


def _summary(event: StoredEvent) -> Summary:
    return event.summary if event.ended else at_least_unknown(event.summary, NOT_ENDED)


def _find(context: Context, event_id: int) -> StoredEvent:
    with context.database.reading() as connection:
        if event := events.find(connection, event_id):
            return event
    raise HTTPException(404, f"There is no event {event_id}.")


def _waveforms(context: Context, event: StoredEvent) -> tuple[Description, Waveforms]:
    if not event.has_waveforms:
        raise HTTPException(410, "Its waveforms were deleted, to stay within `retention.event_megabytes`.")
    description = context.description(event.description)
    with context.database.reading() as connection:
        return description, read_waveforms(connection, description, event.first, event.stop)


def _report_data(context: Context, event: StoredEvent, curves: Curves | None) -> ReportData:
    description = context.description(event.description)
    return ReportData(
        kind="event",
        description=description,
        summary=_summary(event),
        curves=curves,
        utc=as_datetime(event.utc),
        origin=event.first / description.sample_rate,
        ended=event.ended,
        simulated=event.simulated,
    )
