"""The one path from samples to results, live and offline alike."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.compiling import is_cached
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.kernel import Rows, track
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.spectral_shift import SpectralShift
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.alarms.levels import AlarmRule, level_of, limits_of
from stiffwatch.monitoring.intensity import IntensityMeasures
from stiffwatch.monitoring.results import (
    AlarmLevel,
    ElementEstimate,
    Estimate,
    GroupEstimate,
    Health,
    History,
    Status,
)
from stiffwatch.monitoring.screen import Screen
from stiffwatch_ingest.block import Floats, as_samples
from stiffwatch_ingest.errors import InputError

HOLD_REASONS = {
    Hold.NONE: None,
    Hold.STARTING: "the filter is starting",
    Hold.NO_INPUT: "no working channel measures the ground motion or force",
    Hold.NO_RESPONSE: "no response channel is working",
    Hold.QUIET: "there is too little motion",
    Hold.UNEXPLAINED: "the motion comes from loads that nothing measures",
    Hold.UNMOVED: "the structure does not feel the measured input",
    Hold.GAP: "samples have just been missing",
}
_LEVELS, _STATUSES, _HEALTHS = tuple(AlarmLevel), tuple(Status), tuple(Health)  # quicker than calling them
_EVIDENCE = tuple(Evidence)
# State with a place for each subject. There may be more of those than when a checkpoint was written.
_BY_SUBJECT = {"alarms", "rule.counts", "rule.allowances", "tracker.subjects"}
_BY_SUBJECT |= {f"tracker.latest_{name}" for name in ("ratio", "sd", "status")}


def is_compiled() -> bool:
    """False if the first `Monitor` will have to compile the filter."""
    return is_cached(track)


class Monitor:
    """Tracks one structure. Its results depend neither on the size of the blocks nor on the clock."""

    def __init__(self, structure: Structure, tuning: Tuning | None = None) -> None:
        self.structure, tuning = structure, tuning or Tuning()
        self._tracker = tracker = Tracker(structure, tuning)
        self.baseline_f1_hz, self.subjects = tracker.baseline_f1_hz, tracker.subjects
        self._screen = Screen(structure, self.baseline_f1_hz)
        self.intensity = IntensityMeasures(structure, self.baseline_f1_hz)
        has_spectra = structure.baseline and structure.baseline.spectra
        self._spectra = SpectralShift(structure, tracker, tuning) if has_spectra else None
        self._rule = AlarmRule(structure, self.subjects)
        self._fingerprint = structure.fingerprint()
        self._alarms = np.zeros(len(self.subjects.names), np.int8)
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
        first, whole = self.samples, self.subjects.whole
        clean, health = self._screen.process(values, starts_run)
        rows = self._track(clean, starts_run)
        if np.count_nonzero(rows.disagreeing):
            health[rows.disagreeing & (health == Health.OK)] = Health.DISAGREEING
        intensity, shaking = self.intensity.read(clean, health, starts_run)
        alarms = self._rule.process(rows, shaking, starts_run)
        if len(values):
            self._alarms[:], self._health[:] = alarms[-1], health[-1]
        return History(
            time=np.arange(first, first + len(values)) / self.structure.sample_rate,
            f1_hz=self.baseline_f1_hz * np.sqrt(rows.ratio[:, whole]),
            subject_ratio=rows.ratio,
            subject_sd=rows.sd,
            subject_alarms=alarms,
            subject_status=rows.status,
            health=health,
            measured=rows.measured,
            predicted=rows.predicted,
            screened=clean,
            hold=rows.hold,
            intensity=intensity,
            shaking=shaking,
            elements=whole,
        )

    def observe(self, measurement: Measurement) -> None:
        """Take a slow measurement of some ratios, between two blocks. It shows from the next review."""
        self._tracker.observe(measurement)

    def estimate(self) -> Estimate:
        structure, tracker, latest = self.structure, self._tracker, self._tracker.latest
        rate, whole, hold = structure.sample_rate, self.subjects.whole, tracker.hold
        columns = latest.ratio[0], latest.sd[0], self._alarms, latest.status[0], tracker.last_learned
        found = [
            ElementEstimate(
                ratio,
                sd,
                _LEVELS[alarm],
                _STATUSES[status],
                last / rate if last >= 0 else None,
                _EVIDENCE[evidence],
            )
            for ratio, sd, alarm, status, last, evidence in zip(
                *(column.tolist() for column in columns), tracker.evidence(), strict=True
            )
        ]
        groups = zip(self.subjects.groups.items(), found[whole + 1 :], strict=True)
        return Estimate(
            structure=structure.name,
            samples=self.samples,
            time=max(self.samples - 1, 0) / rate,
            f1_hz=self.baseline_f1_hz * math.sqrt(found[whole].ratio),
            alarm=AlarmLevel(max(self._alarms.tolist())),
            elements=dict(zip(structure.element_names, found[:whole], strict=True)),
            channels=dict(
                zip(structure.channel_names, [_HEALTHS[h] for h in self._health.tolist()], strict=True)
            ),
            hold_reason=HOLD_REASONS[hold],
            recoveries=tracker.recoveries,
            overall=found[whole],
            groups={
                name: GroupEstimate(**vars(group), elements=members) for (name, members), group in groups
            },
            hold=hold.name.lower() if hold else None,
        )

    def checkpoint(self) -> bytes:
        """The whole state. A monitor restored from it gives the same results as this one, bit for bit."""
        return checkpoint.pack(self._state(), self._fingerprint)

    def restore(self, saved: bytes) -> None:
        arrays, fingerprint = checkpoint.unpack(saved)
        if fingerprint != self._fingerprint:
            raise InputError("its model, baseline or channels have changed since its checkpoint.")
        checkpoint.copy_into(self._state(), arrays, _BY_SUBJECT)
        self._tracker.refresh()
        if (known := len(arrays["alarms"])) != len(self._alarms):
            self._derive_subjects(min(known, self.subjects.whole + 1))

    def carry_over(self, earlier: Estimate) -> None:
        """Start from what another monitor knew, when its checkpoint cannot be used. Elements go by name."""
        tracker, names, rate = self._tracker, self.structure.element_names, self.structure.sample_rate
        known = {e: earlier.elements[name] for e, name in enumerate(names) if name in earlier.elements}
        for e, element in known.items():
            tracker.last_learned[e] = (
                -1 if element.last_learned is None else round(element.last_learned * rate)
            )
            self._alarms[e] = element.alarm
        tracker.assume({e: (element.ratio, element.sd) for e, element in known.items()}, earlier.samples)
        self._rule.assume(self._alarms.tolist())
        if known and earlier.overall.rests_on == Evidence.SPECTRA:
            ratios = {self.subjects.names[self.subjects.whole]: (earlier.overall.ratio, earlier.overall.sd)}
            tracker.observe(Measurement(Evidence.SPECTRA, ratios))
        self._derive_subjects(self.subjects.whole)

    def _track(self, samples: Floats, starts_run: bool) -> Rows:
        """The filter stops at each sample at which a slow measurement is due."""
        if not self._spectra:
            return self._tracker.process(samples, starts_run)
        if starts_run:
            self._spectra.restart()
        rows, done, hop = self._tracker.new_rows(len(samples)), 0, self._spectra.hop
        while (stop := done + hop - self.samples % hop) <= len(samples):
            self._tracker.process(samples[done:stop], starts_run and not done, rows.part(done, stop))
            if measurement := self._spectra.measure():
                self._tracker.observe(measurement, fresh_samples=hop + 1)
            done = stop
        self._tracker.process(
            samples[done:], starts_run and not done, rows.part(done, len(samples)) if done else rows
        )
        return rows

    def _derive_subjects(self, first: int) -> None:
        """Sets `overall` and the groups from the elements, from this subject on."""
        tracker, latest = self._tracker, self._tracker.latest
        tracker.last_learned[first:] = tracker.last_learned[:first].max()
        tracker.restate(first)
        values = zip(latest.ratio[0], latest.sd[0], limits_of(self.structure, self.subjects), strict=True)
        self._alarms[first:] = levels = [level_of(*each) for each in values][first:]
        self._rule.assume(levels, first)

    def _state(self) -> dict[str, NDArray[Any]]:
        parts = {
            "screen": self._screen.state(),
            "tracker": self._tracker.state(),
            "spectra": self._spectra.state() if self._spectra else {},
            "intensity": self.intensity.state(),
            "rule": self._rule.state(),
        }
        return checkpoint.flattened(parts) | {"alarms": self._alarms, "health": self._health}
