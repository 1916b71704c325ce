"""The filter of docs/method.md in plain NumPy: dense matrices, and Jacobians by finite differences."""

import numpy as np
from scipy import linalg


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
        shapes, loads = self.maps[2][seen], self.noise.loads
        return loads * np.linalg.inv(
            np.eye(shapes.shape[1]) + loads * shapes.T @ shapes / self.noise.channels
        )

    def step(self, inputs, responses):
        """Returns the predicted responses and the first frequency."""
        n, m = self.count, self.reduced.modes
        x, w = slice(n, n + 2 * m), slice(n + 2 * m, None)
        transition, output, shapes, _, transition_slopes, output_slopes = self.maps
        kick = transition[:, m : 2 * m] * self.dt

        arguments = np.concatenate([self.state[x], self.inputs, inputs])
        arguments[m : 2 * m] += self.dt * self.state[w]
        F = linalg.block_diag(np.eye(n), transition[:, : 2 * m], np.zeros((m, m)))
        F[x, :n], F[x, w] = np.einsum("ikp,k->ip", transition_slopes, arguments), kick
        drift = np.diag([self.noise.drift] * (n - 2) + [self.noise.damping_drift] * 2)
        Q = linalg.block_diag(drift, self.noise.inputs * kick @ kick.T, self.noise.loads * np.eye(m))
        self.state[x], self.state[w], self.inputs = transition @ arguments, 0, inputs
        P = F @ self.covariance @ F.T + Q

        arguments = np.concatenate([self.state[x], inputs])
        predicted = output @ arguments
        H = np.hstack([np.einsum("ikp,k->ip", output_slopes, arguments), output[:, : 2 * m], shapes])
        seen = ~np.isnan(responses)
        H, R = H[seen], self.noise.channels * np.eye(seen.sum())
        gain = linalg.solve(H @ P @ H.T + R, H @ P).T
        self.state += gain @ (responses - predicted)[seen]
        keep = np.eye(len(P)) - gain @ H
        self.covariance = keep @ P @ keep.T + gain @ R @ gain.T
        # The kernel works out that covariance after it has linearised anew.
        self.covariance[w, w] -= self.unknown_load(seen)
        self.maps = self._linearise()
        self.covariance[w, w] += self.unknown_load(seen)
        return predicted, np.sqrt(self.maps[3]) / (2 * np.pi)
