"""The filter of docs/method.md in plain NumPy: dense matrices, and Jacobians by finite differences."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stiffwatch.estimation.noise_model import LEAST_SEEN


def system(reduced, dt, parameters):
    """Equations 3 to 6: the maps for the next x and the responses, the mode shapes, and ω₁²."""
    *ratios, alpha, beta = np.exp(parameters)
    m, inputs = reduced.modes, reduced.inputs
    w = m + inputs
    K = reduced.fixed_stiffness + np.tensordot(ratios, reduced.element_stiffness, 1)
    T = np.vstack([np.eye(w), -linalg.solve(K[w:, w:], K[w:, :w])])
    stiffness = (T.T @ K @ T)[:m]
    T[:, m:] -= T[:, :m] @ linalg.solve(stiffness[:, :m], stiffness[:, m:])
    mass, shapes = (T.T @ reduced.mass @ T)[:m], reduced.sensors @ T
    W = linalg.solve(mass[:, :m], stiffness[:, :m])
    drive = -np.hstack([W, alpha * np.eye(m) + beta * W, linalg.solve(mass[:, :m], mass[:, m:])])

    rates = np.zeros((2 * w, 2 * w))
    rates[:m, m : 2 * m] = np.eye(m)
    rates[m : 2 * m, : m + w] = drive
    rates[2 * m : m + w, m + w :] = np.eye(inputs) / dt
    transition = linalg.expm(rates * dt)[: 2 * m]
    transition[:, 2 * m : m + w] -= transition[:, m + w :]
    output = shapes[:, :m] @ drive
    output[:, 2 * m :] += shapes[:, m:]
    return transition, output, shapes[:, :m], np.linalg.eigvals(W).real.min()


def slopes(reduced, dt, parameters, step=1e-5):
    """The derivatives of `system`'s results, with the parameter as their last axis."""
    changes = [
        [
            (up - down) / (2 * step)
            for up, down in zip(
                *(system(reduced, dt, parameters + s * d) for s in (step, -step)), strict=True
            )
        ]
        for d in np.eye(len(parameters))
    ]
    return [np.stack(part, axis=-1) for part in zip(*changes, strict=True)]


@dataclass
class Noise:
    """Covariances for one sample."""

    R: np.ndarray  # of the channels' own errors
    S: np.ndarray  # of the load w
    N: np.ndarray  # of the force that stands for errors in the inputs
    drift: np.ndarray  # of the parameters


class Twin:
    """The textbook filter on the state [parameters, x, w], in which the load w is white."""

    def __init__(self, reduced, dt, noise, state, covariance, inputs):
        self.reduced, self.dt, self.noise = reduced, dt, noise
        self.state, self.covariance, self.inputs = state, covariance, inputs
        self.count = len(state) - 3 * reduced.modes
        self.maps = self._linearise()

    def _linearise(self):
        point = self.state[: self.count].copy()
        return *system(self.reduced, self.dt, point), *slopes(self.reduced, self.dt, point)[:2]

    def unknown_load(self, seen):
        """The covariance of w that the channels would leave if the state were known."""
        shapes, R, S = self.maps[2][seen], self.noise.R[np.ix_(seen, seen)], self.noise.S
        return S - S @ shapes.T @ linalg.solve(shapes @ S @ shapes.T + R, shapes @ S)

    def step(self, inputs, responses, adaptation=None):
        """Equations 7 to 10. Returns the predicted responses and the first frequency."""
        n, m, noise = self.count, self.reduced.modes, self.noise
        x, w = slice(n, n + 2 * m), slice(n + 2 * m, None)
        transition, output, shapes, _, transition_slopes, output_slopes = self.maps
        kick = transition[:, m : 2 * m] * self.dt

        arguments = np.concatenate([self.state[x], self.inputs, inputs])
        arguments[m : 2 * m] += self.dt * self.state[w]
        F = linalg.block_diag(np.eye(n), transition[:, : 2 * m], np.zeros((m, m)))
        F[x, :n], F[x, w] = np.einsum("ikp,k->ip", transition_slopes, arguments), kick
        Q = linalg.block_diag(noise.drift, kick @ noise.N @ kick.T, noise.S)
        self.state[x], self.state[w], self.inputs = transition @ arguments, 0, inputs
        P = F @ self.covariance @ F.T + Q

        arguments = np.concatenate([self.state[x], inputs])
        predicted = output @ arguments
        H = np.hstack([np.einsum("ikp,k->ip", output_slopes, arguments), output[:, : 2 * m], shapes])
        seen = ~np.isnan(responses)
        H, R = H[seen], noise.R[np.ix_(seen, seen)]
        gain = linalg.solve(H @ P @ H.T + R, H @ P).T
        self.state += gain @ (responses - predicted)[seen]
        keep = np.eye(len(P)) - gain @ H
        self.covariance = keep @ P @ keep.T + gain @ R @ gain.T

        # The kernel works out that covariance after it has linearised anew, and adapted its noise.
        self.covariance[w, w] -= self.unknown_load(seen)
        self.maps = self._linearise()
        if adaptation:
            variances = self.covariance.diagonal()[:n]
            adaptation.follow_channels(responses, predicted, shapes, self.state[w])
            adaptation.follow_parameters(self.state[:n].copy(), P.diagonal()[:n] - variances)
            drift, common = adaptation.process_noise(variances)
            self._widen_together(common)
            self.noise = Noise(*adaptation.noise_model(self.maps[2]), drift)
        self.covariance[w, w] += self.unknown_load(seen)
        return predicted, np.sqrt(self.maps[3]) / (2 * np.pi)

    def _widen_together(self, variance):
        """Adds one error to all the log ratios. The estimate of w depends on them, so it has its share."""
        P, known = self.covariance, len(self.state) - self.reduced.modes
        error = 1.0 * (np.arange(known) < self.count - 2)
        error = np.append(error, P[known:, :known] @ np.linalg.solve(P[:known, :known], error))
        P += variance * np.outer(error, error)


@dataclass
class Adaptation:
    """Equations 11 to 14, with a review at every sample, while every channel works and nothing holds."""

    tuning: object
    period: float  # of the first mode, in samples
    band_share: float  # of white noise's power, that passes the band
    usual_misfit: float  # the calibration's
    likeness: np.ndarray  # the squared correlation of the errors of each two elements
    sensor_noise: np.ndarray  # variances in the band
    # Running mean squares: for each response, and of each mode's estimated load.
    power: np.ndarray
    peak: np.ndarray
    expected: np.ndarray
    misfit: np.ndarray
    own_error: np.ndarray
    load_power: np.ndarray
    # For each parameter.
    reviewed: np.ndarray
    trend: np.ndarray
    trend_variance: np.ndarray

    def kept(self, memory):
        """The share of a running mean that outlasts a sample, for a memory in periods."""
        return np.exp(-1 / (memory * self.period))

    def follow_channels(self, measured, predicted, shapes, load):
        t, residual = self.tuning, measured - predicted
        slow, fast = 1 - self.kept(t.power_memory), 1 - self.kept(t.error_memory)
        self.power += slow * (measured**2 - self.power)
        self.expected += slow * (predicted**2 - self.expected)
        self.misfit += slow * (residual**2 - self.misfit)
        self.own_error += fast * ((residual - shapes @ load) ** 2 - self.own_error)
        self.load_power += fast * (load**2 - self.load_power)
        self.peak = np.maximum(self.power, self.kept(t.peak_memory) * self.peak)

    def follow_parameters(self, values, variance_removed):
        """A correction's variance is what it takes from P."""
        kept = self.kept(self.tuning.trend_memory)
        self.trend = kept * self.trend + values - self.reviewed
        self.trend_variance = kept**2 * self.trend_variance + variance_removed
        self.reviewed = values

    def roughness(self):
        return self.usual_misfit**2 / (self.usual_misfit**2 + self.tuning.rough_misfit**2)

    def noise_model(self, shapes):
        """(11) R, and (12) S and N."""
        t = self.tuning
        tail_error = t.peak_share * self.usual_misfit * self.roughness()
        least = np.maximum(self.sensor_noise, tail_error**2 * self.peak)
        R = np.max([self.own_error, t.own_share**2 * self.misfit, least], axis=0)
        least_load = t.load_share**2 * modal_error(shapes, np.maximum(self.misfit, least))
        S = np.maximum(t.load_growth**2 * self.load_power, least_load)
        N = t.input_share**2 * modal_error(shapes, R)
        return [np.diag(variances) * t.noise_share**2 / self.band_share for variances in (R, S, N)]

    def process_noise(self, variances):
        """(13) The misfit, and (14) each parameter's own drift and the ratios' common one."""
        t, ratios = self.tuning, slice(None, -2)  # the last two are the damping
        excess = (self.misfit - t.noise_margin**2 * self.sensor_noise) / np.maximum(self.power, self.expected)
        misfit = np.sort(np.sqrt(np.clip(excess - self.usual_misfit**2, 0, 1)))[-2]

        scores = self.trend**2 / self.trend_variance
        evidence = max(scores.max() / t.trend_threshold**2 - 1, 0) / scores.max()
        scores[ratios] = (self.likeness * scores[ratios]).max(axis=1)
        rate = (t.drift**2 + misfit * t.trend_drift**2 * evidence * scores) / self.period

        freedom = np.append(np.ones(len(variances) - 2), [t.damping_freedom] * 2)
        drift = np.clip(rate * freedom**2, 0, np.maximum((t.widest * freedom) ** 2 - variances, 0))
        share = self.roughness()
        common = share * drift[ratios].max()
        drift[ratios] *= 1 - share
        return np.diag(drift), common


def modal_error(shapes, variances):
    """The variance with which channels of these variances show each mode's acceleration."""
    precisions = (1 / variances) @ shapes**2
    return 1 / np.maximum(precisions, LEAST_SEEN * precisions.max())
