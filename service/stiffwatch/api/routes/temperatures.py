"""The route by which a thermometer that no ingest reads can give its readings."""

import time
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field

from stiffwatch.ambient.weather import DAY
from stiffwatch.api.context import ContextDep, as_seconds, problems
from stiffwatch.storage import readings
from stiffwatch_ingest.readings import COLDEST, HOTTEST
from stiffwatch_ingest.settings import suggest

router = APIRouter(prefix="/api/v1/structures/{name}/temperatures", tags=["ambient"], responses=problems(404))


class NewReading(BaseModel):
    """One temperature."""

    model_config = ConfigDict(extra="forbid")

    thermometer: str = Field(max_length=100, description='A channel with `role = "temperature"`')
    celsius: float = Field(strict=True, ge=COLDEST, le=HOTTEST, description="Whatever the channel's unit")
    utc: datetime | None = Field(default=None, description="By default, now. A time with no zone is UTC")


class NewReadings(BaseModel):
    """Temperatures, in any order."""

    model_config = ConfigDict(extra="forbid")

    readings: Annotated[list[NewReading], Field(min_length=1)]


class StoredReadings(BaseModel):
    """How many readings of the request are now in the store."""

    stored: int


@router.post("", status_code=202)
def post_temperatures(context: ContextDep, name: str, body: NewReadings) -> StoredReadings:
    """They count for the windows that end after the worker has taken them, which it does within a second.

    All are stored or none. A second reading of a thermometer for the same time is passed over.
    """
    snapshot, now = context.snapshot(name), time.time()
    posted: dict[tuple[str, float], float] = {}
    known = context.description(snapshot.description).thermometers
    for number, reading in enumerate(body.readings):
        place, utc = f"body.readings.{number}", as_seconds(reading.utc)
        if reading.thermometer not in known:
            remedy = suggest(reading.thermometer, known) if known else "Add it to the structure file."
            raise HTTPException(422, f"{place}.thermometer: there is no {reading.thermometer!a}. {remedy}")
        if utc is not None and not 0 <= utc <= max(now, snapshot.utc or 0.0) + DAY:
            raise HTTPException(422, f"{place}.utc: it is before 1970, or over a day ahead. Check the clock.")
        posted.setdefault((reading.thermometer, now if utc is None else utc), reading.celsius)
    with context.database.writing() as connection:
        readings.post(connection, name, [(*key, celsius) for key, celsius in posted.items()], now)
    return StoredReadings(stored=len(posted))
