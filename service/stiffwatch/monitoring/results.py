"""What a monitor reports: the latest estimate, and the history of every sample."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.results import Change, MeasuredMode, Progress
from stiffwatch.estimation.adaptive_state import Status as Status
from stiffwatch.estimation.measurement import Evidence as Evidence
from stiffwatch_ingest.block import Floats

Codes = NDArray[np.int8]

AlarmWord = Literal["none", "warning", "critical"]
StatusWord = Literal["unknown", "holding", "tracking"]
HealthWord = Literal["ok", "missing", "stuck", "clipped", "spiking", "offset_jump", "disagreeing"]
EvidenceWord = Literal["none", "filter", "spectra", "ambient"]
# The same in the order of their codes.
ALARM_WORDS: tuple[AlarmWord, ...] = get_args(AlarmWord)
STATUS_WORDS: tuple[StatusWord, ...] = get_args(StatusWord)
HEALTH_WORDS: tuple[HealthWord, ...] = get_args(HealthWord)
EVIDENCE_WORDS: tuple[EvidenceWord, ...] = get_args(EvidenceWord)


class AlarmLevel(IntEnum):
    """Which limit a ratio is under."""

    NONE = 0
    WARNING = 1
    CRITICAL = 2


class Health(IntEnum):
    """The state of a channel. In any but `OK` it is left out."""

    OK = 0
    MISSING = 1
    STUCK = 2
    CLIPPED = 3
    SPIKING = 4
    OFFSET_JUMP = 5
    DISAGREEING = 6


@dataclass(frozen=True)
class ElementEstimate:
    """The stiffness of an element, or of the structure as a whole, over that of its baseline."""

    ratio: float
    sd: float
    alarm: AlarmLevel
    status: Status
    last_learned: float | None  # the time at which it was last tracking
    rests_on: Evidence = Evidence.FILTER


@dataclass(frozen=True)
class GroupEstimate(ElementEstimate):
    """The same for elements that the sensors cannot tell apart, taken together."""

    elements: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """The state of a structure after its latest sample. Times are seconds of samples since the first."""

    structure: str
    samples: int
    time: float
    f1_hz: float
    alarm: AlarmLevel  # the highest
    elements: Mapping[str, ElementEstimate]
    channels: Mapping[str, Health]
    hold_reason: str | None  # why nothing is being learned, while that is so
    recoveries: int  # times that the filter has been reset after numerical trouble
    # The defaults are for what an earlier release stored.
    overall: ElementEstimate = ElementEstimate(1.0, 0.5, AlarmLevel.NONE, Status.UNKNOWN, None, Evidence.NONE)
    groups: Mapping[str, GroupEstimate] = field(default_factory=dict)
    hold: str | None = None  # a code for `hold_reason`
    modes: tuple[MeasuredMode, ...] = ()  # as ambient motion last showed them
    change: Change | None = None
    ambient: Progress = field(default_factory=Progress)

    @property
    def changed(self) -> bool:
        """Whether a lasting loss has been measured that scatter, shaking and weather do not explain."""
        return self.change is not None

    @property
    def subjects(self) -> list[ElementEstimate]:
        """The elements, `overall` and the groups."""
        return [*self.elements.values(), self.overall, *self.groups.values()]


@dataclass(frozen=True)
class History:
    """A row for each sample. Columns follow the order of the elements or channels in the structure."""

    time: Floats  # seconds since the first sample
    f1_hz: Floats
    # A column for each subject: the elements, then `overall`, then the groups.
    subject_ratio: Floats
    subject_sd: Floats
    subject_alarms: Codes  # `AlarmLevel`
    subject_status: Codes  # `Status`
    health: Codes  # samples × channels, `Health`
    measured: Floats  # samples × response channels, m/s², in the filter's band; NaN where left out
    predicted: Floats  # the same, as the filter predicted them
    screened: Floats  # samples × channels: as they came, with NaN for any that a fault has spoilt
    hold: Codes  # `Hold`
    intensity: Floats  # samples × the monitor's `intensity.measures`, SI; NaN while a channel is missing
    shaking: Floats  # the highest r.m.s. of the ground and of a response, or NaN; and the highest drift ratio
    elements: int  # how many

    def __len__(self) -> int:
        return len(self.time)

    @property
    def ratio(self) -> Floats:
        return self.subject_ratio[:, : self.elements]

    @property
    def sd(self) -> Floats:
        return self.subject_sd[:, : self.elements]

    @property
    def alarms(self) -> Codes:
        return self.subject_alarms[:, : self.elements]

    @property
    def status(self) -> Codes:
        return self.subject_status[:, : self.elements]

    @property
    def overall(self) -> Floats:
        return self.subject_ratio[:, self.elements]

    @property
    def overall_sd(self) -> Floats:
        return self.subject_sd[:, self.elements]

    @property
    def overall_alarm(self) -> Codes:
        return self.subject_alarms[:, self.elements]

    @property
    def overall_status(self) -> Codes:
        return self.subject_status[:, self.elements]

    @property
    def alarm(self) -> Codes:
        """The highest alarm at each sample."""
        return np.asarray(self.subject_alarms.max(axis=1))

    def arrays(self) -> list[NDArray[Any]]:
        """Every field but the last."""
        return list(vars(self).values())[:-1]

    @classmethod
    def of(cls, arrays: Iterable[NDArray[Any]], elements: int) -> Self:
        fields: list[Any] = [*arrays, elements]
        return cls(*fields)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls.of(
            map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)), parts[0].elements
        )
