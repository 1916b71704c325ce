"""All that a monitor does with ambient motion: its windows, their dates and weather, and their results."""

import math
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.autoregression import LEAST_PERIODS, Pole
from stiffwatch.ambient.collection import LEARNING_WINDOWS, MOST_POLES, Collection, Observation
from stiffwatch.ambient.estimator import AmbientEstimator, Shaking
from stiffwatch.ambient.results import Change, MeasuredMode, Progress, Window
from stiffwatch.ambient.weather import INDEPENDENT, Temperatures
from stiffwatch.ambient.windows import Windows, channels_of
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.notices import Notice

UNDATED = 1e9  # where the clock of undated records starts
REASONS = {
    "too_short": f"the last window had under {LEAST_PERIODS} periods of unbroken ambient motion",
    "no_modes": "no mode stood out of the noise in the last window: there was too little motion",
    "other_modes": "the last window's modes are unlike the baseline's",
    "few_modes": "the last window showed too few of the followed modes",
}
CLOCK = [("utc", "f8"), ("dated", "i8"), ("since", "i8")]  # the last date, and samples since
STATE = [(name, "i8") for name in ("revision", "windows", "failures", "reason", "likeliest", "began_sample")]


class AmbientWatch:
    """Without a baseline it measures modes, and keeps the latest windows to learn one from."""

    def __init__(self, structure: Structure, executor: Executor | None) -> None:
        self._structure, self._channels = structure, channels_of(structure)
        self.windows, thermometers = Windows(structure, executor), structure.sensors.thermometer_names
        self.temperatures = Temperatures(len(thermometers))
        self.estimator = AmbientEstimator(structure, structure.ambient) if structure.ambient else None
        self.collection = Collection(
            len(self._channels), len(thermometers), 0 if self.estimator else LEARNING_WINDOWS
        )
        self.observer: Callable[[Observation], None] | None = None  # is given every window that shows modes
        self._clock, self._state = np.array([(UNDATED, 0, 0)], CLOCK), np.zeros(1, STATE)
        # Frequency, damping, their error and the expected frequency, then the shape; by followed mode.
        self._modes = np.full((MOST_POLES, 4 + len(self._channels)), np.nan)
        # Saved state that was summed for other channels, or at other rates, is passed over by its name.
        layout = (
            self._channels,
            thermometers,
            self.windows.sums.state()["sums"].shape,
            self.windows.sums.band_hz[1] // 1,
        )
        self._key = f"{zlib.crc32(repr(layout).encode()):08x}"
        self.refresh()

    @property
    def utc(self) -> float | None:
        """Of the next sample."""
        return self._now() if self._clock["dated"][0] else None

    @property
    def revision(self) -> int:
        """Rises whenever the slow state changes."""
        return int(self._state["revision"][0])

    def set_clock(self, utc: float | None, starts_run: bool) -> None:
        if utc is not None:
            self._clock[0] = utc, True, 0
        elif starts_run:  # nothing says that it follows at once
            self._clock[0] = self._now() + INDEPENDENT, False, 0

    def add(self, screened: Floats, shaking: Floats) -> None:
        self.windows.add(screened, shaking)
        self._clock["since"] += len(screened)

    def close(self, sample: int, shaking: Callable[[float], Shaking], excused: float) -> Window | None:
        """Gives the present window, if it shows the modes. `shaking` takes the event's date."""
        now, sums, utc = self._state[0], self.windows.sums, round(self._now(), 1)
        now["revision"] += 1
        shaken = shaking(utc - sums.calm_seconds)
        poles, baseline = self.windows.poles(), self._structure.ambient
        first_hz = baseline.modes[0].frequency_hz * math.exp(shaken.ratios[-1] / 2) if baseline else math.inf
        if poles is None or sums.seconds * first_hz < LEAST_PERIODS:
            self._fail("too_short")
            return None
        if not poles:
            self._fail("no_modes")
            return None
        seen = Observation(utc, poles, self.temperatures.lagged(utc if self.utc else -math.inf))
        if estimator := self.estimator:
            began = estimator.began_utc
            found = estimator.update(seen, shaken if sums.take_peak() else None, excused)
            if not found:
                self._fail("other_modes" if estimator.has_lost_modes else "few_modes")
                return None
            self._keep(found, np.exp(estimator.expected[:, 0]))
            if estimator.began_utc and not began:
                now["began_sample"] = max(sample - (utc - estimator.began_utc) * sums.rate, 0)
            now["likeliest"] = -1 if (element := estimator.likeliest()) is None else element
        else:
            self.collection.add(seen)
            self._keep(dict(enumerate(poles[:MOST_POLES])), np.full(MOST_POLES, np.nan))
        if self.observer:
            self.observer(seen)
        now["windows"], now["failures"], now["reason"] = now["windows"] + 1, 0, 0
        self.refresh()
        readings = zip(self._structure.sensors.thermometer_names, seen.lagged[:, 0].tolist(), strict=True)
        temperatures = {name: celsius for name, celsius in readings if math.isfinite(celsius)}
        return Window(
            sample, self.utc and utc, sums.seconds, self.modes, temperatures, changed=bool(self.change)
        )

    def forget_windows(self) -> None:
        """No baseline may be learned from those so far."""
        for array in self.collection.state().values():
            array[...] = 0
        self._state["revision"] += 1
        self.refresh()

    def take_weather_from(self, other: "AmbientWatch") -> None:
        """Its readings and its date, which do not depend on the baseline."""
        self._clock[:] = other._clock
        for name, array in self.temperatures.state().items():
            array[...] = other.temperatures.state()[name]

    def doubts(self) -> list[Notice]:
        """Why the last ratios that ambient motion gave may no longer hold."""
        if self.estimator and self.estimator.has_lost_modes:
            return [
                Notice(
                    "other_modes",
                    "The modes are unlike the baseline's: the structure or its sensors have changed.",
                )
            ]
        if self.estimator and self.estimator.suspects_loss:
            return [
                Notice(
                    "unconfirmed",
                    "The last window of ambient motion shows a loss that more windows must confirm.",
                )
            ]
        return []

    def refresh(self) -> None:
        """Works out `modes`, `change` and `progress` from the state."""
        now, baseline, estimator = self._state[0], self._structure.ambient, self.estimator
        self.modes = tuple(self._mode(m) for m in np.flatnonzero(np.isfinite(self._modes[:, 0])).tolist())
        code = (None, *REASONS)[now["reason"]]
        needed = 0 if baseline else LEARNING_WINDOWS - len(self.collection)
        self.progress = Progress(
            int(now["windows"]), needed, bool(baseline), int(now["failures"]), code, REASONS.get(code or "")
        )
        self.change = None
        if estimator and (began := estimator.began_utc):
            likeliest = self._structure.element_names[now["likeliest"]] if now["likeliest"] >= 0 else None
            time = float(now["began_sample"] / self._structure.sample_rate)
            self.change = Change(began if self.utc else None, time, likeliest)

    def state(self) -> dict[str, NDArray[Any]]:
        """That which changes with every sample, or with a reading."""
        arrays = self.windows.state() | self.temperatures.state()
        return {"clock": self._clock} | {f"{self._key}.{name}": array for name, array in arrays.items()}

    def slow_state(self) -> dict[str, NDArray[Any]]:
        arrays = {"state": self._state, "modes": self._modes} | (self.estimator or self.collection).state()
        return {f"{self._key}.slow_{name}": array for name, array in arrays.items()}

    def _now(self) -> float:
        utc, _, since = self._clock.item()
        return float(utc + since / self._structure.sample_rate)

    def _fail(self, code: str) -> None:
        self._state["failures"] += 1
        self._state["reason"] = list(REASONS).index(code) + 1
        self.refresh()

    def _keep(self, found: Mapping[int, Pole], expected_hz: NDArray[Any]) -> None:
        baseline = self._structure.ambient
        self._modes[:] = np.nan
        for m, pole in found.items():
            shape = pole.along(np.array(baseline.modes[m].shape))[0] if baseline else pole.real_shape
            self._modes[m] = (
                pole.frequency_hz,
                pole.damping_ratio,
                pole.sd,
                expected_hz[m],
                *shape / np.nanmax(abs(shape)),
            )

    def _mode(self, m: int) -> MeasuredMode:
        (hz, damping, sd, expected_hz, *values), baseline = self._modes[m].tolist(), self._structure.ambient
        shape = {name: x for name, x in zip(self._channels, values, strict=True) if math.isfinite(x)}
        followed = (m + 1, expected_hz, baseline.modes[m].model_mode) if baseline else (None, None, None)
        return MeasuredMode(hz, hz * sd, damping, sd, shape, *followed)
