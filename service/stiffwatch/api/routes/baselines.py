"""The routes for baselines that operators set."""

import time
from datetime import datetime
from typing import Any, Self

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field

from stiffwatch.api.context import ContextDep, Cursor, Limit, as_datetime, problems
from stiffwatch.api.routes.alarms import Signature
from stiffwatch.model.structure import WHOLE
from stiffwatch.monitoring.results import Status
from stiffwatch.storage import baselines

APPLY_TIMEOUT = 5.0  # s, for the worker to apply a baseline

router = APIRouter(prefix="/api/v1/structures/{name}/baselines", tags=["baselines"], responses=problems(404))


class NewBaseline(Signature):
    """Asks for a new baseline."""

    stiffness: baselines.BaselineSource = Field(
        description="What counts as 1 from now on: the structure `file`, or the `current` estimate"
    )


class ReplacedStiffness(BaseModel):
    """The stiffness of an element, or of the whole, just before a new baseline."""

    factor: float = Field(description="The old baseline, over the file's")
    ratio: float = Field(description="The last estimate, over the old baseline")
    sd: float


class BaselineRecord(BaseModel):
    """A baseline that an operator set."""

    id: int
    stiffness: baselines.BaselineSource
    by: str
    note: str
    requested_utc: datetime
    applied_utc: datetime | None
    sample: int | None = Field(description="The first to which it applies")
    factors: dict[str, float] | None = Field(description="The new baseline over the file's, where it differs")
    replaced: dict[str, ReplacedStiffness] | None
    overall_factor: float | None = Field(description="As `factors`, for the whole")
    overall_replaced: ReplacedStiffness | None

    @classmethod
    def of(cls, baseline: baselines.StoredBaseline) -> Self:
        dates = {
            "requested_utc": as_datetime(baseline.requested_utc),
            "applied_utc": as_datetime(baseline.applied_utc),
        }
        fields: dict[str, Any] = vars(baseline) | dates
        for name, of_whole in (("factors", "overall_factor"), ("replaced", "overall_replaced")):
            fields[name] = fields[name] and dict(fields[name])
            fields[of_whole] = fields[name].pop(WHOLE, None) if fields[name] else None
        return cls.model_validate(fields)


class BaselineList(BaseModel):
    """A page of baselines."""

    baselines: list[BaselineRecord]
    next: int | None


@router.get("")
def list_baselines(context: ContextDep, name: str, limit: Limit = 100, cursor: Cursor = None) -> BaselineList:
    """The newest first."""
    context.snapshot(name)
    with context.database.reading() as connection:
        found = baselines.newest(connection, name, limit + 1, cursor)
    page = [BaselineRecord.of(baseline) for baseline in found[:limit]]
    return BaselineList(baselines=page, next=page[-1].id if len(found) > limit else None)


@router.post("", status_code=201, responses=problems(409) | {202: {"model": BaselineRecord}})
def set_baseline(context: ContextDep, name: str, body: NewBaseline, response: Response) -> BaselineRecord:
    """After a repair. Every ratio starts again from 1. History, events and alarms stay.

    202 means that the structure's worker has yet to apply it.
    """
    snapshot = context.snapshot(name)
    if body.stiffness == "current" and snapshot.shaking:
        raise HTTPException(409, "An event is going on, and its softening may pass. Wait until it has ended.")
    if body.stiffness == "current" and snapshot.estimate.overall.status == Status.UNKNOWN:
        raise HTTPException(409, "The stiffness is unknown, even as a whole. Wait for motion that shows it.")
    with context.database.writing() as connection:
        number = baselines.request(connection, name, body.stiffness, body.by, body.note, time.time())
    deadline = time.monotonic() + APPLY_TIMEOUT
    while not (record := list_baselines(context, name, 1, number + 1).baselines[0]).applied_utc:
        if time.monotonic() > deadline or context.status_cache.not_ready:
            response.status_code = 202
            break
        time.sleep(0.1)
    return record
