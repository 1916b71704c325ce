"""The one path from samples to results, live and offline alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.compiling import is_cached
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.kernel import track
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.alarms.levels import AlarmRule
from stiffwatch.monitoring.results import AlarmLevel, ElementEstimate, Estimate, Health, History, Status
from stiffwatch.monitoring.screen import Screen
from stiffwatch_ingest.block import as_samples
from stiffwatch_ingest.errors import InputError

HOLD_REASONS = {
    Hold.NONE: None,
    Hold.STARTING: "the filter is starting",
    Hold.NO_INPUT: "no working channel measures the ground motion or force",
    Hold.NO_RESPONSE: "no response channel is working",
    Hold.QUIET: "there is too little motion",
    Hold.UNEXPLAINED: "the motion comes from loads that nothing measures",
    Hold.UNMOVED: "the structure does not feel the measured input",
}
_LEVELS, _STATUSES, _HEALTHS = tuple(AlarmLevel), tuple(Status), tuple(Health)  # quicker than calling them


def is_compiled() -> bool:
    """False if the first `Monitor` will have to compile the filter."""
    return is_cached(track)


class Monitor:
    """Tracks one structure. Its results depend neither on the size of the blocks nor on the clock."""

    def __init__(self, structure: Structure, tuning: Tuning | None = None) -> None:
        self.structure = structure
        self._tracker = Tracker(structure, tuning or Tuning())
        self.baseline_f1_hz = self._tracker.baseline_f1_hz
        self._screen = Screen(structure, self.baseline_f1_hz)
        self._rule = AlarmRule(structure)
        self._fingerprint = structure.fingerprint()
        self._alarms = np.zeros(len(structure.element_names), np.int8)
        self._health = np.full(len(structure.channel_names), Health.MISSING, np.int8)
        self.process(np.empty((0, len(self._health))))  # compiles now, so that the first samples do not wait

    @property
    def samples(self) -> int:
        return self._tracker.samples

    def process(self, samples: ArrayLike, starts_run: bool = False) -> History:
        """Take in a row for each time step, with a column for each channel: SI units, NaN if missing.

        `starts_run` marks a break in time before the first row. The stiffness carries over it.
        """
        values = as_samples(samples, self.structure.channel_names)
        first = self.samples
        clean, health = self._screen.process(values, starts_run)
        rows = self._tracker.process(clean, starts_run)
        if np.count_nonzero(rows.disagreeing):
            health[rows.disagreeing & (health == Health.OK)] = Health.DISAGREEING
        alarms = self._rule.process(rows.visible, rows.visible_sd)
        if len(values):
            self._alarms[:], self._health[:] = alarms[-1], health[-1]
        time = np.arange(first, first + len(values)) / self.structure.sample_rate
        return History(
            time,
            rows.f1_hz,
            rows.ratio,
            rows.sd,
            alarms,
            rows.status,
            health,
            rows.measured,
            rows.predicted,
            clean,
        )

    def estimate(self) -> Estimate:
        structure, tracker, latest = self.structure, self._tracker, self._tracker.latest
        rate = structure.sample_rate
        columns = latest.ratio[0], latest.sd[0], self._alarms, latest.status[0], tracker.last_learned
        return Estimate(
            structure=structure.name,
            samples=self.samples,
            time=max(self.samples - 1, 0) / rate,
            f1_hz=float(latest.f1_hz[0]),
            alarm=AlarmLevel(max(self._alarms.tolist())),
            elements={
                name: ElementEstimate(
                    ratio, sd, _LEVELS[alarm], _STATUSES[status], last / rate if last >= 0 else None
                )
                for name, ratio, sd, alarm, status, last in zip(
                    structure.element_names, *(column.tolist() for column in columns), strict=True
                )
            },
            channels=dict(
                zip(structure.channel_names, [_HEALTHS[h] for h in self._health.tolist()], strict=True)
            ),
            hold_reason=HOLD_REASONS[tracker.hold],
            recoveries=tracker.recoveries,
        )

    def checkpoint(self) -> bytes:
        """The whole state. A monitor restored from it gives the same results as this one, bit for bit."""
        return checkpoint.pack(self._state(), self._fingerprint)

    def restore(self, saved: bytes) -> None:
        arrays, fingerprint = checkpoint.unpack(saved)
        if fingerprint != self._fingerprint:
            raise InputError("its model, baseline or channels have changed since its checkpoint.")
        checkpoint.copy_into(self._state(), arrays)
        self._tracker.refresh()

    def carry_over(self, earlier: Estimate) -> None:
        """Start from what another monitor knew, when its checkpoint cannot be used. Elements go by name."""
        rate = self.structure.sample_rate
        for e, name in enumerate(self.structure.element_names):
            if element := earlier.elements.get(name):
                learned = -1 if element.last_learned is None else round(element.last_learned * rate)
                self._tracker.assume(e, element.ratio, element.sd, learned)
                self._alarms[e] = element.alarm
        self._tracker.go_on_from(earlier.samples)
        self._rule.assume(self._alarms)

    def _state(self) -> dict[str, NDArray[Any]]:
        parts = {"screen": self._screen.state(), "tracker": self._tracker.state(), "rule": self._rule.state()}
        return checkpoint.flattened(parts) | {"alarms": self._alarms, "health": self._health}
