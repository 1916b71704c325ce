"""The routes for alarms."""

import time
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from stiffwatch.api.alarm_revision import AlarmRevision
from stiffwatch.api.context import ContextDep, Cursor, Id, Limit, StructureFilter, as_datetime, problems
from stiffwatch.monitoring.alarms.log import AlarmKind, AlarmState
from stiffwatch.storage import alarms
from stiffwatch.storage.alarms import StoredAlarm

router = APIRouter(prefix="/api/v1/alarms", tags=["alarms"])


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("say who you are")
    return text.strip()


class Signature(BaseModel):
    """Who acts, and why."""

    model_config = ConfigDict(extra="forbid")

    by: Annotated[
        str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]*$"), AfterValidator(_not_blank)
    ]
    note: str = Field(default="", max_length=2000, pattern=r"^[^\x00]*$")


class NewAcknowledgement(Signature):
    """Says that an operator has seen an alarm."""

    revision: int | None = Field(
        default=None, ge=1, description="The one that was seen. By default, the latest"
    )


class AcknowledgementRecord(BaseModel):
    """Who has seen which revision of an alarm, and when."""

    by: str
    note: str
    utc: datetime
    revision: int


class AlarmRecord(AlarmRevision):
    """An alarm, with what operators have done about it."""

    active: bool = Field(description="Its cause stands, or it was confirmed and is not acknowledged")
    acknowledged: bool = Field(description="In its present revision")
    acknowledgements: list[AcknowledgementRecord]

    @classmethod
    def of_stored(cls, stored: StoredAlarm) -> Self:
        seen = [vars(each) | {"utc": as_datetime(each.utc)} for each in stored.acknowledgements]
        return cls.of(
            stored.id,
            stored.alarm,
            active=stored.active,
            acknowledged=stored.acknowledged,
            acknowledgements=seen,
        )


class AlarmList(BaseModel):
    """A page of alarms."""

    alarms: list[AlarmRecord]
    next: int | None

    @classmethod
    def of(cls, found: list[StoredAlarm], limit: int) -> Self:
        page = [AlarmRecord.of_stored(stored) for stored in found[:limit]]
        return cls(alarms=page, next=page[-1].id if len(found) > limit else None)


@router.get("")
def list_alarms(
    context: ContextDep,
    structure: StructureFilter = None,
    kind: AlarmKind | None = None,
    state: AlarmState | None = None,
    active: bool | None = None,
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> AlarmList:
    """The newest first."""
    with context.database.reading() as connection:
        found = alarms.newest(
            connection, limit + 1, cursor, active, structure=structure, kind=kind, state=state
        )
    return AlarmList.of(found, limit)


@router.get("/{alarm_id}", responses=problems(404))
def get_alarm(context: ContextDep, alarm_id: Id) -> AlarmRecord:
    with context.database.reading() as connection:
        for stored in alarms.newest(connection, id=alarm_id):
            return AlarmRecord.of_stored(stored)
    raise HTTPException(404, f"There is no alarm {alarm_id}.")


@router.post("/{alarm_id}/acknowledge", responses=problems(404))
def acknowledge_alarm(context: ContextDep, alarm_id: Id, body: NewAcknowledgement) -> AlarmRecord:
    """An alarm that then grows worse, or is confirmed, needs acknowledging again."""
    latest = get_alarm(context, alarm_id).revision
    seen = alarms.StoredAcknowledgement(body.by, body.note, time.time(), min(body.revision or latest, latest))
    with context.database.writing() as connection:
        alarms.acknowledge(connection, alarm_id, seen)
    return get_alarm(context, alarm_id)
