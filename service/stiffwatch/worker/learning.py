"""Learning a baseline from an hour of ambient motion, but never from that of a damaged structure.

A fit begins at the end of one window, and counts from the end of the next. So the sample at which it
applies does not depend on how long it takes, and a restart has only to begin it again.
"""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from datetime import UTC, datetime
from functools import partial

from stiffwatch.ambient.collection import Observation
from stiffwatch.calibration.ambient import StiffnessFellError, calibrate_ambient
from stiffwatch.model.baseline import Baseline
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.log import AlarmLog
from stiffwatch.monitoring.alarms.softening import HEALING_SECONDS
from stiffwatch.monitoring.events.detector import Shaken
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Estimate
from stiffwatch.monitoring.status.learning import Learning, WaitCode
from stiffwatch.ranges import ratio_range
from stiffwatch.worker.background import Background
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice

log = logging.getLogger(__name__)

LOSS = 0.95  # a ratio under this must not become the new 1
HEALED = 0.03  # of log stiffness: softening that is too little to wait for
REMEDY = "If the structure is sound as it is, set a new baseline."
_UNTIL_OPERATOR = ("strong_shaking", "stiffness_fell")

Learned = tuple[Monitor, Sequence[Notice]]  # a new monitor with the baseline, and the advice on that


class Learner:
    """Decides, at the end of each of one monitor's windows, whether it is to give way to a calibrated one."""

    def __init__(
        self, monitor: Monitor, alarm_log: AlarmLog, learning: Learning, background: Background | None
    ) -> None:
        self._monitor, self._alarm_log, self._background = monitor, alarm_log, background
        self.learning = learning
        self._fit: Callable[[], Learned | Learning] | None = None
        self._begin_fit()

    def after_window(self, shaken: Shaken, shaking: bool) -> Learned | None:
        """`shaken` is of the time since the last call."""
        fit, self._fit = self._fit, None
        if self._monitor.structure.ambient:
            return None
        outcome = self._reason_to_wait(shaken) or (fit() if fit and not shaking else None)
        if isinstance(outcome, tuple):
            return outcome
        if outcome and outcome.state == "waiting":
            self._monitor.ambient.forget_windows()
        self._begin_fit()
        self.learning = outcome or Learning("fitting" if self._fit else "collecting")
        return None

    def _begin_fit(self) -> None:
        structure, ambient, background = self._monitor.structure, self._monitor.ambient, self._background
        if structure.ambient or ambient.progress.needed:
            return
        executor = background.windows if background else None
        fit = partial(_fit, structure, ambient.collection.observations(), executor)
        self._fit = background.baselines.submit(fit).result if background else fit

    def _reason_to_wait(self, shaken: Shaken) -> Learning | None:
        monitor, before = self._monitor, self.learning
        if before.code in _UNTIL_OPERATOR:
            return before
        if shaken == Shaken.STRONGLY:
            return _waiting("strong_shaking", "Strong shaking may have damaged it: inspect it first.")
        now, until = monitor.ambient.utc or 0.0, before.until_utc or 0.0
        if shaken and monitor.lasting_softening > HEALED:
            until = max(until, now + HEALING_SECONDS * math.log(monitor.lasting_softening / HEALED))
        healed, estimate = until if until > now else None, monitor.estimate()
        if estimate.alarm or self._alarm_log.shows_loss:
            return _waiting("alarm", "An alarm stands, and the loss must not be learned as normal.", healed)
        if lost := _known_loss(estimate):
            return _waiting("loss", f"{lost}, which must not be learned as normal.", healed)
        if healed:
            date = f"{datetime.fromtimestamp(healed, UTC):%Y-%m-%d %H:%M} UTC"
            return _waiting("softened", f"Shaking has softened it, and it may heal until {date}.", healed)
        return None


def learning_at_start(monitor: Monitor, is_learned: bool, before: Learning) -> Learning:
    """For a monitor that is new or restored. A reason to wait outlasts an edit of the structure file."""
    if monitor.structure.ambient:
        return Learning("learned" if is_learned else "calibrated")
    return before if before.state == "waiting" or not monitor.ambient.progress.needed else Learning()


def _waiting(code: WaitCode, reason: str, until_utc: float | None = None) -> Learning:
    return Learning("waiting", code, f"{reason} {REMEDY}", until_utc)


def _known_loss(estimate: Estimate) -> str | None:
    """A part's ratio may be a wild guess, so its loss must be sure."""
    if estimate.overall.last_learned is not None and estimate.overall.ratio < LOSS:
        return f"It last had {estimate.overall.ratio:.0%} of its stiffness as a whole"
    parts = {**estimate.elements, **estimate.groups}
    lost = {
        name: p.ratio for name, p in parts.items() if p.ratio < LOSS and ratio_range(p.ratio, p.sd)[1] < 1
    }
    name = min(lost, key=lost.__getitem__, default=None)
    return name and f"{name} last had {lost[name]:.0%} of its stiffness"


def _fit(structure: Structure, seen: list[Observation], executor: Executor | None) -> Learned | Learning:
    try:
        calibration = calibrate_ambient(structure, seen, dated=True)
        # As it will be read from the store.
        baseline = Baseline.model_validate_json(calibration.baseline.model_dump_json())
        return Monitor(structure.with_baseline(baseline), executor=executor), calibration.notices
    except StiffnessFellError:  # trying again would soon take in the whole loss
        return _waiting("stiffness_fell", "The stiffness fell while it was being learned: inspect it.")
    except InputError as error:
        return Learning("failed", reason=f"No baseline can be learned yet: {error}")
    except Exception as error:  # the structure is tracked as well without one
        log.exception("%s: learning a baseline has failed.", structure.name)
        return Learning("failed", reason=f"An internal error ({type(error).__name__}). The log says more.")
