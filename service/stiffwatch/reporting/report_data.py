"""All that a report or the dashboard shows of an event, a replay or an identification."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, Field

from stiffwatch.ambient.results import MeasuredMode
from stiffwatch.monitoring.events.summary import Summary
from stiffwatch.monitoring.status.description import Description
from stiffwatch.reporting.curves import Curves
from stiffwatch.reporting.trend import ReplayTrend
from stiffwatch_ingest.notices import Notice


class RecordFile(BaseModel):
    """A file that a result came from, with its checksum."""

    name: str
    sha256: str

    @classmethod
    def of(cls, path: Path) -> Self:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(name=path.name.encode(errors="replace").decode(), sha256=digest)


class ReportData(BaseModel):
    """A result with all that is needed to show it, away from the structure file."""

    kind: Literal["event", "replay", "identification"]
    description: Description
    summary: Summary
    curves: Curves | None = Field(description="Null once an event's waveforms have been deleted")
    utc: datetime | None = Field(default=None, description="When an event was triggered")
    origin: float = Field(default=0.0, description="The structure's `time` at which the curves' is 0")
    ended: bool = True
    simulated: bool = False
    records: list[RecordFile] = Field(default_factory=list)
    unlisted_records: int = Field(default=0, description="How many more there were")
    warnings: list[str] = Field(default_factory=list)
    notices: list[Notice] = Field(default_factory=list, description="The warnings, with their codes")
    iterations: dict[str, list[float]] = Field(default_factory=dict, description="Of an identification")
    trend: ReplayTrend | None = Field(default=None, description="Of a replay with ambient motion")
    modes: list[MeasuredMode] = Field(default_factory=list, description="As its last window showed them")

    @property
    def is_only_ambient(self) -> bool:
        """Whether the trend says all that the curves could."""
        return bool(self.trend and not self.trend.shakings and not self.trend.driven)
