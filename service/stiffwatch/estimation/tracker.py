"""Setting up the kernel for a structure, and owning its state."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.compiling import specialised
from stiffwatch.estimation.adaptive_state import (
    CHANNEL,
    CHANNEL_STATE,
    PARAMETER,
    PARAMETER_STATE,
    SHARED,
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
from stiffwatch.estimation.linearisation import DAMPING_PARAMETERS, linearise, new_linearisation
from stiffwatch.estimation.noise_model import new_noise
from stiffwatch.estimation.resolution import Resolution, resolve
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.modes import Rayleigh
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

NOISE_RANGE = 2.0  # the noise is followed within this factor of the calibrated value
LEAST_NOISE = 1e-6  # m/s² or N, so that a noise-free simulation leaves the variances positive
ROUNDED_AWAY = 1e-3  # entries of the visibility matrix that are not worth computing with


@dataclass(frozen=True)
class FixedNoise:
    """Variances for one sample that replace all adaptation: the textbook filter, for comparisons."""

    channels: ArrayLike
    drift: ArrayLike  # of the log ratios
    damping_drift: float
    inputs: float  # of a force on each mode
    loads: float = 0.0  # of a second one, which the sensors feel


class Tracker:
    """The filter of one structure: screened samples in, each element's ratio out."""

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
        linearise(self.basis, self.model)
        responses, modes = len(reduced.sensors), reduced.modes
        self.noise = new_noise(responses, modes)
        if fixed:
            self.noise.R[:] = fixed.channels
            self.noise.S[:], self.noise.N[:] = np.eye(modes) * fixed.loads, np.eye(modes) * fixed.inputs
            kf.drift[:elements], kf.drift[elements : len(start)] = fixed.drift, fixed.damping_drift

        resolution = resolve(self.model, elements, band)
        parameters = _parameter_records(structure, f1, resolution, tuning)
        parameters["reviewed"], parameters["reviewed_variance"] = start, sd**2
        channels = _channel_records(structure)
        self.adaptive = AdaptiveState(
            shared=np.zeros(1, SHARED),
            channels=channels,
            parameters=parameters,
            load_power=np.zeros(reduced.modes),
            responses=np.array(structure.wiring.response_channels, np.int64),
            resonance=np.ascontiguousarray(resolution.resonance),
            direct=np.ascontiguousarray(reduced.sensors[:, reduced.modes :][:, : reduced.inputs] ** 2),
            visible=np.where(np.abs(resolution.visible) > ROUNDED_AWAY, resolution.visible, 0.0),
            error_correlation=resolution.error_correlation(),
            inputs=np.zeros(reduced.inputs),
            residuals=np.zeros(len(reduced.sensors)),
            work=ReviewWorkspace(
                *map(np.zeros, (len(channels), len(parameters), responses, responses, modes, modes))
            ),
        )
        self.adaptive.shared["hold"], self.adaptive.shared["driven"] = Hold.STARTING, 1.0

        self.latest = self._new_rows(1)
        self.latest.f1_hz[:], self.latest.ratio[:], self.latest.sd[:] = f1, 1.0, sd[:elements]
        self.latest.status[:] = 0
        self._track: Callable[..., None] | None = None
        self._samples, self._hold, self._recoveries = (
            self.adaptive.shared[name] for name in ("samples", "hold", "recoveries")
        )
        self.last_learned = parameters["last_learned"][:elements]  # the last sample of tracking, or -1

    @property
    def samples(self) -> int:
        return int(self._samples.item())

    @property
    def hold(self) -> Hold:
        return Hold(self._hold.item())

    @property
    def recoveries(self) -> int:
        return int(self._recoveries.item())

    def process(self, samples: Floats, starts_run: bool = False) -> Rows:
        """`samples` has NaN wherever a channel is to be left out."""
        samples = np.ascontiguousarray(samples, np.float64).reshape(len(samples), len(self.adaptive.channels))
        if starts_run:
            self.adaptive.channels["age"] = 0
        rows = self._new_rows(len(samples))
        arguments = (
            samples,
            self.basis,
            self.model,
            self.filter,
            self.noise,
            self.adaptive,
            self.constants,
            rows,
        )
        self._track = self._track or specialised(track, *arguments)
        self._track(*arguments)
        if len(samples):
            latest = self.latest
            latest.f1_hz[0], latest.ratio[0] = rows.f1_hz[-1], rows.ratio[-1]
            latest.sd[0], latest.status[0] = rows.sd[-1], rows.status[-1]
        return rows

    def state(self) -> dict[str, NDArray[Any]]:
        """Views of all that carries over between samples, and no settings. After a change, `refresh`."""
        return {
            **{name: getattr(self.filter, name) for name in STATE_FIELDS},
            "shared": self.adaptive.shared,
            "channels": self.adaptive.channels[[name for name, _ in CHANNEL_STATE]],
            "parameters": self.adaptive.parameters[[name for name, _ in PARAMETER_STATE]],
            "load_power": self.adaptive.load_power,
            **{f"latest_{name}": getattr(self.latest, name) for name in _LATEST_FIELDS},
            "point": self.model.point,
        }

    def refresh(self) -> None:
        linearise(self.basis, self.model)

    def assume(self, element: int, ratio: float, sd: float, last_learned: int) -> None:
        """Before the first sample, start an element from an earlier estimate, no surer than a new one."""
        kf, parameter = self.filter, self.adaptive.parameters[element]
        variance = max(kf.covariance[element, element], min(sd / ratio, self.constants["widest"][0]) ** 2)
        kf.state[element] = self.model.point[element] = parameter["reviewed"] = np.log(ratio)
        kf.covariance[element, element] = parameter["reviewed_variance"] = variance
        parameter["last_learned"] = last_learned
        self.latest.ratio[0, element], self.latest.sd[0, element] = ratio, ratio * np.sqrt(variance)
        self.latest.status[0, element] = Status.HOLDING if last_learned >= 0 else Status.UNKNOWN

    def go_on_from(self, samples: int) -> None:
        """After `assume`."""
        count = self.basis.elements
        self.adaptive.shared["samples"] = samples
        self.adaptive.parameters["visible"][:count] = self.adaptive.visible @ self.filter.state[:count]
        self.adaptive.parameters["visible_sd"][:count] = self.latest.sd[0] / self.latest.ratio[0]
        self.refresh()
        self.latest.f1_hz[0] = np.sqrt(self.model.first_mode[0, 0, VALUE]) / (2 * np.pi)

    def _new_rows(self, count: int) -> Rows:
        elements, responses = (count, self.basis.elements), (count, len(self.adaptive.responses))
        return Rows(
            f1_hz=np.empty(count),
            ratio=np.empty(elements),
            sd=np.empty(elements),
            visible=np.empty(elements),
            visible_sd=np.empty(elements),
            status=np.empty(elements, np.int8),
            disagreeing=np.empty((count, len(self.adaptive.channels)), np.bool_),
            measured=np.empty(responses),
            predicted=np.empty(responses),
        )


_LATEST_FIELDS = ("f1_hz", "ratio", "sd", "status")


def _parameter_records(structure: Structure, f1_hz: float, resolution: Resolution, tuning: Tuning) -> Records:
    names = structure.element_names
    records = np.zeros(len(names) + DAMPING_PARAMETERS, PARAMETER)
    ratios, damping = records[: len(names)], records[len(names) :]
    ratios["lowest"], ratios["highest"] = np.log([tuning.lowest_ratio, tuning.highest_ratio])
    for bound, share in (("lowest", tuning.lowest_damping), ("highest", tuning.highest_damping)):
        damping[bound] = np.log(astuple(Rayleigh.from_shares(share, share, f1_hz)))
    ratios["freedom"], damping["freedom"] = 1.0, tuning.damping_freedom
    if structure.baseline:
        ratios["baseline_variance"] = [structure.baseline.stiffness_sd.get(name, 0.0) ** 2 for name in names]
    ratios["amplification"] = resolution.amplification.diagonal()
    ratios["visible_amplification"] = (
        resolution.visible @ resolution.amplification @ resolution.visible
    ).diagonal()
    records["last_learned"] = -1
    return records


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
