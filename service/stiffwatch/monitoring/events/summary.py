"""What an event or a replay did to a structure, and how soon it should be inspected."""

from typing import Literal, get_args

from pydantic import BaseModel, Field

from stiffwatch.monitoring.results import AlarmWord, HealthWord, StatusWord
from stiffwatch.ranges import half_width, ratio_range

Priority = Literal["low", "medium", "unknown", "high", "urgent"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # ascending

STRONG_SHAKING = 1.0  # m/s² at the ground: from about here, structures are damaged
HARM = 0.9  # of the ratio before


class Value(BaseModel):
    ratio: float
    sd: float
    status: StatusWord


class ElementChange(BaseModel):
    before: Value
    lowest: Value | None = Field(description="While it was tracking; null if it never was")
    after: Value
    alarm: AlarmWord = Field(description="At the end")
    highest_alarm: AlarmWord
    first_alarm_time: float | None


class SpectralAcceleration(BaseModel):
    period: float = Field(description="s")
    acceleration: float | None = Field(description="m/s², with 5 % damping")


class Drift(BaseModel):
    place: str = Field(description="A sensor, against the ground; or two sensors")
    displacement: float | None = Field(description="m")
    ratio: float | None = Field(description="Over the height, where the model has one")


class SensorFault(BaseModel):
    channel: str
    fault: HealthWord
    first_time: float
    seconds: float


class Summary(BaseModel):
    """A peak is null if its sensors were out for more than a tenth of the time."""

    priority: Priority = "low"
    finding: str = ""
    seconds: float
    peak_ground_acceleration: float | None = Field(description="m/s²")
    peak_ground_velocity: float | None = Field(description="m/s")
    spectral_accelerations: list[SpectralAcceleration]
    peak_drifts: list[Drift]
    f1_hz_before: float
    f1_hz_lowest: float | None
    f1_hz_after: float
    elements: dict[str, ElementChange]
    sensor_faults: list[SensorFault]


def judge(summary: Summary) -> tuple[Priority, str]:
    """The inspection priority, and the finding in a sentence. No finding calls a structure safe."""
    elements = summary.elements
    if alarmed := [name for name, element in elements.items() if element.alarm != "none"]:
        worst = min(
            alarmed, key=lambda name: (elements[name].alarm != "critical", elements[name].after.ratio)
        )
        return (
            "urgent" if elements[worst].alarm == "critical" else "high",
            f"Inspect {worst} first: it has {describe(elements[worst].after)}.{_others(worst, elements)}",
        )
    lowest = {name: e.lowest or e.after for name, e in elements.items() if e.highest_alarm != "none"}
    if lowest:
        worst = min(lowest, key=lambda name: (elements[name].highest_alarm != "critical", lowest[name].ratio))
        return (
            "high" if elements[worst].highest_alarm == "critical" else "medium",
            f"Inspect {worst} first: it passed its {elements[worst].highest_alarm} limit in the shaking, "
            f"and ended with {describe(elements[worst].after)}.",
        )
    unknown = [name for name, e in elements.items() if e.lowest is None or e.after.status == "unknown"]
    peak = summary.peak_ground_acceleration
    if unknown and peak is not None and peak < STRONG_SHAKING:
        return (
            "low",
            f"The shaking was light, and did not show the stiffness of {_listed(unknown, elements)}.",
        )
    if unknown:
        return (
            "unknown",
            f"The stiffness of {_listed(unknown, elements)} could not be determined: inspect as usual.",
        )
    weakest = min(elements, key=lambda name: elements[name].after.ratio)
    return (
        "low",
        f"No element raised an alarm. {weakest} is lowest, with {describe(elements[weakest].after)}.",
    )


def is_harmful(summary: Summary) -> bool:
    """Whether this shaking did harm, or may have. Its priority also counts the harm of earlier ones."""
    softened = (
        e.highest_alarm != "none" and (e.lowest or e.after).ratio < HARM * e.before.ratio
        for e in summary.elements.values()
    )
    return any(softened) or (summary.peak_ground_acceleration or 0) >= STRONG_SHAKING


def describe(value: Value) -> str:
    low, high = ratio_range(value.ratio, value.sd)
    share = "an uncertain share" if value.status == "unknown" else f"{value.ratio:.0%}"
    return f"{share} of its stiffness left (95% range {100 * low:.0f}-{high:.0%})"


def _others(worst: str, elements: dict[str, ElementChange]) -> str:
    """Where ranges overlap, the data do not say which element is weakest, so the finding must not either."""
    first = elements[worst].after
    as_weak: list[str] = []
    alarmed: list[str] = []
    eased: list[str] = []
    for name, element in sorted(elements.items(), key=lambda item: item[1].after.ratio):
        if name != worst and element.alarm != "none":
            overlaps = element.after.ratio - first.ratio < half_width(element.after.sd + first.sd)
            (as_weak if overlaps else alarmed).append(name)
        elif name != worst and element.highest_alarm == "critical":
            eased.append(name)
    groups = {"May be as weak": as_weak, "Also in alarm": alarmed, "Critical in the shaking": eased}
    return "".join(f" {label}: {_listed(names, elements)}." for label, names in groups.items() if names)


def _listed(names: list[str], elements: dict[str, ElementChange]) -> str:
    if len(names) == len(elements) > 1:
        return "its elements"
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
