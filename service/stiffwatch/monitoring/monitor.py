"""The one path from samples to results, live and offline alike."""

import math
from collections import deque
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.ambient.results import Window
from stiffwatch.ambient.watch import AmbientWatch
from stiffwatch.compiling import is_cached
from stiffwatch.estimation.held_ratios import HeldRatios
from stiffwatch.estimation.kernel import Rows, track
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.spectral_shift import SpectralShift
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring import checkpoint
from stiffwatch.monitoring.alarms.levels import AlarmRule, level_of, limits_of
from stiffwatch.monitoring.ambient_evidence import left_by, measurement_of
from stiffwatch.monitoring.estimates import estimate_of
from stiffwatch.monitoring.intensity import GROUND, RESPONSE, IntensityMeasures
from stiffwatch.monitoring.results import (
    Estimate,
    Health,
    History,
)
from stiffwatch.monitoring.screen import Screen
from stiffwatch_ingest.block import Floats, as_samples
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.settings import suggest

FRESH_WINDOWS = 2.5  # for which a window's result counts as `tracking`, so that one may be missed
KEPT_WINDOWS = 10_000  # for a caller that never takes them
# State with a place for each subject. There may be more of those than when a checkpoint was written.
_BY_SUBJECT = {"alarms", "rule.counts", "rule.allowances", "tracker.subjects"}
_BY_SUBJECT |= {f"tracker.latest_{name}" for name in ("ratio", "sd", "status")}


def is_compiled() -> bool:
    """False if the first `Monitor` will have to compile the filter."""
    return is_cached(track)


class Monitor:
    """Tracks one structure. Its results depend neither on the size of the blocks nor on the clock."""

    def __init__(
        self, structure: Structure, tuning: Tuning | None = None, executor: Executor | None = None
    ) -> None:
        """Windows of ambient motion are analysed on the `executor`, if given, so that no sample waits."""
        self.structure, tuning = structure, tuning or Tuning()
        structure.require_trackable()
        tracker = Tracker(structure, tuning) if structure.follows_shaking else HeldRatios(structure, tuning)
        self._tracker, self.ambient = tracker, AmbientWatch(structure, executor)
        self._windows: deque[Window] = deque(maxlen=KEPT_WINDOWS)
        self.baseline_f1_hz, self.subjects = tracker.baseline_f1_hz, tracker.subjects
        self._screen = Screen(structure, self.baseline_f1_hz)
        self.intensity = IntensityMeasures(structure, self.baseline_f1_hz)
        self._spectra = None
        if isinstance(tracker, Tracker) and structure.baseline and structure.baseline.spectra:
            self._spectra = SpectralShift(structure, tracker, tuning)
        self._rule = AlarmRule(structure, self.subjects)
        self._fingerprint = structure.fingerprint()
        self._alarms = np.zeros(len(self.subjects.names), np.int8)
        self._health = np.full(len(structure.channel_names), Health.MISSING, np.int8)
        self.process(np.empty((0, len(self._health))))  # compiles now, so that the first samples do not wait

    @property
    def samples(self) -> int:
        return self._tracker.samples

    @property
    def lasting_softening(self) -> float:
        """Of log stiffness: what the shaking so far may have left in a sound structure."""
        return self._rule.lasting_softening

    def process(self, samples: ArrayLike, starts_run: bool = False, utc: float | None = None) -> History:
        """Take in a row for each time step, with a column for each channel: SI units, NaN if missing.

        `starts_run` marks a break in time before the first row. The stiffness carries over it.
        `utc` is the first row's date, in seconds since 1970, which ties it to the temperatures.
        """
        values, ambient = as_samples(samples, self.structure.channel_names), self.ambient
        if starts_run:
            self.end_run()
            if ambient.estimator and utc and ambient.utc:
                self._rule.heal(max(utc - ambient.utc, 0.0))
        ambient.set_clock(utc, starts_run)
        parts: list[History] = []
        while len(values) or not parts:
            room = ambient.windows.room
            parts.append(self._process(values[:room], starts_run and not parts))
            if len(values) >= room and ambient.windows.is_due:
                self._close_window()
            values = values[room:]
        return parts[0] if len(parts) == 1 else History.concatenate(parts)

    def end_run(self) -> None:
        """No more of this motion will come, so what there is of a window is analysed now."""
        if self.ambient.windows.is_unfinished and self._close_window():
            self._alarms[:] = self._rule.settle(self._tracker.latest)
        self.ambient.windows.begin_run()

    def add_temperature(self, thermometer: str, utc: float, celsius: float) -> None:
        """A reading counts for the windows that end after it has been given."""
        names = self.structure.sensors.thermometer_names
        if thermometer not in names:
            raise InputError(f"there is no thermometer {thermometer!r}. {suggest(thermometer, names)}")
        self.ambient.temperatures.add(names.index(thermometer), utc, celsius)

    def take_windows(self) -> list[Window]:
        """The windows of ambient motion that have shown modes since the last call."""
        return [self._windows.popleft() for _ in range(len(self._windows))]

    def observe(self, measurement: Measurement) -> None:
        """Take a slow measurement of some ratios, between two blocks. It shows from the next review."""
        self._tracker.observe(measurement)

    def estimate(self) -> Estimate:
        return estimate_of(self.structure, self._tracker, self.ambient, self._alarms, self._health)

    def checkpoint(self) -> bytes:
        """The whole state. A monitor restored from it gives the same results as this one, bit for bit."""
        return checkpoint.pack(self._state() | self._slow_state(), self._fingerprint)

    def quick_checkpoint(self) -> bytes:
        """The state, less that of `slow_checkpoint`."""
        return checkpoint.pack(self._state(), self._fingerprint)

    def slow_checkpoint(self) -> bytes:
        """The part that changes only when `ambient.revision` does."""
        return checkpoint.pack(self._slow_state(), self._fingerprint)

    def restore(self, saved: bytes, slow: bytes | None = None) -> None:
        arrays: dict[str, NDArray[Any]] = {}
        for part, fingerprint in map(checkpoint.unpack, [saved, slow] if slow else [saved]):
            if fingerprint != self._fingerprint:
                raise InputError("its model, baseline or channels have changed since its checkpoint.")
            arrays |= part
        checkpoint.copy_into(self._state() | self._slow_state(), arrays, _BY_SUBJECT)
        self._tracker.refresh()
        self.ambient.refresh()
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

    def continue_from(self, earlier: "Monitor") -> None:
        """Take over from the monitor whose windows gave this one's ambient baseline."""
        self.ambient.take_weather_from(earlier.ambient)
        if self.structure.baseline and self.structure.baseline.from_shaking:  # the filter's model is the same
            kept = {
                name: array for name, array in earlier._state().items() if not name.startswith("ambient.")
            }
            checkpoint.copy_into(self._state(), kept, _BY_SUBJECT)
            self._tracker.refresh()
        else:
            self.carry_over(replace(earlier.estimate(), elements={}))

    def _process(self, values: Floats, starts_run: bool) -> History:
        first, whole = self.samples, self.subjects.whole
        clean, health = self._screen.process(values, starts_run)
        rows = self._track(clean, starts_run)
        if np.count_nonzero(rows.disagreeing):
            health[rows.disagreeing & (health == Health.OK)] = Health.DISAGREEING
        intensity, shaking = self.intensity.read(clean, health, starts_run)
        if isinstance(self._tracker, HeldRatios):
            events = self.structure.events
            shakes = (shaking[:, GROUND] > events.ground_trigger) | (
                shaking[:, RESPONSE] > events.response_trigger
            )
            self._tracker.outdate(rows, shakes)
        alarms = self._rule.process(rows, shaking, starts_run)
        # A zero that moves does not disturb the modes.
        faulty = np.count_nonzero(health)
        self.ambient.add(np.where(health == Health.OFFSET_JUMP, values, clean) if faulty else clean, shaking)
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

    def _close_window(self) -> bool:
        """Whether it has measured the stiffness."""
        ambient, tracker, softening = self.ambient, self._tracker, self._rule.lasting_softening
        if not (window := ambient.close(self.samples, partial(left_by, tracker, softening), softening)):
            return False
        if estimator := ambient.estimator:
            measurement = measurement_of(estimator.ratios(), tracker, ambient.windows.sums.amplitude)
            fresh = round(FRESH_WINDOWS * ambient.windows.length)
            tracker.adopt(measurement, math.exp(estimator.weather_effect), fresh)
            self._rule.note_window(window.changed)
            window = replace(window, ratios=measurement.ratios)
        self._windows.append(window)
        return bool(estimator)

    def _track(self, samples: Floats, starts_run: bool) -> Rows:
        """The filter stops at each sample at which a slow measurement is due."""
        if not self._spectra or isinstance(self._tracker, HeldRatios):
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
        tracker.last_learned[first:] = tracker.last_learned[: first or None].max()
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
            "ambient": self.ambient.state(),
        }
        return checkpoint.flattened(parts) | {"alarms": self._alarms, "health": self._health}

    def _slow_state(self) -> dict[str, NDArray[Any]]:
        return checkpoint.flattened({"ambient": self.ambient.slow_state()})
