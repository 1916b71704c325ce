"""The live stream, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from sqlalchemy.exc import DBAPIError

from stiffwatch.api.alarms import AlarmList, AlarmRecord
from stiffwatch.api.context import Context, Given, Limit, StructureFilter, gives, problems
from stiffwatch.api.overview import active_alarms, ranking
from stiffwatch.api.structures import LiveStiffness, StructureList
from stiffwatch.monitoring.board import Posting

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
    sent_posting: Posting | None = None
    sent_alarms, round_at = "", 0.0
    while not context.stopping:
        round_due = time.monotonic() >= round_at
        if structure is not None and (
            (posting := context.posting(structure)) is not sent_posting or round_due
        ):
            sent_posting = posting
            yield _message("stiffness", LiveStiffness.of_posting(posting).model_dump_json())
        if round_due:
            round_at, lists = time.monotonic() + ROUND_SECONDS, None
            with suppress(DBAPIError):
                lists = await asyncio.to_thread(_lists, context, structure, limit)
            yield (
                _message("structures", lists[0])
                if lists
                else _message("trouble", '{"detail":"The database cannot be read."}')
            )
            if lists and lists[1] != sent_alarms:
                sent_alarms = lists[1]
                yield _message("alarms", sent_alarms)
        if time.monotonic() >= end:
            return
        await asyncio.sleep(LOOK_SECONDS)


def _lists(context: Context, structure: str | None, limit: int) -> tuple[str, str]:
    active = active_alarms(context, structure)
    ranked = ranking(context, active, structure)
    alarms = [AlarmRecord.of_stored(stored) for stored in active[:limit]]
    return (
        StructureList(
            structures=ranked[:limit], total=len(ranked), next=limit if len(ranked) > limit else None
        ).model_dump_json(),
        AlarmList(alarms=alarms, next=alarms[-1].id if len(active) > limit else None).model_dump_json(),
    )


def _message(name: str, data: str) -> str:
    return f"event: {name}\ndata: {data}\n\n"
