"""From each window's modes to the stiffness ratios, with the weather taken out (docs/ambient.md)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.collection import Observation
from stiffwatch.ambient.following import Follower
from stiffwatch.ambient.residuals import measured_row
from stiffwatch.ambient.sensitivity import Sensitivity
from stiffwatch.ambient.step_filter import StepFilter
from stiffwatch.ambient.weather import DAY, SHORT_BASELINE, Weather, weight_of
from stiffwatch.ambient.window_fit import fit_window
from stiffwatch.model.baseline import AmbientBaseline
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

# All sizes are of logarithms.
ELEMENT_STEP, WHOLE_STEP, MODE_STEP, GAIN_STEP = 0.15, 0.1, 0.06, 0.1  # the usual size of a step
BETWEEN_STEPS = 3 * 365 * DAY
FIRST_CHANCE, CHANCE_IN_SHAKING = 0.01, 0.3  # of a step since the baseline, and in an event
# What weather does to a part, a mode or a gain alone, beside what it does to all.
UNEVEN_PARTS, UNEVEN_MODES, UNEVEN_GAINS = 0.4, 0.15, 0.05
GAIN_DRIFT = 0.01  # in a year
MISPLACED = 0.1  # of a local loss, that the model may put elsewhere
MISSIZED = 0.15  # of a local loss, by which the model may have its size wrong
UNMODELLED = 0.5  # of a loss, by which a mode that the model lacks may differ
FROST_SHARE = 0.7  # of a rise that the temperatures do not explain, which is taken as the weather's size
WITHOUT_CHANNELS = 0.02  # error of a log frequency, for each unit of its shape that failed channels held
HEALING = 0.2  # of an event's softening, for each factor of e in the time since
LEAST_SD, LEAST_ELEMENT_SD = 0.005, 0.015
RISE_SD = 0.02  # of the belief that no element is stiffer than both its baseline and the others
# A loss counts as `changed` beyond these sizes, and beyond so many standard deviations.
ELEMENT_LOSS, WHOLE_LOSS, MODE_LOSS, SURE = 0.035, 0.015, 0.04, 3.0

STATE = [
    ("windows", "i8"),
    ("utc", "f8"),
    ("shaken_utc", "f8"),
    ("softening", "f8"),  # of the last shaking
    ("changed", "i8"),
    ("began_utc", "f8"),
    ("stepped_utc", "f8"),  # when the latest loss began
]


@dataclass(frozen=True)
class Ratios:
    """Logarithms: of each element and then of `overall`."""

    values: Floats
    covariance: Floats
    by_element: bool  # if not, the elements only follow the whole


@dataclass(frozen=True)
class Shaking:
    """What the filter left after an event."""

    utc: float
    softening: float  # that is usual for it
    ratios: Floats  # logarithms, of the elements and then of `overall`
    sd: Floats


class AmbientEstimator:
    """Follows a baseline's modes from window to window."""

    def __init__(self, structure: Structure, baseline: AmbientBaseline) -> None:
        self._baseline, self._count = baseline, len(structure.element_names)
        self._sensitivity = s = Sensitivity(structure, baseline)
        self._weather = Weather(baseline, [each.name for each in structure.sensors.thermometers])
        eye, self._follower = np.eye(len(s.common)), Follower(len(baseline.modes))
        lacking = s.common[s.modes] > 0  # from the model
        kinds = [  # the steps, their chance together, and how far each follows another
            (ELEMENT_STEP * eye[s.parts], 2.0, MISPLACED),
            (WHOLE_STEP * s.common[None], 1.0, MISPLACED),
            (MODE_STEP * eye[s.modes][lacking], 1.0, UNMODELLED),
            (MISPLACED * ELEMENT_STEP * eye[s.modes][~lacking], 0.2, MISPLACED / 2),  # the model's error
            (GAIN_STEP * eye[s.gains], 2.0, 0.0),
        ]
        self._steps = np.vstack([steps for steps, *_ in kinds]).T
        shares = np.concatenate(
            [np.full(len(steps), share) / max(len(steps), 1) for steps, share, _ in kinds]
        )
        following = np.concatenate([np.full(len(steps), share) for steps, _, share in kinds])
        self._uneven = np.where(s.common, UNEVEN_PARTS, UNEVEN_MODES)
        self._uneven[s.gains] = UNEVEN_GAINS
        weather = np.linalg.cholesky(np.outer(s.common, s.common) + np.diag(self._uneven**2))
        self._filter = StepFilter(self._steps, shares, following, weather)
        self._state = np.zeros(1, STATE)
        self.expected = np.zeros((len(baseline.modes), 1 + len(baseline.channels)))
        self.weather_effect = 0.0  # on log `overall`, at the latest window

    @property
    def began_utc(self) -> float | None:
        """Of the lasting loss, if there is one."""
        return float(self._state["began_utc"][0]) if self._state["changed"][0] else None

    @property
    def has_lost_modes(self) -> bool:
        """The modes that are left then say little about the structure."""
        return self._follower.has_lost(self._sensitivity.first)

    @property
    def suspects_loss(self) -> bool:
        """Whether the last windows show a loss that more have yet to confirm."""
        kf = self._filter
        pending = kf.suspect if kf.suspect.any() else kf.estimate()[0] - kf.parameters
        values, _, least = self._losses(pending, 0.0)
        return bool((values > 2 * least).any())

    def update(self, seen: Observation, shaking: Shaking | None, excused: float) -> dict[int, Pole]:
        """Gives the followed modes, if it found enough. `excused` is the softening that may still be left."""
        now, s, kf = self._state[0], self._sensitivity, self._filter
        elapsed = self._elapse(seen.utc, shaking)
        self.expected, weather = self._weather.expect(seen.lagged)
        self.weather_effect = 2 * (
            self.expected[s.first, 0] - math.log(self._baseline.modes[s.first].frequency_hz)
        )
        point, spread = kf.predicted(weather)
        predicted = self.expected + s.at(point)[0]
        found = self._follower.follow(predicted[:, 0], predicted[:, 1:], seen.poles)
        if self.has_lost_modes or (s.first not in found and 2 * len(found) < len(predicted)):
            return {}
        rise = 2 * np.median([math.log(pole.frequency_hz) - self.expected[m, 0] for m, pole in found.items()])
        if rise > 2 * weather[0]:  # only frost stiffens a structure, whatever a thermometer says
            weather = math.hypot(weather[0], FROST_SHARE * rise), weather[1]
            point, spread = kf.predicted(weather)
        if not (reliable := self._follower.reliable(found, self.expected[:, 0], s.first)):
            return {}
        rows = {m: self._measured(m, pole) for m, pole in reliable.items()}
        used = slice(None if s.elements else 1)  # with no model, a shape says nothing of the stiffness
        changes = {m: (row - self.expected[m], whitening[used]) for m, (row, whitening) in rows.items()}
        fit = fit_window(s, changes, self._steps, point, spread)
        if not now["windows"]:  # the baseline has the same errors, averaged over its windows
            prior = np.eye(kf.size) / MODE_STEP**2
            kf.set_baseline_error(linalg.inv(self._baseline.independent * fit.information + prior))
        now["windows"] += 1
        step = kf.update(fit, weather)
        if step and step.change @ s.common < 0:
            now["stepped_utc"] = step.began_utc
        self._judge(excused)
        if (
            not now["changed"]
            and kf.doubt < 0.5
            and not kf.suspect.any()
            and self._healing(elapsed, seen.utc) < LEAST_SD / 10
        ):
            residuals, sound = (
                np.zeros_like(self.expected),
                self.expected + s.at(kf.predicted((0.0, 0.0))[0])[0],
            )
            for m, (row, whitening) in rows.items():
                residuals[m] = (row - sound[m]) * whitening.any(axis=0)
            self._weather.learn(seen.lagged, residuals, float(weight_of(elapsed)))
        return found

    def ratios(self) -> Ratios:
        """A range covers any step that the windows so far could have missed."""
        s, count = self._sensitivity, self._count
        (values, covariance), hidden = self._filter.estimate(), self._filter.hidden()
        values = self._restrained(values, covariance)
        *_, whole, overall = s.at(values)
        rows = np.vstack([np.eye(len(values))[:count] if s.elements else np.tile(whole, (count, 1)), whole])
        ratios = np.append(rows[:-1] @ values, overall)
        own = (MISSIZED * (ratios[:-1] - overall)) ** 2 + LEAST_ELEMENT_SD**2
        # A fall that may be weather must still show, but with a range that keeps it from raising an alarm.
        fall = min(self._filter.unexplained(whole), 0.0)
        covariance = rows @ covariance @ rows.T
        covariance += max(WHOLE_STEP**2 * hidden[s.parts.stop] - covariance[-1, -1], 0.0)
        own += (
            np.maximum(ELEMENT_STEP**2 * hidden[:count] - covariance.diagonal()[:-1], 0) if s.elements else 1
        )
        covariance += np.diag(np.append(own, 0)) + (MISPLACED / 2 * overall) ** 2 + LEAST_SD**2
        return Ratios(ratios + fall, covariance + (fall / 2) ** 2, bool(s.elements))

    def likeliest(self) -> int | None:
        """The element that has surely lost more than the whole, and the most."""
        ratios = self.ratios()
        highest = ratios.values[:-1] + np.sqrt(ratios.covariance.diagonal()[:-1])
        return int(highest.argmin()) if highest.min(initial=math.inf) < min(ratios.values[-1], 0) else None

    def state(self) -> dict[str, NDArray[Any]]:
        parts = {
            "filter": self._filter.state(),
            "weather": self._weather.state(),
            "follower": self._follower.state(),
        }
        return {"estimator": self._state} | {
            f"{p}_{n}": a for p, part in parts.items() for n, a in part.items()
        }

    def _restrained(self, values: Floats, covariance: Floats) -> Floats:
        """A model's error can pass for a loss here and a rise there, but nothing grows stiffer."""
        count, held, best = self._sensitivity.elements, list[int](), values
        above = np.eye(len(values))[:count]
        if count and np.median(values[:count]) > 0:
            above[:, :count] -= 1 / count
        while count and (above @ best).max() > RISE_SD and (e := int((above @ best).argmax())) not in held:
            rows = above[held := [*held, e]]
            spread = rows @ covariance @ rows.T + RISE_SD**2 * np.eye(len(held))
            best = values - covariance @ rows.T @ np.linalg.solve(spread, rows @ values)
        return best

    def _elapse(self, utc: float, shaking: Shaking | None) -> float:
        now, s, kf, baseline = self._state[0], self._sensitivity, self._filter, self._baseline
        elapsed = utc - now["utc"]
        chance = min(abs(elapsed) / BETWEEN_STEPS, CHANCE_IN_SHAKING) + 1e-9
        if not now["utc"]:
            is_short = baseline.end_utc - baseline.start_utc < SHORT_BASELINE
            elapsed = (
                max(abs(utc - baseline.end_utc) * bool(baseline.end_utc), DAY) if is_short else 365 * DAY
            )
            chance = FIRST_CHANCE
        if shaking:
            self._take_over(shaking)
            chance = max(chance, CHANCE_IN_SHAKING * min(shaking.softening / WHOLE_STEP, 1) ** 2)
        onset = utc - min(abs(elapsed), abs(utc - baseline.end_utc), DAY) / 2
        kf.elapse(elapsed, shaking.utc if shaking else onset, chance)
        healing = self._healing(elapsed, utc) ** 2 * (
            np.outer(s.common, s.common) + np.diag(self._uneven**2) / 4
        )
        drift = np.zeros(kf.size)
        drift[s.gains] = GAIN_DRIFT**2 * abs(elapsed) / (365 * DAY) * bool(now["utc"])
        kf.allow(np.zeros(kf.size), healing + np.diag(drift))
        now["utc"] = utc
        return float(elapsed)

    def _healing(self, elapsed: float, utc: float) -> float:
        """How much may have healed meanwhile. Softening fades about evenly in the logarithm of time."""
        now = self._state[0]
        since = max(utc - now["shaken_utc"], 60.0)
        return float(HEALING * now["softening"] * math.log(since / max(since - abs(elapsed), 60.0)) ** 0.5)

    def _take_over(self, shaking: Shaking) -> None:
        """Starts from what the filter found. Its loss as a whole may have healed since."""
        now, s, kf = self._state[0], self._sensitivity, self._filter
        moved = shaking.ratios - self.ratios().values
        fall = moved[-1] * (shaking.sd[-1] < max(WHOLE_STEP, -moved[-1] / 3))
        whole = math.hypot(fall, shaking.softening)
        change, variance = np.zeros(kf.size), (whole * self._uneven / 4) ** 2
        if s.elements:
            local, sd = moved[:-1] - np.median(moved[:-1]), shaking.sd[:-1]
            is_sure = local < -2 * sd
            change[: s.elements] = local * is_sure
            variance[: s.elements] += ((local / 2) ** 2 + sd**2) * is_sure
            variance += (MISPLACED * abs(change).max() * self._uneven) ** 2
        change += s.common * (fall - (s.at(kf.parameters + change)[3] - s.at(kf.parameters)[3])) * bool(fall)
        kf.allow(change, whole**2 * np.outer(s.common, s.common) + np.diag(variance))
        if (
            whole > self._healing(abs(shaking.utc - now["shaken_utc"]), shaking.utc)
            or whole > now["softening"]
        ):
            now["shaken_utc"], now["softening"] = shaking.utc, whole
        now["stepped_utc"] = shaking.utc

    def _measured(self, m: int, pole: Pole) -> tuple[Floats, Floats]:
        mode = self._baseline.modes[m]
        row, whitening = measured_row(pole, np.array(mode.shape))
        unseen = np.linalg.norm(np.array(mode.shape)[np.isnan(pole.shape)])
        whitening[0, 0] = 1 / math.hypot(pole.sd, mode.frequency_scatter, WITHOUT_CHANNELS * unseen)
        whitening[1:] /= mode.shape_scatter
        return row, whitening

    def _judge(self, excused: float) -> None:
        now, kf = self._state[0], self._filter
        values, rows, least = self._losses(kf.parameters, excused)
        least = np.maximum(least, SURE * np.sqrt(((rows @ kf.covariance) * rows).sum(axis=1)))
        changed = bool((values > least / (2 if now["changed"] else 1)).any())
        if changed and not now["changed"]:
            now["began_utc"] = now["stepped_utc"] or now["utc"]
        now["changed"] = changed

    def _losses(self, parameters: Floats, excused: float) -> tuple[Floats, Floats, Floats]:
        """Of the whole, each element and each mode; their derivatives; and the least of each that counts."""
        s = self._sensitivity
        change, slopes, whole, overall = s.at(parameters)
        rows = np.vstack([whole, np.eye(len(whole))[: s.elements], 2 * slopes[:, 0]])
        values = -np.concatenate([[overall], parameters[: s.elements], 2 * change[:, 0]])
        # Softening reaches every part, so a part is excused little more than the others have softened.
        shared = min(excused, 2 * max(float(np.median(values)), 0.0) + excused / 4)
        least = (
            WHOLE_LOSS + excused,
            *[ELEMENT_LOSS + shared] * s.elements,
            *[MODE_LOSS + shared] * len(change),
        )
        return values, rows, np.array(least)
