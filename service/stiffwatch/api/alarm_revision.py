"""An alarm as JSON, for the routes and the webhooks alike."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from stiffwatch.api.context import as_datetime
from stiffwatch.monitoring.alarms.log import Alarm, AlarmKind, AlarmState, Severity


class AlarmRevision(BaseModel):
    """One revision of an alarm, as a webhook is sent it."""

    id: int
    revision: int = Field(description="Rises when it grows worse, is confirmed or recovers")
    structure: str
    kind: AlarmKind
    subject: str | None = Field(
        description="What it is about: an element, a group, `overall`, a channel, or the code of its cause"
    )
    element: str | None = Field(description="Of a stiffness or change alarm: an element, or `overall`")
    channel: str | None
    level: Severity
    state: AlarmState
    message: str
    lowest_ratio: float | None
    settled_ratio: float | None = Field(description="When the shaking had ended, or by ambient motion")
    began_utc: datetime | None = Field(description="Of a change alarm: about when the loss began")
    ambient_utc: datetime | None = Field(description="Of a stiffness alarm: when ambient motion showed it")
    raised_time: float
    raised_utc: datetime
    confirmed_utc: datetime | None
    ended_utc: datetime | None = Field(description="When its cause was gone, or another alarm took its place")

    @classmethod
    def of(cls, alarm_id: int, alarm: Alarm, **more: object) -> Self:
        dates = {name: as_datetime(value) for name, value in vars(alarm).items() if name.endswith("_utc")}
        subjects = {
            "subject": alarm.group or alarm.subject or None,
            "element": alarm.subject if alarm.kind in ("stiffness", "change") else None,
            "channel": alarm.subject if alarm.kind == "sensor" else None,
        }
        return cls.model_validate(vars(alarm) | dates | subjects | {"id": alarm_id} | more)
