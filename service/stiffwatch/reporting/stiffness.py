"""An estimate as JSON: for `replay --json`, and the core of the API's stiffness route."""

from typing import Any, Self

from pydantic import BaseModel, Field

from stiffwatch.monitoring.events.summary import Summary
from stiffwatch.monitoring.results import (
    ALARM_WORDS,
    HEALTH_WORDS,
    STATUS_WORDS,
    AlarmWord,
    Estimate,
    HealthWord,
    StatusWord,
)
from stiffwatch_ingest.notices import Notice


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
    def of(cls, estimate: Estimate, **more: Any) -> Self:
        elements = {
            name: vars(element)
            | {"alarm": ALARM_WORDS[element.alarm], "status": STATUS_WORDS[element.status]}
            for name, element in estimate.elements.items()
        }
        channels = {name: HEALTH_WORDS[health] for name, health in estimate.channels.items()}
        words = {"alarm": ALARM_WORDS[estimate.alarm], "elements": elements, "channels": channels}
        return cls.model_validate(vars(estimate) | words | more)


class Replayed(Stiffness):
    summary: Summary
    warnings: list[str]
    notices: list[Notice]
