"""The tables of a structure file that say when to alarm, what to record, and for how long."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, model_validator

from stiffwatch_ingest.settings import Positive, Section

Limit = Annotated[float, Field(gt=0, lt=1)]


class ElementLimits(Section):
    """Limits that replace the structure's own."""

    warning: Limit | None = None
    critical: Limit | None = None


class AlarmLimits(Section):
    """The `[alarms]` table."""

    warning: Limit = 0.85
    critical: Limit = 0.60
    silence: Annotated[float, Field(ge=1)] = 30.0  # s without a sample
    overall: ElementLimits = ElementLimits()
    soil: ElementLimits = ElementLimits()  # for abutments and foundations
    elements: dict[str, ElementLimits] = Field(default_factory=dict)

    def of(self, element: str) -> tuple[float, float]:
        """The warning limit and the critical one."""
        return self._completed(self.elements.get(element, ElementLimits()))

    def of_overall(self) -> tuple[float, float]:
        return self._completed(self.overall)

    def with_soil(self, springs: Iterable[str]) -> Self:
        """The limits of `soil` for these elements, where they have none of their own."""
        elements = dict(self.elements)
        for name in springs:
            own = elements.get(name, ElementLimits())
            elements[name] = self.soil.model_copy(update=own.model_dump(exclude_none=True))
        return self.model_copy(update={"elements": elements})

    def _completed(self, own: ElementLimits) -> tuple[float, float]:
        return own.warning or self.warning, own.critical or self.critical

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables = {"": ElementLimits(), " of `overall`": self.overall, " of `soil`": self.soil}
        for whose, own in (tables | {f" of {name!r}": own for name, own in self.elements.items()}).items():
            warning, critical = self._completed(own)
            if critical > warning:
                raise ValueError(f"critical ({critical}){whose} must not be above warning ({warning})")
        return self


class EventSettings(Section):
    """The `[events]` table."""

    ground_trigger: Positive = 0.03  # m/s² r.m.s.: about the usual 0.01 g peak of a strong-motion recorder
    response_trigger: Positive = 1.0  # m/s² r.m.s.: more than traffic gives
    before: Annotated[float, Field(ge=0, le=60)] = 10.0  # s
    after: Annotated[float, Field(ge=1, le=120)] = 10.0  # s of calm that end an event


class Retention(Section):
    """The `[retention]` table."""

    history_days: Annotated[float, Field(gt=0, le=1e5)] = 90.0  # of samples, so that no clock can err
    event_megabytes: Positive = 1000.0
