"""An estimate as JSON: for `replay --json`, and the core of the API's stiffness route."""

from typing import Any, Self

from pydantic import BaseModel, Field

from stiffwatch.ambient.results import Change, MeasuredMode, Progress
from stiffwatch.monitoring.events.summary import Summary
from stiffwatch.monitoring.results import (
    ALARM_WORDS,
    EVIDENCE_WORDS,
    HEALTH_WORDS,
    STATUS_WORDS,
    AlarmWord,
    ElementEstimate,
    Estimate,
    EvidenceWord,
    HealthWord,
    StatusWord,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.text import printable


class ElementValue(BaseModel):
    """A stiffness ratio with its standard deviation."""

    ratio: float = Field(description="Stiffness now, over that of the baseline")
    sd: float = Field(description="Standard deviation of the ratio, model error included")
    status: StatusWord


class Element(ElementValue):
    """The latest estimate for an element, or for the structure as a whole."""

    alarm: AlarmWord
    last_learned: float | None = Field(description="The `time` at which it was last tracking")
    rests_on: EvidenceWord = Field(
        description="The model's `filter`, measured `spectra`, or `ambient` motion"
    )

    @classmethod
    def of(cls, estimate: ElementEstimate) -> Self:
        return cls.model_validate(_in_words(estimate))


class Group(Element):
    """The same for elements that the sensors cannot tell apart, taken together."""

    elements: list[str]


class Stiffness(BaseModel):
    """A structure after its latest sample."""

    structure: str
    samples: int = Field(description="Time steps taken in so far")
    time: float = Field(description="Seconds of samples since the first")
    f1_hz: float = Field(description="First natural frequency at these ratios")
    alarm: AlarmWord = Field(description="The highest")
    overall: Element = Field(description="The whole: r if every part has r times its stiffness")
    groups: dict[str, Group]
    elements: dict[str, Element]
    channels: dict[str, HealthWord]
    hold_reason: str | None = Field(description="Why nothing is being learned, while that is so")
    hold: str | None = Field(description="A code for `hold_reason`")
    recoveries: int = Field(description="Times that the filter has been reset after numerical trouble")
    changed: bool = Field(description="A lasting loss that scatter, shaking and weather do not explain")
    change: Change | None = Field(description="When it began, and the likeliest element")
    modes: list[MeasuredMode] = Field(description="As ambient motion last showed them")
    ambient: Progress

    @classmethod
    def of(cls, estimate: Estimate, **more: Any) -> Self:
        words = {
            "alarm": ALARM_WORDS[estimate.alarm],
            "changed": estimate.changed,
            "overall": _in_words(estimate.overall),
            "groups": {name: _in_words(group) for name, group in estimate.groups.items()},
            "elements": {name: _in_words(element) for name, element in estimate.elements.items()},
            "channels": {name: HEALTH_WORDS[health] for name, health in estimate.channels.items()},
        }
        return cls.model_validate(vars(estimate) | words | more)


def _in_words(part: ElementEstimate) -> dict[str, Any]:
    words = ALARM_WORDS[part.alarm], STATUS_WORDS[part.status], EVIDENCE_WORDS[part.rests_on]
    return vars(part) | dict(zip(("alarm", "status", "rests_on"), words, strict=True))


class AfterRun(BaseModel):
    """How the structure stood at the end of one run."""

    name: str
    f1_hz: float
    overall: Element

    @classmethod
    def of(cls, name: str, estimate: Estimate) -> Self:
        return cls(name=printable(name), f1_hz=estimate.f1_hz, overall=Element.of(estimate.overall))


class Replayed(Stiffness):
    """What `replay --json` prints."""

    runs: list[AfterRun]
    summary: Summary
    warnings: list[str]
    notices: list[Notice]
