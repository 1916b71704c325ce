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

from stiffwatch.api.alarms import AlarmList
from stiffwatch.api.context import Context, Given, Limit, Problem, StructureFilter, gives, problems
from stiffwatch.api.overview import active_alarms, ranking
from stiffwatch.api.structures import LiveStiffness, StructureList
from stiffwatch.monitoring.board import Posting
from stiffwatch.storage.alarms import StoredAlarm

LOOK_SECONDS = 0.05
ROUND_SECONDS = 1.0

router = APIRouter(prefix="/api/v1", tags=["stream"])


@router.get("/stream", response_class=Response, responses=gives("text/event-stream") | problems(404))
async def stream(
    context: Given,
    structure: StructureFilter = None,
    limit: Limit = 1000,
    seconds: Annotated[
        float | None, Query(ge=0, le=1e9, description="End the stream after this long")
    ] = None,
) -> Response:
    """`structures` comes each second, and `alarms`, the active ones, when they change.

    With `structure`, both are of that one alone, and `stiffness` comes as it changes. Each holds what
    the route of its name gives. `trouble` comes in their place while the database cannot be read.
    """
    if structure is not None:
        context.posting(structure)
    end = time.monotonic() + (float("inf") if seconds is None else seconds)
    messages = _messages(context, structure, limit, end)
    return StreamingResponse(messages, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _messages(context: Context, structure: str | None, limit: int, end: float) -> AsyncIterator[str]:
    sent: Posting | None = None
    lists, round_at = _Lists(context, structure, limit), 0.0
    while not context.stopping:
        round_due = time.monotonic() >= round_at
        if structure is not None and ((posting := context.posting(structure)) != sent or round_due):
            sent = posting
            yield _message("stiffness", LiveStiffness.of_posting(posting))
        if round_due:
            yield await asyncio.to_thread(lists.news)
            round_at = time.monotonic() + ROUND_SECONDS
        if time.monotonic() >= end:
            return
        await asyncio.sleep(LOOK_SECONDS)


@dataclass
class _Lists:
    context: Context
    structure: str | None
    limit: int
    sent: list[StoredAlarm] | None = None

    def news(self) -> str:
        try:
            active = active_alarms(self.context, self.structure)
            ranked = ranking(self.context, active, self.structure)
        except DBAPIError:
            return _message("trouble", Problem(detail="The database cannot be read."))
        text = _message("structures", StructureList.of(ranked, 0, self.limit))
        if active != self.sent:
            self.sent = active
            text += _message("alarms", AlarmList.of(active, self.limit))
        return text


def _message(name: str, data: BaseModel) -> str:
    return f"event: {name}\ndata: {data.model_dump_json()}\n\n"
