"""The tables of a structure file that say when to alarm, what to record, and for how long."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from stiffwatch_ingest.settings import Positive, Section

Limit = Annotated[float, Field(gt=0, lt=1)]


class ElementLimits(Section):
    warning: Limit | None = None
    critical: Limit | None = None


class AlarmLimits(Section):
    warning: Limit = 0.85
    critical: Limit = 0.60
    silence: Annotated[float, Field(ge=1)] = 30.0  # s without a sample
    elements: dict[str, ElementLimits] = Field(default_factory=dict)

    def of(self, element: str) -> tuple[float, float]:
        """The warning limit and the critical one."""
        own = self.elements.get(element, ElementLimits())
        return own.warning or self.warning, own.critical or self.critical

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("", *self.elements):
            warning, critical = self.of(name)
            if critical > warning:
                whose = f" of {name!r}" if name else ""
                raise ValueError(f"critical ({critical}){whose} must not be above warning ({warning})")
        return self


class EventSettings(Section):
    ground_trigger: Positive = 0.03  # m/s² r.m.s.: about the usual 0.01 g peak of a strong-motion recorder
    response_trigger: Positive = 1.0  # m/s² r.m.s.: more than traffic gives
    before: Annotated[float, Field(ge=0, le=60)] = 10.0  # s
    after: Annotated[float, Field(ge=1, le=120)] = 10.0  # s of calm that end an event


class Retention(Section):
    history_days: Annotated[float, Field(gt=0, le=1e5)] = 90.0  # of samples, so that no clock can err
    event_megabytes: Positive = 1000.0
