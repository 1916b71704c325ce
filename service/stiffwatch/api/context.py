"""What the routes work with, and the parameters that they share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import fastapi
from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from stiffwatch.monitoring.status.cache import Snapshot, StatusCache
from stiffwatch.monitoring.status.description import Description
from stiffwatch.storage import commits
from stiffwatch.storage.database import Database


@dataclass
class Context:
    """The status cache, the store and the settings of one running service."""

    status_cache: StatusCache
    database: Database
    files: Mapping[str, Path] = field(default_factory=dict)  # of the structures, by name
    webhooks: Mapping[str, str] = field(default_factory=dict)  # their addresses, by key
    stopping: bool = False
    _descriptions: dict[str, Description] = field(default_factory=dict)

    def snapshot(self, name: str) -> Snapshot:
        if name not in self.status_cache.snapshots:
            raise HTTPException(404, f"There is no structure called {name!r}. See /api/v1/structures.")
        ask_worker = self.status_cache.ask_worker
        return (ask_worker and ask_worker(name)) or self.status_cache.snapshots[name]()

    def description(self, key: str) -> Description:
        if key not in self._descriptions:
            with self.database.reading() as connection:
                self._descriptions[key] = commits.load_description(connection, key)
        return self._descriptions[key]


class Problem(BaseModel):
    """Why a request failed."""

    detail: str


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


ContextDep = Annotated[Context, Depends(_context)]
Id = Annotated[int, fastapi.Path(ge=1, lt=2**53)]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Cursor = Annotated[int | None, Query(ge=0, lt=2**53, description="The `next` of the page before")]
StructureFilter = Annotated[str | None, Query(max_length=100, pattern=r"^[^\x00]*$")]


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem} for status in statuses}


def gives(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {}}}}


def as_datetime(utc: float | None) -> datetime | None:
    return None if utc is None else datetime.fromtimestamp(utc, UTC)


def as_seconds(when: datetime | None) -> float | None:
    """A time with no zone is UTC."""
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp() if when else None


def download(
    parts: Iterable[str] | Iterable[bytes], name: str, media_type: str = "text/csv"
) -> StreamingResponse:
    safe = "".join(letter if letter.isalnum() or letter in "-_." else "-" for letter in name).lstrip("-.")
    disposition = f"attachment; filename*=UTF-8''{quote(safe)}"
    return StreamingResponse(parts, media_type=media_type, headers={"Content-Disposition": disposition})
