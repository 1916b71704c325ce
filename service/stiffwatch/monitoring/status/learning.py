"""How far a served structure has come with learning its own baseline."""

from dataclasses import dataclass
from typing import Literal

LearningState = Literal["collecting", "fitting", "waiting", "failed", "learned", "calibrated"]
WaitCode = Literal["alarm", "loss", "softened", "strong_shaking", "stiffness_fell"]


@dataclass(frozen=True)
class Learning:
    """It changes only at the end of a window, or with a new baseline."""

    state: LearningState = "collecting"
    code: WaitCode | None = None  # why it waits
    reason: str | None = None  # why it waits, or has failed
    until_utc: float | None = None  # when it will stop waiting, if that needs no operator
