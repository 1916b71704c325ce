"""The routes for uploaded runs."""

import asyncio
import gzip
import io
import threading
import time
from datetime import datetime
from functools import partial
from typing import Annotated, Literal, Self

from fastapi import APIRouter, File, HTTPException, Response, UploadFile
from pydantic import BaseModel

from stiffwatch.api.context import Context, ContextDep, Id, as_datetime, download, gives, problems
from stiffwatch.api.uploads import ReplayFiles, replay_upload
from stiffwatch.monitoring.events.summary import Priority, Summary
from stiffwatch.reporting.report import drawing_of, render_report
from stiffwatch.reporting.report_data import ReportData
from stiffwatch.storage import replays
from stiffwatch_ingest.notices import Notice

router = APIRouter(prefix="/api/v1", tags=["replays"], responses=problems(404))

_replaying = threading.Lock()  # a replay takes a whole core


class ReplayRecord(BaseModel):
    """The verdict on an uploaded run."""

    id: int
    structure: str
    utc: datetime
    records: list[str]
    finding: str
    priority: Priority

    @classmethod
    def of(cls, stored: replays.StoredReplay, **more: object) -> Self:
        return cls.model_validate(vars(stored) | {"utc": as_datetime(stored.utc)} | more)


class NewReplay(ReplayRecord):
    """The answer to an upload: the verdict, with its summary and warnings."""

    summary: Summary
    warnings: list[str]
    notices: list[Notice]


class ReplayList(BaseModel):
    """The replays that are kept."""

    replays: list[ReplayRecord]


@router.post("/structures/{name}/replays", status_code=201, responses=problems(400, 429, 507))
async def upload_run(
    context: ContextDep, name: str, files: Annotated[list[UploadFile], File(min_length=1)]
) -> NewReplay:
    """Replay recorded runs from the structure file's baseline. The live state is not touched."""
    context.snapshot(name)
    if not _replaying.acquire(blocking=False):
        raise HTTPException(429, "Another upload is being replayed. Try again shortly.", {"Retry-After": "5"})
    try:
        result = await replay_upload(context.files[name], files)
    except OSError as error:
        raise HTTPException(507, f"The upload cannot be replayed here: {error.strerror}.") from error
    finally:
        _replaying.release()
    return await asyncio.to_thread(_store, context, name, result)


@router.get("/replays")
def list_replays(context: ContextDep) -> ReplayList:
    """The latest 20 are kept, newest first."""
    with context.database.reading() as connection:
        return ReplayList(replays=[ReplayRecord.of(stored) for stored in replays.newest(connection)])


@router.get("/replays/{replay_id}/account")
def get_replay_account(context: ContextDep, replay_id: Id) -> ReportData:
    """Its summary with its curves, for plotting."""
    return ReportData.model_validate_json(gzip.decompress(_content(context, replay_id, "account")))


@router.get("/replays/{replay_id}/drawing.svg", response_class=Response, responses=gives("image/svg+xml"))
def get_replay_drawing(context: ContextDep, replay_id: Id) -> Response:
    return Response(drawing_of(get_replay_account(context, replay_id)), media_type="image/svg+xml")


@router.get("/replays/{replay_id}/history.csv", response_class=Response, responses=gives("text/csv"))
def download_replay_history(context: ContextDep, replay_id: Id) -> Response:
    file = gzip.GzipFile(fileobj=io.BytesIO(_content(context, replay_id, "history")))
    return download(iter(partial(file.read, 1 << 18), b""), f"replay-{replay_id}-history.csv")


@router.get("/replays/{replay_id}/report.html", response_class=Response, responses=gives("text/html"))
def download_replay_report(context: ContextDep, replay_id: Id) -> Response:
    report_data = get_replay_account(context, replay_id)
    return download(
        [render_report(report_data)], f"{report_data.description.name}-replay-{replay_id}.html", "text/html"
    )


def _store(context: Context, name: str, result: ReplayFiles) -> NewReplay:
    report_data = ReportData.model_validate_json(gzip.decompress(result.report_data))
    summary, records = report_data.summary, [record.name for record in report_data.records]
    values = {
        "structure": name,
        "utc": time.time(),
        "records": records,
        "finding": summary.finding,
        "priority": summary.priority,
    }
    with context.database.writing() as connection:
        stored = replays.add(connection, **values, account=result.report_data, history=result.history)
    return NewReplay.of(stored, summary=summary, warnings=report_data.warnings, notices=report_data.notices)


def _content(context: Context, replay_id: int, part: Literal["account", "history"]) -> bytes:
    with context.database.reading() as connection:
        if content := replays.content(connection, replay_id, part):
            return content
    raise HTTPException(404, f"There is no replay {replay_id}. Only the latest {replays.KEPT} are kept.")
