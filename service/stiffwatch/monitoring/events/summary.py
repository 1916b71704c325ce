"""What an event or a replay did to a structure, as it is stored and served."""

from typing import Literal, get_args

from pydantic import BaseModel, Field

from stiffwatch.ambient.results import Change
from stiffwatch.monitoring.results import AlarmWord, HealthWord, StatusWord
from stiffwatch.ranges import rounded_range
from stiffwatch_ingest.notices import Notice

Priority = Literal["low", "medium", "unknown", "high", "urgent"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # ascending

STRONG_SHAKING = 1.0  # m/s² at the ground: from about here, structures are damaged
HARM = 0.9  # of the ratio before


class Value(BaseModel):
    """A stiffness ratio at one moment."""

    ratio: float
    sd: float
    status: StatusWord


class ElementChange(BaseModel):
    """What the shaking did to an element, or to the structure as a whole."""

    before: Value
    lowest: Value | None = Field(description="While it was tracking; null if it never was")
    after: Value
    alarm: AlarmWord = Field(description="At the end")
    alarm_before: AlarmWord = "none"
    highest_alarm: AlarmWord
    first_alarm_time: float | None
    drift: float | None = Field(default=None, description="The peak across it, over the structure's largest")


class GroupChange(ElementChange):
    """The same for elements that the sensors cannot tell apart, taken together."""

    elements: list[str]


class SpectralAcceleration(BaseModel):
    """The peak response of an oscillator to the ground motion."""

    period: float = Field(description="s")
    acceleration: float | None = Field(description="m/s², with 5 % damping")


class Drift(BaseModel):
    """A peak relative displacement."""

    place: str = Field(description="A sensor, against the ground; or two sensors")
    displacement: float | None = Field(description="m")
    ratio: float | None = Field(description="Over the height, where the model has one")


class SensorFault(BaseModel):
    """For how long a channel was left out, and why."""

    channel: str
    fault: HealthWord
    first_time: float
    seconds: float


class Summary(BaseModel):
    """What an event or a replay did. A peak is null if its sensors missed over a tenth of the motion."""

    priority: Priority = "low"
    finding: str = ""
    inspect_first: str | None = Field(default=None, description="The element or group that the finding names")
    further_loss: bool | None = Field(default=None, description="In this shaking; null if that is not known")
    notices: list[Notice] = Field(default_factory=list, description="Why the priority is at least `unknown`")
    change: Change | None = Field(
        default=None, description="Of a replay: a lasting loss that ambient motion shows"
    )
    ambient_baseline: bool = Field(default=False, description="Ratios are against ambient motion alone")
    seconds: float
    peak_ground_acceleration: float | None = Field(description="m/s²")
    peak_ground_velocity: float | None = Field(description="m/s")
    spectral_accelerations: list[SpectralAcceleration]
    peak_drifts: list[Drift]
    f1_hz_before: float
    f1_hz_lowest: float | None
    f1_hz_after: float
    overall: ElementChange | None = Field(default=None, description="Null if an earlier release stored it")
    groups: dict[str, GroupChange] = Field(default_factory=dict)
    elements: dict[str, ElementChange]
    sensor_faults: list[SensorFault]


def is_harmful(summary: Summary) -> bool:
    """Whether this shaking did harm, or may have. Its priority also counts the harm of earlier ones."""
    softened = (
        e.highest_alarm != "none" and (e.lowest or e.after).ratio < HARM * e.before.ratio
        for e in (*summary.elements.values(), *filter(None, [summary.overall]))
    )
    return any(softened) or (summary.peak_ground_acceleration or 0) >= STRONG_SHAKING


def describe(value: Value) -> str:
    low, high = rounded_range(value.ratio, value.sd)
    share = "an uncertain share" if value.status == "unknown" else f"{value.ratio:.0%}"
    return f"{share} of its stiffness left (95% range {100 * low:.0f}-{high:.0%})"
