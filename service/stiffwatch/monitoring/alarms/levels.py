"""The rule that turns estimates into alarm levels (docs/alarms.md)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.compiling import holds_gil, inlined
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.estimation.kernel import Rows
from stiffwatch.estimation.subjects import Subjects
from stiffwatch.model.baseline import ROUGH_MISFIT
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.softening import (
    HEALING_SECONDS,
    STATE,
    allowance,
    follow_overall,
    follow_shaking,
    learn,
    new_softening,
)
from stiffwatch.monitoring.intensity import DRIFT, RESPONSE
from stiffwatch.monitoring.results import Codes
from stiffwatch_ingest.block import Floats

MARGIN = 1.0  # standard deviations by which the ratio must be under the limit
SURE_OF_LOSS = 3.0  # standard deviations by which it must be under 1
WIDEST = 0.4  # a log ratio that is less sure than this means nothing, however low
PERSISTENCE_SECONDS = 0.3  # long enough for a loss to move from a neighbour to its own element
HYSTERESIS = 0.025  # an alarm stands until the ratio is this share above its limit
CONFIRMING = 0.9  # with a rough model, `overall` must be under this for any part to raise an alarm
UNEVEN = 2.0  # an element may soften this many times as much as the least softened one

LIMIT = np.dtype(
    [
        ("ratio", "f8"),
        ("group", "i8"),  # the subject whose alarm an element shares, or 0
        ("allowance", "f8"),  # for softening, when its alarm was raised
    ],
    align=True,
)


def level_of(ratio: float, sd: float, limits: tuple[float, float]) -> int:
    """Of a single value, with no persistence, hysteresis or softening."""
    return sum(_is_under(ratio, sd, limit) for limit in limits)


def limits_of(structure: Structure, subjects: Subjects) -> list[tuple[float, float]]:
    """Each subject's warning and critical limit. A group has the lowest of its elements'."""
    limits = structure.limits
    groups = [np.min([limits.of(name) for name in members], axis=0) for members in subjects.groups.values()]
    return [
        *map(limits.of, subjects.elements),
        limits.of_overall(),
        *((float(w), float(c)) for w, c in groups),
    ]


class AlarmRule:
    """Gives each subject's alarm level at each sample, allowing for the softening that shaking explains."""

    def __init__(self, structure: Structure, subjects: Subjects) -> None:
        self._whole = subjects.whole
        baseline = structure.baseline  # a model that no shaking has tried may be rough too
        self._rough = bool(baseline and (baseline.misfit > ROUGH_MISFIT or not baseline.from_shaking))
        self._limits = np.zeros((len(subjects.names), 2), LIMIT)
        self._limits["ratio"] = limits_of(structure, subjects)
        for column, members in enumerate(subjects.groups.values(), subjects.whole + 1):
            self._limits["group"][[subjects.elements.index(name) for name in members]] = column
        self._persistence = math.ceil(PERSISTENCE_SECONDS * structure.sample_rate)
        # For each subject and limit: samples under it, which stay at the persistence while it is raised.
        self._counts = np.zeros(self._limits.shape, np.int64)
        self._softening = new_softening(structure)

    def process(self, rows: Rows, shaking: Floats, starts_run: bool = False) -> Codes:
        """`shaking` is as in `History`."""
        levels = np.empty(rows.ratio.shape, np.int8)
        settings = self._whole, self._rough, self._persistence, self._limits, self._counts, self._softening
        find_levels(rows.ratio, rows.sd, rows.status, shaking, starts_run, *settings, levels)
        return levels

    @property
    def lasting_softening(self) -> float:
        """Of log stiffness: what the shaking so far may have left in a sound structure."""
        return float(self._softening["lasting"][0])

    def heal(self, seconds: float) -> None:
        """So long has passed without samples."""
        self._softening["lasting"] *= math.exp(-seconds / HEALING_SECONDS)

    def note_window(self, changed: bool) -> None:
        """Ambient motion has measured the stiffness at rest."""
        self._softening["passing"], self._softening["changed"] = 0.0, changed

    def settle(self, latest: Rows) -> Codes:
        """The levels if the latest estimate persisted, for when no more samples follow it."""
        rows = Rows._make(column.repeat(self._persistence, axis=0) for column in latest)
        return np.asarray(self.process(rows, np.zeros((self._persistence, 3)))[-1])

    def assume(self, levels: Sequence[int], first: int = 0) -> None:
        """For the subjects from this one on."""
        self._counts[first:] = self._persistence * np.greater.outer(levels, [0, 1])

    def state(self) -> dict[str, NDArray[Any]]:
        softening = self._softening[[name for name, _ in STATE]]
        return {"counts": self._counts, "allowances": self._limits["allowance"], "softening": softening}


@holds_gil
def find_levels(
    ratio: Floats,
    sd: Floats,
    status: Codes,
    shaking: Floats,
    starts_run: bool,
    whole: int,
    rough: bool,
    persistence: int,
    limits: Records,
    counts: NDArray[np.int64],
    softenings: Records,
    levels: Codes,
) -> None:
    softening = softenings[0]
    if starts_run:
        learn(softening)
        softening.passing *= softening.awaits
    for k in range(len(ratio)):
        amplitude, stiffest, alarmed = shaking[k, RESPONSE], 0.0, False
        follow_shaking(softening, 0.0 if math.isnan(amplitude) else amplitude, shaking[k, DRIFT])
        for e in range(whole):
            stiffest = max(stiffest, ratio[k, e] - sd[k, e])
        for s in range(len(limits) - 1, -1, -1):  # the groups first
            # Softening reaches every element. If one is surely as stiff as ever, the others are damaged.
            most = math.inf if s == whole or rough else UNEVEN * max(1 - stiffest, 0.0)
            levels[k, s] = 0
            for level in range(2):
                limit, raised = limits[s, level], counts[s, level] >= persistence
                under = _stays_or_goes_under(ratio[k, s], sd[k, s], limit, raised, softening, level > 0, most)
                if under and rough and s != whole and not softening.changed:
                    under = ratio[k, whole] < CONFIRMING * math.exp(HYSTERESIS * raised - limit.allowance)
                if limit.group and counts[limit.group, level]:
                    under |= ratio[k, s] - 2 * sd[k, s] < limit.ratio
                counts[s, level] = min(counts[s, level] + 1, persistence) if under else 0
                if counts[s, level] == persistence:
                    levels[k, s], alarmed = level + 1, True
        follow_overall(softening, ratio[k, whole], status[k, whole] > 0, alarmed)


@inlined
def _stays_or_goes_under(
    ratio: float, sd: float, limit: Record, raised: bool, softening: Record, critical: bool, most: float
) -> bool:
    if ratio > limit.ratio * (1 + 2 * HYSTERESIS):
        return False
    if raised:  # later shaking does not excuse an earlier loss
        limit.allowance = min(limit.allowance, allowance(softening, critical, True))
        return bool(ratio < limit.ratio * math.exp(HYSTERESIS - limit.allowance))
    limit.allowance = min(allowance(softening, critical, False), most)
    return _is_under_compiled(ratio, sd, limit.ratio * math.exp(-limit.allowance))


def _is_under(ratio: float, sd: float, limit: float) -> bool:
    """By logarithms: a wild guess of 0.1 is no surer for being small."""
    spread = sd / ratio
    return spread < WIDEST and math.log(ratio) < min(
        math.log(limit) - MARGIN * spread, -SURE_OF_LOSS * spread
    )


_is_under_compiled = inlined(_is_under)
