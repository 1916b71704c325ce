"""How near a monitor came to the truth of one trial."""

from dataclasses import dataclass

import numpy as np

from benchmarks.trials import Trial
from stiffwatch import Monitor, Status
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.monitoring.results import Codes, History
from stiffwatch.offline.playback import Playback
from stiffwatch.ranges import half_width
from stiffwatch_ingest.block import Floats

SERIOUS = 0.75  # a loss of 25 % or more must raise an alarm on its element
SOUND = 0.90  # an alarm on an element that has more than this left is false
WHOLE_LOSS = 0.8  # of `overall`: surely under its warning limit


@dataclass(frozen=True)
class Outcome:
    """Of the elements, beside their lasting stiffness."""

    errors: Floats  # at the end
    half_widths: Floats
    covered_throughout: Floats  # the share of samples at which the 95 % range held the truth
    delays: Floats  # s from a serious loss to its alarm; infinite if there is none at the end
    false_alarms: int  # elements
    undamaged: bool
    unknown: int


def judge(trial: Trial, ratio: Floats, sd: Floats, alarms: Codes, status: Codes) -> Outcome:
    """From a row for each sample and a column for each element."""
    delays = []
    for element in np.flatnonzero(trial.truth[-1] <= SERIOUS):
        late = alarms[:, element].astype(bool).argmax() - (trial.truth[:, element] <= SERIOUS).argmax()
        delays.append(max(late, 0) / trial.structure.sample_rate if alarms[-1, element] else np.inf)
    return Outcome(
        errors=np.abs(ratio[-1] - trial.truth[-1]),
        half_widths=half_width(sd[-1]),
        covered_throughout=(np.abs(ratio - trial.truth) <= half_width(sd)).mean(axis=0),
        delays=np.array(delays),
        false_alarms=int((alarms.any(axis=0) & (trial.truth[-1] > SOUND)).sum()),
        undamaged=bool((trial.truth[-1] == 1).all()),
        unknown=int((status[-1] == Status.UNKNOWN).sum()),
    )


def damage_of(trial: Trial) -> str:
    ratios = trial.truth[-1]
    if (ratios == 1).all():
        return "Undamaged"
    if trial.overall_of(ratios) <= WHOLE_LOSS:
        return "Damaged: 20 % or more lost as a whole"
    return "Damaged: less, but 25 % or more of an element" if ratios.min() <= SERIOUS else "Slightly damaged"


@dataclass(frozen=True)
class Replayed:
    """A trial, and what a monitor made of it."""

    trial: Trial
    group_weights: Floats  # from the elements' log ratios to the groups'
    history: History
    priority: str

    @classmethod
    def of(cls, trial: Trial, tuning: Tuning | None = None) -> "Replayed":
        monitor, playback = Monitor(trial.structure, tuning), Playback(trial.structure, [trial.samples])
        (history,) = playback.play(monitor, for_report=False)
        weights = np.zeros((0, history.elements))
        if monitor.subjects.groups:
            weights = Tracker(trial.structure, tuning or Tuning()).adaptive.weights[1:]
        return cls(trial, weights, history, playback.summary().priority)

    @property
    def outcome(self) -> Outcome:
        history = self.history
        return judge(self.trial, history.ratio, history.sd, history.alarms, history.status)

    @property
    def known(self) -> np.ndarray:
        """For each subject, at the end."""
        return self.history.subject_status[-1] != Status.UNKNOWN

    def final_truth(self, softened: bool) -> Floats:
        """Of each subject: as it is at the end, over what it was in calibration; or else once healed.

        A group's is the mean of its elements' logarithms, as the tracker weighs them.
        """
        trial, weights = self.trial, self.group_weights
        now = trial.truth[-1] * (trial.softening[-1] if softened else 1.0)
        then = trial.calibration.softening if softened else np.ones(len(now))
        whole = trial.overall_of(now) / trial.overall_of(then)
        return np.concatenate([now / then, [whole], np.exp(weights @ np.log(now / then))])
