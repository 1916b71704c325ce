"""One pass of the tracker's filter over a record, on the whole band and with constant parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stiffwatch.compiling import compiled
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.ekf import Filter, correct, new_filter, predict
from stiffwatch.estimation.linearisation import DAMPING_PARAMETERS, Linearised, linearise, new_linearisation
from stiffwatch.estimation.noise_model import apply_noise, modal_variances, new_noise
from stiffwatch.model.modes import Modes
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

REACH = 0.02  # of a log ratio from the linearisation point
LONGEST_STRETCH = 2048  # samples between two looks from Python
HARMONIC_PARAMETERS = 3  # the amplitudes of its cosine and sine, and its frequency in rad/s
HARMONIC_INPUTS = 4  # the cosine and the sine, and each times the time


@dataclass(frozen=True)
class Noise:
    """Variances for one sample."""

    responses: Floats
    inputs: Floats  # of the measured ones
    load_share: float  # of an unknown force on each mode, beside the error with which the channels see it


@dataclass(frozen=True)
class FilterRun:
    """The estimates and innovations of one pass over a record."""

    parameters: Floats  # a row for each sample
    variances: Floats
    covariance: Floats  # at the end
    innovations: Floats  # samples × responses: innovations over their standard deviations; NaN if missing
    log_likelihood: float


class BatchFilter:
    """The parameters are the tracker's, then those of a harmonic force at `harmonic_dof` if there is one."""

    def __init__(
        self, structure: Structure, modes: Modes, backwards: bool = False, harmonic_dof: int | None = None
    ) -> None:
        wiring, self._harmonic = structure.wiring, harmonic_dof is not None
        self._measured = len(wiring.input_channels)
        if harmonic_dof is not None:
            wiring = replace(
                wiring,
                force_dofs=wiring.force_dofs + (harmonic_dof,) * HARMONIC_INPUTS,
                input_channels=wiring.input_channels + ((),) * HARMONIC_INPUTS,
            )
        self._reduced = reduce_structure(replace(structure, wiring=wiring), modes)
        self._rate = -structure.sample_rate if backwards else structure.sample_rate
        more = HARMONIC_PARAMETERS * self._harmonic
        self._basis, self._model = new_linearisation(self._reduced, self._rate, more)
        self._derivatives = np.array(
            [structure.sensors.channels[c].derivative for c in wiring.response_channels]
        )
        self.elements = len(structure.element_names)
        self.count = self.elements + DAMPING_PARAMETERS + more

    def maps(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The next x from [x, u, next u], and the responses from [x, u]."""
        self._linearise(parameters)
        return self._model.transition[..., VALUE].copy(), self._model.output[..., VALUE].copy()

    def slopes(self) -> tuple[Floats, Floats]:
        """Of the last `maps`, by each parameter along the first axis."""
        transition, output = (np.moveaxis(jet, -1, 0) for jet in (self._model.transition, self._model.output))
        return transition[: self.count].copy(), output[: self.count].copy()

    def with_harmonic(self, inputs: Floats) -> Floats:
        """The u that the last `maps` take, for the measured `inputs` of a whole record."""
        times = (np.arange(len(inputs)) - len(inputs) / 2) / self._rate
        return np.hstack([inputs, self._harmonic_inputs(times)])

    def run(
        self,
        inputs: Floats,
        responses: Floats,
        start: Floats,
        covariance: Floats,
        noise: Noise,
        frozen: bool = False,
    ) -> FilterRun:
        """The rows are in the order of filtering. If `frozen`, the model stays linearised at `start`."""
        kf, n, total = new_filter(self._model), self.count, len(responses)
        kf.state[:n], kf.covariance[:n, :n] = start, covariance
        reach, times = self._reach(start, total), (np.arange(-1, total) - total / 2) / self._rate
        reach *= math.inf if frozen else 1.0
        inputs = np.vstack([inputs[:1], inputs])
        rows = np.full((total, 2 * n + 2 * responses.shape[1]), np.nan)
        done = 0
        while done < total and np.isfinite(kf.state).all():
            self._linearise(start if frozen else kf.state[:n])
            self._set_noise(kf, noise, responses if done == 0 else None)
            stretch = slice(done, done + LONGEST_STRETCH + 1)
            drive = np.ascontiguousarray(np.hstack([inputs[stretch], self._harmonic_inputs(times[stretch])]))
            kf.inputs[:] = drive[0]
            done += advance(drive[1:], responses[done:], self._model, kf, 1 / self._rate, reach, rows[done:])
            # A step of more than this would leave the range in which the model can be evaluated.
            kf.state[: self.elements + 2] = np.clip(kf.state[:n], start - 6, start + 4)[: self.elements + 2]
        parameters, variances, innovations, scales = np.hsplit(rows, np.cumsum([n, n, responses.shape[1]]))
        likelihood = float(np.nansum(np.log(scales) - innovations**2 / 2)) if done == total else -math.inf
        return FilterRun(parameters, variances, kf.covariance[:n, :n].copy(), innovations, likelihood)

    def _reach(self, start: Floats, samples: int) -> Floats:
        reach = np.full(self.count, REACH)
        reach[self.elements :] = 10 * REACH
        if self._harmonic:
            reach[-3:-1] = 2 * REACH * math.hypot(*start[-3:-1]) + 1e-300
            reach[-1] = 2 * REACH * abs(self._rate) / samples
        return reach

    def _harmonic_inputs(self, times: Floats) -> Floats:
        if not self._harmonic:
            return np.empty((len(times), 0))
        phase = self._model.point[self.count - 1] * times
        return np.column_stack([np.cos(phase), np.sin(phase), times * np.cos(phase), times * np.sin(phase)])

    def _linearise(self, parameters: Floats) -> None:
        model, m = self._model, self._reduced.modes
        model.point[: self.count] = parameters
        linearise(self._basis, model)
        self._seen = model.shapes[:, :m, VALUE].copy()
        for row in np.flatnonzero(self._derivatives < 2):  # such a channel reads the state, and feels no load
            model.output[row] = 0
            model.output[row, m * self._derivatives[row] :][:m] = model.shapes[row, :m]
            model.shapes[row] = 0
        if self._harmonic:
            cosine, sine, lane = *parameters[-3:-1], self.count - HARMONIC_PARAMETERS
            first, inputs = 2 * m + self._measured, self._reduced.inputs
            for jet, column in [
                (model.output, first),
                (model.transition, first),
                (model.transition, first + inputs),
            ]:
                block = jet[:, column : column + HARMONIC_INPUTS]
                unit = block[:, 0, VALUE].copy()
                block *= np.array([cosine, sine, 0, 0])[:, None]
                block[:, 0, lane] = block[:, 1, lane + 1] = unit
                block[:, 2, lane + 2], block[:, 3, lane + 2] = sine * unit, -cosine * unit
        for values, jet in [(model.transition_values, model.transition), (model.output_values, model.output)]:
            values[:, : jet.shape[1]] = jet[..., VALUE]

    def _set_noise(self, kf: Filter, noise: Noise, first_responses: Floats | None) -> None:
        """An error of an input is one load on all the modes at once."""
        model, m, dt = self._model, self._reduced.modes, 1 / self._rate
        frequencies = self._reduced.frequencies_hz
        omega = np.sqrt(model.first_mode[0, 0, VALUE]) * frequencies / frequencies[0]
        seen = self._seen * omega ** (self._derivatives[:, None] - 2.0)  # at each mode's own frequency
        modal = modal_variances(seen, noise.responses, least_seen=1e-3)

        kick = model.transition[:, m : 2 * m, VALUE] * dt
        now, following = (model.transition[:, 2 * m + shift :, VALUE] for shift in (0, self._reduced.inputs))
        loads = np.linalg.lstsq(kick, now[:, : self._measured] + following[:, : self._measured])[0]
        # An accelerometer feels a force at once, and the ground only through the structure.
        direct = model.output[:, 2 * m : 2 * m + self._measured, VALUE]
        felt = np.abs(direct).sum(axis=0) > 0.5 * np.abs(model.shapes[:, :m, VALUE] @ loads).sum(axis=0)
        matrices = new_noise(len(seen), m)
        matrices.R[:] = noise.responses
        matrices.S[:] = np.diag(noise.load_share**2 * modal) + loads * (noise.inputs * felt) @ loads.T
        matrices.N[:] = loads * (noise.inputs * ~felt) @ loads.T
        apply_noise(kf, model, matrices, dt)

        if first_responses is not None:
            # No wider than the first half period allows: a wild first state would pass for information.
            first = first_responses[: math.ceil(math.pi / abs(omega[0] * dt))]
            spread = np.nanmax(first**2 / noise.responses, initial=1.0) / 2
            motion = len(kf.drift) + np.arange(2 * m)
            kf.covariance[motion, motion] = (
                spread * np.concatenate([omega**-4, omega**-2]) * np.tile(modal, 2)
            )


@compiled
def advance(
    inputs: Floats, responses: Floats, model: Linearised, kf: Filter, dt: float, reach: Floats, rows: Floats
) -> int:
    """Filter until the inputs end or the model must be linearised anew, and return the samples taken."""
    count, channels = len(reach), responses.shape[1]
    for k in range(len(inputs)):
        predict(kf, model, dt, inputs[k], True, 1.0)
        for c in range(channels):
            kf.predicted[c] = responses[k, c] - kf.predicted[c]
        correct(kf, model, kf.predicted)
        for c in range(channels):
            if not math.isnan(responses[k, c]):
                rows[k, 2 * count + c], rows[k, 2 * count + channels + c] = (
                    kf.innovations[c, 0],
                    kf.innovations[c, 1],
                )
        moved = False
        for p in range(count):
            rows[k, p], rows[k, count + p] = kf.state[p], kf.covariance[p, p]
            moved |= not abs(kf.state[p] - model.point[p]) <= reach[p]
        if moved:
            return k + 1
    return len(inputs)
