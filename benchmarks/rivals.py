"""The tracker's filter with adaptation off, in FilterPy and in dynamax.

Both take over a tracker that has started, and get the samples already limited to the band.
"""

import copy
from collections.abc import Callable

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.linearisation import linearise
from stiffwatch.estimation.tracker import Tracker
from stiffwatch_ingest.block import Floats


class FilterPyTracker(ExtendedKalmanFilter):
    """The same Jacobians, from the same compiled linearisation at the same moments."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker = copy.deepcopy(tracker)
        kf, self.count = tracker.filter, len(tracker.adaptive.parameters)
        used = [*range(self.count), *(len(kf.drift) + np.arange(len(kf.free_motion)))]
        super().__init__(len(used), len(kf.predicted))
        self.x, self.P, self.R = kf.state[used], kf.covariance[np.ix_(used, used)], np.diag(tracker.noise.R)
        self.inputs, self.samples = kf.inputs.copy(), tracker.samples
        self.F = np.eye(len(used))
        self.Q = np.zeros_like(self.P)
        self.Q[self.count :, self.count :] = kf.process_noise + np.tril(kf.process_noise, -1).T
        self.Q[: self.count, : self.count] = np.diag(kf.drift[: self.count])
        self.reach = tracker.constants["relinearise"] * tracker.adaptive.parameters["freedom"]
        self.review = int(tracker.constants["review_samples"][0])
        self._take_linearisation()

    def _take_linearisation(self) -> None:
        model, n = self.tracker.model, self.count
        self.point = model.point[:n].copy()
        self.transition, self.output = model.transition[..., VALUE].copy(), model.output[..., VALUE].copy()
        self.transition_slopes = model.transition[..., :n].transpose(0, 2, 1).copy()
        self.output_slopes = model.output[..., :n].transpose(0, 2, 1).copy()
        self.F[n:, n:] = self.transition[:, : len(self.transition)]
        self.H = np.hstack([np.zeros((len(self.output), n)), self.output[:, : len(self.transition)]])

    def predict_x(self, u: Floats) -> None:
        n = self.count
        arguments = np.concatenate([self.x[n:], self.inputs, u])
        self.F[n:, :n] = self.transition_slopes @ arguments
        self.x[n:] = self.transition @ arguments + self.F[n:, :n] @ (self.x[:n] - self.point)
        self.inputs = u

    def jacobian(self, x: Floats) -> Floats:
        self.arguments = np.concatenate([x[self.count :], self.inputs])
        self.H[:, : self.count] = self.output_slopes @ self.arguments
        return self.H

    def responses(self, x: Floats) -> Floats:
        return self.output @ self.arguments + self.H[:, : self.count] @ (x[: self.count] - self.point)

    def track(self, inputs: Floats, responses: Floats) -> Floats:
        n, tracker, logs = self.count, self.tracker, []
        for u, z in zip(inputs, responses, strict=True):
            self.predict(u)
            self.update(z, self.jacobian, self.responses)
            if (np.abs(self.x[:n] - self.point) > self.reach).any():
                tracker.model.point[:n] = self.x[:n]
                linearise(tracker.basis, tracker.model)
                self._take_linearisation()
            if self.samples % self.review == 0:
                modes = len(self.transition) // 2
                kick = self.transition[:, modes : 2 * modes] * tracker.basis.step
                self.Q[n:, n:] = kick @ tracker.noise.N @ kick.T
            self.samples += 1
            logs.append(self.x[: n - 2].copy())
        return np.exp(logs)


def bare_filterpy(rival: FilterPyTracker, responses: Floats) -> None:
    """Only FilterPy's own predict and update, with matrices that never change."""
    kf, H = ExtendedKalmanFilter(rival.dim_x, rival.dim_z), rival.H
    kf.x, kf.P, kf.F, kf.Q, kf.R = rival.x * 0, rival.P.copy(), rival.F, rival.Q, rival.R
    expected = np.zeros(rival.dim_z)
    for z in responses:
        kf.predict()
        kf.update(z, lambda x: H, lambda x: expected)


def dynamax_run(rival: FilterPyTracker, inputs: Floats, responses: Floats) -> Callable[[], object]:
    """Compiled by JAX, with automatic Jacobians. It keeps the first linearisation, and so does less."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    n, width = rival.count, inputs.shape[1]

    def dynamics(x, u):
        matrix = rival.transition + jnp.einsum("ipk,p->ik", rival.transition_slopes, x[:n] - rival.point)
        return jnp.concatenate([x[:n], matrix @ jnp.concatenate([x[n:], u])])

    def emission(x, u):
        matrix = rival.output + jnp.einsum("ipk,p->ik", rival.output_slopes, x[:n] - rival.point)
        return matrix @ jnp.concatenate([x[n:], u[:width]])

    model = ParamsNLGSSM(rival.x, rival.P, dynamics, rival.Q, emission, rival.R)
    run = jax.jit(
        lambda y, u: extended_kalman_filter(model, y, u, output_fields=["filtered_means"]).filtered_means
    )
    arguments = jnp.asarray(responses), jnp.asarray(np.hstack([inputs, np.roll(inputs, -1, axis=0)]))
    return lambda: run(*arguments).block_until_ready()
