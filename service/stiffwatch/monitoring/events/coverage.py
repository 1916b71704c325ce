"""Whether all the strong motion of an event was followed. A verdict on the rest cannot be `low`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import inlined
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.constants import Record
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.notices import Notice

STRONG_GROUND = 0.3  # m/s² r.m.s., with peaks of about 0.1 g
VIOLENT_GROUND = 0.5  # no record should end in this, however steady
GRACE_PERIODS, LEAST_GRACE_SECONDS = 7.0, 1.0  # longer than the filter takes to start
QUIET_GROUND, STILL_STRUCTURE = 20.0, 3.0  # beyond these ratios, the response and the ground are unrelated
STEADY_SECONDS, GROWING = 4.0, 1.4  # shaking grows if it is this many times its mean over those seconds
NOTABLE = 0.3  # of strong motion

CAUSES = (
    ("no_input", "no working channel measured the ground motion or force"),
    ("no_response", "no response channel was working"),
    ("gaps", "too many samples were missing"),
    ("quiet_ground", "the structure shook hard while the ground channels were quiet"),
    ("still_structure", "the ground shook hard while the response channels were quiet"),
    ("no_model", "with no model that fits, only the ambient motion afterwards can show the stiffness"),
)
_NO_INPUT, _NO_RESPONSE, _GAPS, _QUIET_GROUND, _STILL_STRUCTURE, _NO_MODEL = range(len(CAUSES))

SETTINGS = [(name, "f8") for name in ("strong_response", "grace", "steady_rate")]
STATE = [
    ("level", "f8"),  # 1 for strong motion; it stays as it was while no channel works
    ("ground", "f8"),
    ("peak", "f8"),  # of the level, in this run
    ("mean", "f8"),
    ("tracking", "i8"),
    ("behind", "f8"),  # samples of strong motion that went untracked, less those that were tracked since
    ("too_long", "i8"),
    ("cut_short", "i8"),
]


class Coverage:
    """Counts the strong motion that went untracked, by cause, and sees if a run ends while it shakes."""

    def __init__(self, structure: Structure, f1_hz: float) -> None:
        self._rate = rate = structure.sample_rate
        self.record = np.zeros(1, np.dtype(SETTINGS + STATE, align=True))
        self.record["strong_response"] = structure.events.response_trigger
        self.record["grace"] = rate * max(GRACE_PERIODS / f1_hz, LEAST_GRACE_SECONDS)
        self.record["steady_rate"] = 1 / max(STEADY_SECONDS * rate, 1)
        self.untracked = np.zeros(len(CAUSES), np.int64)

    def begin(self) -> None:
        self.untracked[:] = self.state()["coverage"][:] = 0

    def end_run(self) -> None:
        self.record["cut_short"] |= self.is_shaking()
        self.record["level"] = self.record["ground"] = self.record["peak"] = self.record["mean"] = 0

    def is_shaking(self) -> bool:
        """Steady and moderate motion that is being tracked, as in a white-noise run, may just end."""
        now = self.record[0]
        at_its_height = now["level"] > max(now["peak"] / 2, NOTABLE)
        unsettled = now["level"] > GROWING * now["mean"] or not now["tracking"]
        return bool(now["ground"] > VIOLENT_GROUND or (at_its_height and unsettled))

    def notices(self) -> list[Notice]:
        notices = []
        if self.record["too_long"][0]:
            code, cause = CAUSES[int(self.untracked.argmax())]
            seconds = self.untracked.sum() / self._rate
            notices.append(Notice(code, f"For {seconds:.0f} s strong motion went untracked: {cause}."))
        if self.record["cut_short"][0]:
            notices.append(Notice("cut_short", "The samples stop while it still shakes."))
        return notices

    def state(self) -> dict[str, NDArray[Any]]:
        return {"coverage": self.record[[name for name, _ in STATE]], "untracked": self.untracked}


@inlined
def follow_coverage(
    now: Record, untracked: NDArray[np.int64], ground: float, response: float, hold: int
) -> None:
    """`ground` and `response` are r.m.s. values, or NaN."""
    if not (math.isnan(ground) and math.isnan(response)):
        now.ground = 0.0 if math.isnan(ground) else ground
        now.level = max(
            now.ground / STRONG_GROUND, 0.0 if math.isnan(response) else response / now.strong_response
        )
    now.peak = max(now.peak, now.level)
    now.mean += now.steady_rate * (now.level - now.mean)
    cause = _cause(ground, response, hold)
    now.tracking = cause < 0
    if cause < 0 or now.level < 1:
        now.behind = max(now.behind - (3 if cause < 0 else 0.1), 0.0)
    else:
        untracked[cause] += 1
        now.behind += 1
        now.too_long |= now.behind > now.grace


@inlined
def _cause(ground: float, response: float, hold: int) -> int:
    """Or -1. A hold that only the model calls for is none, since the spectra still follow the motion."""
    if hold == Hold.NONE.value:
        return -1
    if math.isnan(ground) and math.isnan(response):
        return _GAPS
    if hold == Hold.NO_MODEL.value:
        return _NO_MODEL
    if hold == Hold.NO_INPUT.value:
        return _NO_INPUT
    if hold == Hold.NO_RESPONSE.value:
        return _NO_RESPONSE
    if hold in (Hold.GAP.value, Hold.STARTING.value):
        return _GAPS
    if not response < QUIET_GROUND * ground:
        return _QUIET_GROUND
    return _STILL_STRUCTURE if ground > STILL_STRUCTURE * response else -1
