"""Setting up the kernel for a structure, and owning its state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.compiling import specialised
from stiffwatch.estimation.adaptive_state import (
    CHANNEL,
    CHANNEL_STATE,
    NEVER_FITTED,
    PARAMETER,
    PARAMETER_STATE,
    SHARED,
    SUBJECT,
    SUBJECT_STATE,
    WINDOW,
    AdaptiveState,
    Hold,
    ReviewWorkspace,
    Status,
)
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.band import Band
from stiffwatch.estimation.constants import Records, make_constants
from stiffwatch.estimation.ekf import STATE_FIELDS, new_filter
from stiffwatch.estimation.kernel import Rows, track
from stiffwatch.estimation.linearisation import DAMPING_PARAMETERS, Linearised, linearise, new_linearisation
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.noise_model import new_noise
from stiffwatch.estimation.resolution import Resolution, resolve
from stiffwatch.estimation.subjects import Subjects, find_groups
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.estimation.uncertainty import assess
from stiffwatch.model.modes import Rayleigh
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

NOISE_RANGE = 2.0  # the noise is followed within this factor of the calibrated value
LEAST_NOISE = 1e-6  # m/s² or N, so that a noise-free simulation leaves the variances positive


@dataclass(frozen=True)
class FixedNoise:
    """Variances for one sample that replace all adaptation: the textbook filter, for comparisons."""

    channels: ArrayLike
    drift: ArrayLike  # of the log ratios
    damping_drift: float
    inputs: float  # of a force on each mode
    loads: float = 0.0  # of a second one, which the sensors feel


class Tracker:
    """The filter of one structure: screened samples in, each subject's ratio out."""

    def __init__(self, structure: Structure, tuning: Tuning, fixed: FixedNoise | None = None) -> None:
        structure.require_trackable()
        reduced = reduce_structure(structure)
        self.baseline_f1_hz = f1 = float(reduced.frequencies_hz[0])
        band, elements = Band.around(f1, structure.sample_rate, tuning), len(structure.element_names)
        self.constants = make_constants(structure, f1, band, tuning, adaptive=fixed is None)
        self.basis, self.model = new_linearisation(reduced, structure.sample_rate)
        self.filter = kf = new_filter(self.model)

        start = np.log([*[1.0] * elements, structure.damping.mass, structure.damping.stiffness])
        sd = np.array(
            [*[self.constants["start_sd"][0]] * elements, *[tuning.first_damping_sd] * DAMPING_PARAMETERS]
        )
        kf.state[: len(start)] = self.model.point[: len(start)] = start
        kf.covariance[: len(start), : len(start)] = np.diag(sd**2)
        common = self.constants["common_share"][0] * (1 - np.eye(elements))
        kf.covariance[:elements, :elements] += sd[0] ** 2 * common
        linearise(self.basis, self.model)
        responses, modes = len(reduced.sensors), reduced.modes
        self.noise = new_noise(responses, modes)
        if fixed:
            self.noise.R[:] = fixed.channels
            self.noise.S[:], self.noise.N[:] = np.eye(modes) * fixed.loads, np.eye(modes) * fixed.inputs
            kf.drift[:elements], kf.drift[elements : len(start)] = fixed.drift, fixed.damping_drift

        resolution = resolve(self.model, elements, band)
        self.subjects, subjects, weights = _subject_records(structure, resolution, self.model, self.constants)
        parameters = _parameter_records(elements, f1, tuning)
        parameters["reviewed"], parameters["reviewed_variance"] = start, sd**2
        channels = _channel_records(structure)
        sizes = len(channels), len(parameters), responses, responses, modes, modes
        self.adaptive = AdaptiveState(
            shared=np.zeros(1, SHARED),
            channels=channels,
            parameters=parameters,
            subjects=subjects,
            load_power=np.zeros(modes),
            window=np.full((WINDOW, reduced.inputs + responses + 1), np.nan, np.float32),
            weights=weights,
            responses=np.array(structure.wiring.response_channels, np.int64),
            resonance=np.ascontiguousarray(resolution.resonance),
            direct=np.ascontiguousarray(reduced.sensors[:, modes:][:, : reduced.inputs] ** 2),
            error_correlation=resolution.error_correlation(),
            inputs=np.zeros(reduced.inputs),
            measured_inputs=np.zeros(reduced.inputs),
            residuals=np.zeros(responses),
            work=ReviewWorkspace(*map(np.zeros, sizes)),
        )
        self.adaptive.shared["hold"], self.adaptive.shared["driven"] = Hold.STARTING, 1.0
        self.review_samples = int(self.constants["review_samples"][0])
        self._track: Callable[..., None] | None = None
        self._samples, self._hold, self._recoveries = (
            self.adaptive.shared[name] for name in ("samples", "hold", "recoveries")
        )
        self.last_learned = subjects["last_learned"]  # the last sample of tracking, or -1
        self.group_weights = weights[1:]
        self._weather = np.ones(1)  # its factor on the stiffness, which the filter has in and the results out
        self.latest = self.new_rows(1)  # of the subjects alone
        self.restate()

    @property
    def samples(self) -> int:
        return int(self._samples.item())

    @property
    def hold(self) -> Hold:
        return Hold(self._hold.item())

    @property
    def recoveries(self) -> int:
        return int(self._recoveries.item())

    def evidence(self) -> list[int]:
        """What each subject's latest ratio rests on."""
        subjects = self.adaptive.subjects
        evidence = np.where(subjects["rests_on_measurement"], subjects["evidence"], Evidence.FILTER.value)
        return list((evidence * (self.latest.status[0] != Status.UNKNOWN.value)).tolist())

    def process(self, samples: Floats, starts_run: bool = False, rows: Rows | None = None) -> Rows:
        """`samples` has NaN wherever a channel is to be left out. The results go into `rows`, if given."""
        samples = np.ascontiguousarray(samples, np.float64).reshape(len(samples), len(self.adaptive.channels))
        if starts_run:
            self.adaptive.channels["age"] = self.adaptive.subjects["measured_until"] = 0
        rows, parts = rows or self.new_rows(len(samples)), (self.basis, self.model, self.filter, self.noise)
        self._track = self._track or specialised(track, samples, *parts, self.adaptive, self.constants, rows)
        self._track(samples, *parts, self.adaptive, self.constants, rows)
        if (weather := self._weather.item()) != 1:
            rows.ratio[:] /= weather
            rows.sd[:] /= weather
        if len(samples):
            latest = self.latest
            latest.ratio[0], latest.sd[0], latest.status[0] = rows.ratio[-1], rows.sd[-1], rows.status[-1]
        return rows

    def window(self) -> Floats:
        """The last `WINDOW` reviews, in order: the inputs, the responses, and the filter's log `overall`."""
        newest = (self.samples - 1) // self.review_samples
        return np.roll(self.adaptive.window, -newest - 1, axis=0).astype(np.float64)

    def observe(self, measurement: Measurement, fresh_samples: int = 0) -> None:
        """It counts from the next review, and as `tracking` for so many samples."""
        weather = (
            1.0 if measurement.evidence == Evidence.SPECTRA else self._weather.item()
        )  # spectra have it in
        for name, (ratio, sd) in measurement.ratios.items():
            subject = self.adaptive.subjects[self.subjects.names.index(name)]
            subject["measured"] = math.log(ratio * weather)
            subject["measured_variance"] = (sd / ratio) ** 2
            subject["measured_amplitude"], subject["evidence"] = measurement.amplitude, measurement.evidence
            subject["measured_until"], subject["last_learned"] = self.samples + fresh_samples, self.samples
            filtered = measurement.filtered.get(name)
            subject["filtered"] = math.log(filtered) if filtered else subject["value"]

    def adopt(self, measurement: Measurement, weather: float, fresh_samples: int) -> None:
        """As `observe`, but it counts at once, and an idle filter starts its next event from it."""
        self._weather[0] = weather
        if self.hold != Hold.NONE:
            self._start_from(measurement.ratios)
            self.restate()
        self.observe(measurement, fresh_samples)
        self.restate()

    def state(self) -> dict[str, NDArray[Any]]:
        """Views of all that carries over between samples, and no settings. After a change, `refresh`."""
        adaptive = self.adaptive
        return {
            **{name: getattr(self.filter, name) for name in STATE_FIELDS},
            **{name: getattr(adaptive, name) for name in ("shared", "load_power", "window")},
            "channels": adaptive.channels[[name for name, _ in CHANNEL_STATE]],
            "parameters": adaptive.parameters[[name for name, _ in PARAMETER_STATE]],
            "subjects": adaptive.subjects[[name for name, _ in SUBJECT_STATE]],
            **{f"latest_{name}": getattr(self.latest, name) for name in ("ratio", "sd", "status")},
            "point": self.model.point,
            "weather": self._weather,
        }

    def refresh(self) -> None:
        linearise(self.basis, self.model)

    def restate(self, first: int = 0) -> None:
        """Works out `latest` from the state, for the subjects from this one on."""
        subjects, latest, c = self.adaptive.subjects, self.latest, self.constants[0]
        assess(self.adaptive, self.filter, self.model, self.constants)
        ratio = np.exp(subjects["value"] + subjects["correction"])
        known = subjects["sd"] < np.minimum(c["unknown_relative_sd"], c["unknown_sd"] / ratio)
        status = np.where(known & (self.last_learned >= 0), Status.HOLDING, Status.UNKNOWN)
        status[known & (self.samples < subjects["measured_until"])] = Status.TRACKING
        ratio /= self._weather
        latest.ratio[0, first:], latest.sd[0, first:] = ratio[first:], (ratio * subjects["sd"])[first:]
        latest.status[0, first:] = status[first:]

    def assume(self, ratios: Mapping[int, tuple[float, float]], samples: int) -> None:
        """Before the first sample, start elements from an earlier ratio and sd, no surer than a new one."""
        kf = self.filter
        for e, (ratio, sd) in ratios.items():
            parameter = self.adaptive.parameters[e]
            variance = max(kf.covariance[e, e], min(sd / ratio, self.constants["widest"][0]) ** 2)
            kf.state[e] = self.model.point[e] = parameter["reviewed"] = np.log(ratio)
            kf.covariance[e, e] = parameter["reviewed_variance"] = variance
        self.adaptive.shared["samples"] = samples
        self.refresh()
        self.restate()

    def _start_from(self, ratios: Mapping[str, tuple[float, float]]) -> None:
        kf, c, subjects, count = self.filter, self.constants[0], self.subjects, self.subjects.whole
        parameters = self.adaptive.parameters[:count]
        if subjects.elements[0] in ratios:
            ratio, sd = np.array([ratios[name] for name in subjects.elements]).T
            values, sd = np.log(ratio * self._weather), np.clip(sd / ratio, c["start_sd"], c["widest"])
            common = c["common_share"]
            kf.covariance[:count] = kf.covariance[:, :count] = 0
            kf.covariance[:count, :count] = np.outer(sd, sd) * (common + (1 - common) * np.eye(count))
            self.adaptive.subjects["best_variance"], self.adaptive.shared["worst_misfit"] = NEVER_FITTED, 0
        else:
            whole = math.log(ratios[subjects.names[count]][0] * self._weather.item())
            values = kf.state[:count] + whole - self.adaptive.subjects["value"][count]
        values = np.clip(values, parameters["lowest"], parameters["highest"])
        kf.state[:count] = self.model.point[:count] = parameters["reviewed"] = values
        parameters["reviewed_variance"], parameters["trend"] = kf.covariance.diagonal()[:count], 0
        self.refresh()

    def new_rows(self, count: int) -> Rows:
        subjects, responses = (count, len(self.adaptive.subjects)), (count, len(self.adaptive.responses))
        return Rows(
            ratio=np.empty(subjects),
            sd=np.empty(subjects),
            status=np.empty(subjects, np.int8),
            hold=np.empty(count, np.int8),
            disagreeing=np.empty((count, len(self.adaptive.channels)), np.bool_),
            measured=np.empty(responses),
            predicted=np.empty(responses),
        )


def _parameter_records(elements: int, f1_hz: float, tuning: Tuning) -> Records:
    records = np.zeros(elements + DAMPING_PARAMETERS, PARAMETER)
    ratios, damping = records[:elements], records[elements:]
    ratios["lowest"], ratios["highest"] = np.log([tuning.lowest_ratio, tuning.highest_ratio])
    for bound, share in (("lowest", tuning.lowest_damping), ("highest", tuning.highest_damping)):
        damping[bound] = np.log(astuple(Rayleigh.from_shares(share, share, f1_hz)))
    ratios["freedom"], damping["freedom"] = 1.0, tuning.damping_freedom
    return records


def _subject_records(
    structure: Structure, resolution: Resolution, model: Linearised, constants: Records
) -> tuple[Subjects, Records, Floats]:
    """With the weights that take the elements' log ratios to those of `overall` and the groups."""
    names, c = structure.element_names, constants[0]
    error = max(c["error_per_misfit"] * c["usual_misfit"], c["uncalibrated_error"])
    most_amplification = math.inf if c["whole_only"] else (c["useful_sd"] / error) ** 2
    subjects, groups = find_groups(names, resolution, most_amplification)
    weights = np.vstack([model.first_mode[0, 0, : len(names)] / model.first_mode[0, 0, VALUE], groups])
    records = np.zeros(len(subjects.names), SUBJECT)
    every = np.vstack([np.eye(len(names)), weights])
    records["amplification"] = (every @ resolution.amplification * every).sum(axis=1)
    if structure.baseline:
        sds = [1e3 if c["whole_only"] else structure.baseline.stiffness_sd.get(name, 0.0) for name in names]
        records["baseline_variance"][: len(names)] = np.square(sds)
    records["best_variance"], records["measured_variance"] = NEVER_FITTED, math.inf
    records["factor"], records["last_learned"] = 1.0, -1
    return subjects, records, weights


def _channel_records(structure: Structure) -> Records:
    channels = structure.sensors.channels
    records = np.zeros(len(channels), CHANNEL)
    records["scale"] = [1 / channel.gain for channel in channels]
    records["is_force"] = [channel.role == "force" for channel in channels]
    records["input"] = -1
    for index, measuring in enumerate(structure.wiring.input_channels):
        records["input"][list(measuring)] = index
    noise = np.array([(channel.noise or np.nan) * channel.to_si / abs(channel.gain) for channel in channels])
    records["least_noise"] = np.fmax(noise / NOISE_RANGE, LEAST_NOISE) ** 2
    records["noise"] = records["most_noise"] = np.fmin(noise * NOISE_RANGE, 1e15) ** 2
    return records
