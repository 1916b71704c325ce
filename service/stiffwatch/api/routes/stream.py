"""The live stream, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from sqlalchemy.exc import DBAPIError

from stiffwatch.api.context import Context, ContextDep, Limit, Problem, StructureFilter, gives, problems
from stiffwatch.api.overview import active_alarms, ranking
from stiffwatch.api.routes.alarms import list_alarms
from stiffwatch.api.routes.structures import LiveStiffness, StructureList
from stiffwatch.monitoring.status.cache import Snapshot
from stiffwatch.storage.alarms import ActiveAlarm

POLL_SECONDS = 0.05
ROUND_SECONDS = 1.0

router = APIRouter(prefix="/api/v1", tags=["stream"])


@router.get("/stream", response_class=Response, responses=gives("text/event-stream") | problems(404))
async def stream(
    context: ContextDep,
    structure: StructureFilter = None,
    limit: Limit = 1000,
    alarms: Annotated[bool, Query(description="False leaves the alarms out")] = True,
    seconds: Annotated[
        float | None, Query(ge=0, le=1e9, description="End the stream after this long")
    ] = None,
) -> Response:
    """`structures` comes each second, and `alarms`, the active ones, when they change.

    With `structure`, both are of that one alone, and `stiffness` comes as it changes. Each holds what
    the route of its name gives. `trouble` comes in their place while the database cannot be read.
    """
    if structure is not None:
        context.snapshot(structure)
    end = time.monotonic() + (float("inf") if seconds is None else seconds)
    messages = _messages(_Subscription(context, structure, limit, alarms), end)
    return StreamingResponse(messages, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _messages(subscription: "_Subscription", end: float) -> AsyncIterator[str]:
    sent: Snapshot | None = None
    context, structure, round_at = subscription.context, subscription.structure, 0.0
    while not context.stopping:
        round_due = time.monotonic() >= round_at
        if structure is not None and ((snapshot := context.snapshot(structure)) != sent or round_due):
            sent = snapshot
            yield _message("stiffness", LiveStiffness.of_snapshot(snapshot))
        if round_due:
            yield await asyncio.to_thread(subscription.list_messages)
            round_at = time.monotonic() + ROUND_SECONDS
        if time.monotonic() >= end:
            return
        await asyncio.sleep(POLL_SECONDS)


@dataclass
class _Subscription:
    context: Context
    structure: str | None
    limit: int
    with_alarms: bool
    sent: list[ActiveAlarm] | None = None

    def list_messages(self) -> str:
        try:
            active = active_alarms(self.context, self.structure)
            ranked = ranking(self.context, active, self.structure)
            text = _message("structures", StructureList.of(ranked, 0, self.limit))
            if self.with_alarms and active != self.sent:
                text += _message(
                    "alarms", list_alarms(self.context, self.structure, active=True, limit=self.limit)
                )
                self.sent = active
        except DBAPIError:
            return _message("trouble", Problem(detail="The database cannot be read."))
        return text


def _message(name: str, data: BaseModel) -> str:
    return f"event: {name}\ndata: {data.model_dump_json()}\n\n"
