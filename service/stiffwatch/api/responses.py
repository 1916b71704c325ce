"""The bodies of the API's responses, and of `replay --json`."""

from datetime import UTC, datetime
from enum import IntEnum
from typing import Literal, Self, cast

from pydantic import BaseModel, Field

from stiffwatch.monitoring.board import Posting
from stiffwatch.monitoring.results import AlarmLevel, Estimate, Status
from stiffwatch.storage.store import Alarm, HistoryRow

AlarmWord = Literal["none", "warning", "critical"]
StatusWord = Literal["unknown", "holding", "tracking"]
HealthWord = Literal["ok", "missing", "stuck", "clipped", "spiking", "offset_jump", "disagreeing"]


def _word(member: IntEnum) -> str:
    return member.name.lower()


def _moment(utc: float | None) -> datetime | None:
    return None if utc is None else datetime.fromtimestamp(utc, UTC)


class ElementValue(BaseModel):
    ratio: float = Field(description="Stiffness now, over that of the baseline")
    sd: float = Field(description="Standard deviation of the ratio, model error included")
    status: StatusWord


class Element(ElementValue):
    alarm: AlarmWord
    last_learned: float | None = Field(description="The `time` at which it was last tracking")


class Stiffness(BaseModel):
    structure: str
    samples: int = Field(description="Time steps taken in so far")
    time: float = Field(description="Seconds of samples since the first")
    f1_hz: float = Field(description="First natural frequency at these ratios")
    alarm: AlarmWord
    elements: dict[str, Element]
    channels: dict[str, HealthWord]
    hold_reason: str | None = Field(description="Why nothing is being learned, while that is so")
    recoveries: int = Field(description="Times that the filter has been reset after numerical trouble")

    @classmethod
    def of(cls, estimate: Estimate, **more: object) -> Self:
        elements = {
            name: vars(element) | {"alarm": _word(element.alarm), "status": _word(element.status)}
            for name, element in estimate.elements.items()
        }
        channels = {name: _word(health) for name, health in estimate.channels.items()}
        words = {"alarm": _word(estimate.alarm), "elements": elements, "channels": channels}
        return cls.model_validate(vars(estimate) | words | more)


class LiveStiffness(Stiffness):
    utc: datetime | None = Field(description="When the latest sample was taken")
    simulated: bool = Field(description="Whether the latest sample came from the simulator")

    @classmethod
    def of_posting(cls, posting: Posting) -> Self:
        return cls.of(posting.estimate, utc=_moment(posting.utc), simulated=posting.simulated)


class StructureSummary(BaseModel):
    name: str
    samples: int
    utc: datetime | None
    simulated: bool
    f1_hz: float
    alarm: AlarmWord
    weakest_element: str
    weakest_ratio: float

    @classmethod
    def of(cls, posting: Posting) -> Self:
        estimate = posting.estimate
        weakest = min(estimate.elements, key=lambda name: estimate.elements[name].ratio)
        return cls(
            name=estimate.structure,
            samples=estimate.samples,
            utc=_moment(posting.utc),
            simulated=posting.simulated,
            f1_hz=estimate.f1_hz,
            alarm=cast(AlarmWord, _word(estimate.alarm)),
            weakest_element=weakest,
            weakest_ratio=estimate.elements[weakest].ratio,
        )


class StructureList(BaseModel):
    structures: list[StructureSummary]


class HistoryPoint(BaseModel):
    time: float
    utc: datetime
    f1_hz: float
    alarm: AlarmWord
    elements: dict[str, ElementValue]

    @classmethod
    def of(cls, row: HistoryRow) -> Self:
        elements = {
            name: {"ratio": ratio, "sd": sd, "status": _word(Status(status))}
            for name, (ratio, sd, status) in row.elements.items()
        }
        words = {"utc": _moment(row.utc), "alarm": _word(AlarmLevel(row.alarm)), "elements": elements}
        return cls.model_validate(vars(row) | words)


class StructureHistory(BaseModel):
    structure: str
    points: list[HistoryPoint]


class AlarmRecord(BaseModel):
    id: int
    structure: str
    element: str
    level: AlarmWord = Field(description="The highest that it has reached")
    lowest_ratio: float
    raised_time: float
    raised_utc: datetime
    cleared_utc: datetime | None = Field(description="Null while the alarm stands")

    @classmethod
    def of(cls, alarm: Alarm) -> Self:
        moments = {"raised_utc": _moment(alarm.raised_utc), "cleared_utc": _moment(alarm.cleared_utc)}
        return cls.model_validate(vars(alarm) | moments | {"level": _word(AlarmLevel(alarm.level))})


class AlarmList(BaseModel):
    alarms: list[AlarmRecord]


class Probe(BaseModel):
    status: str


class Problem(BaseModel):
    detail: str
