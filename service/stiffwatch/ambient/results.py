"""What windows of ambient motion show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime


@dataclass(frozen=True)
class MeasuredMode:
    """A mode, as one window measured it."""

    frequency_hz: float
    frequency_sd: float  # Hz
    damping_ratio: float
    damping_sd: float
    shape: Mapping[str, float]  # by response channel, for those that worked; the largest is 1
    number: int | None = None  # among the baseline's modes, from 1
    expected_hz: float | None = None  # of the sound structure, at that temperature
    model_mode: int | None = None  # from 1


@dataclass(frozen=True)
class Change:
    """A lasting loss that scatter, shaking and weather do not explain."""

    began_utc: float | None  # None if the records have no dates
    began_time: float  # seconds of samples
    likeliest: str | None  # the element, if the sensors favour one

    def describe(self) -> str:
        when = f"{self.began_time:.0f} s"
        if self.began_utc is not None:
            when = f"{datetime.fromtimestamp(self.began_utc, UTC):%Y-%m-%d %H:%M} UTC"
        where = f", most likely in {self.likeliest}" if self.likeliest else ""
        return f"Ambient motion shows a lasting loss of stiffness since about {when}{where}."


@dataclass(frozen=True)
class Window:
    """The result of one window. Without a baseline, it has only modes."""

    sample: int  # from which its result counts
    utc: float | None  # of its end
    seconds: float  # of ambient motion in it
    modes: tuple[MeasuredMode, ...]
    temperatures: Mapping[str, float] = field(default_factory=dict)  # °C
    ratios: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # with the sd, by subject
    changed: bool = False


@dataclass(frozen=True)
class Progress:
    """How the watch on ambient motion is going."""

    windows: int = 0  # that have shown modes
    needed: int = 0  # more, before a baseline can be learned; 0 once there is one
    has_baseline: bool = False
    failures: int = 0  # the latest windows in a row that gave nothing
    code: str | None = None  # why the latest window gave nothing
    message: str | None = None
