"""What a monitor reports: the latest estimate, and the history of every sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from stiffwatch.estimation.adaptive_state import Status as Status
from stiffwatch_ingest.block import Floats

Codes = NDArray[np.int8]

AlarmWord = Literal["none", "warning", "critical"]
StatusWord = Literal["unknown", "holding", "tracking"]
HealthWord = Literal["ok", "missing", "stuck", "clipped", "spiking", "offset_jump", "disagreeing"]
# The same in the order of their codes.
ALARM_WORDS: tuple[AlarmWord, ...] = get_args(AlarmWord)
STATUS_WORDS: tuple[StatusWord, ...] = get_args(StatusWord)
HEALTH_WORDS: tuple[HealthWord, ...] = get_args(HealthWord)


class AlarmLevel(IntEnum):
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
    ratio: float
    sd: float
    alarm: AlarmLevel
    status: Status
    last_learned: float | None  # the time at which it was last tracking


@dataclass(frozen=True)
class Estimate:
    """The state of a structure after its latest sample. Times are seconds of samples since the first."""

    structure: str
    samples: int
    time: float
    f1_hz: float
    alarm: AlarmLevel
    elements: Mapping[str, ElementEstimate]
    channels: Mapping[str, Health]
    hold_reason: str | None  # why nothing is being learned, while that is so
    recoveries: int  # times that the filter has been reset after numerical trouble


@dataclass(frozen=True)
class History:
    """A row for each sample. Columns follow the order of the elements or channels in the structure."""

    time: Floats  # seconds since the first sample
    f1_hz: Floats
    ratio: Floats  # samples × elements
    sd: Floats
    alarms: Codes  # samples × elements, `AlarmLevel`
    status: Codes  # samples × elements, `Status`
    health: Codes  # samples × channels, `Health`
    measured: Floats  # samples × response channels, m/s², in the filter's band; NaN where left out
    predicted: Floats  # the same, as the filter predicted them
    screened: Floats  # samples × channels: as they came, with NaN for any that a fault has spoilt

    def __len__(self) -> int:
        return len(self.time)

    @property
    def alarm(self) -> Codes:
        """The highest alarm at each sample."""
        return np.asarray(self.alarms.max(axis=1))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
