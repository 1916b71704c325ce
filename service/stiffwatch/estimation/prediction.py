"""Running the model at fixed parameters over a whole record, as calibration needs."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stiffwatch.compiling import compiled
from stiffwatch.estimation.autodiff import VALUE
from stiffwatch.estimation.linearisation import linearise, new_linearisation
from stiffwatch.estimation.noise_model import modal_variances
from stiffwatch.model.reduction import ReducedModel
from stiffwatch_ingest.block import Floats


@dataclass(frozen=True)
class System:
    """The model at fixed parameters: x ← A x + B [u, next u], and y = C x + D u."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    shapes: Floats  # the responses, from the modal accelerations
    step: float

    def predict(self, inputs: Floats, responses: Floats | None = None, gain: Floats | None = None) -> Floats:
        """The responses from the inputs alone or, with an observer's `gain`, from the earlier ones too."""
        direct = inputs @ self.D.T
        drive, A = np.hstack([inputs[:-1], inputs[1:]]) @ self.B.T, self.A
        if gain is not None and responses is not None:
            drive, A = drive + (responses - direct)[:-1] @ gain.T, A - gain @ self.C
        states = np.zeros((len(inputs), len(A)))
        recur(np.ascontiguousarray(A), drive, states)
        return np.asarray(states @ self.C.T + direct)

    def observer_gain(self, variances: Floats, load_share: float, input_share: float) -> Floats:
        """The steady gain of the tracker's filter, for channels whose errors have these variances."""
        modes = len(self.A) // 2
        modal = np.diag(modal_variances(self.shapes, variances))
        kick = self.A[:, modes:] * self.step
        process = (load_share**2 + input_share**2) * kick @ modal @ kick.T
        shared = load_share**2 * kick @ modal @ self.shapes.T
        noise = np.diag(variances) + load_share**2 * self.shapes @ modal @ self.shapes.T
        P = linalg.solve_discrete_are(
            self.A.T, self.C.T, (process + process.T) / 2, (noise + noise.T) / 2, s=shared
        )
        return np.asarray(linalg.solve(self.C @ P @ self.C.T + noise, (self.A @ P @ self.C.T + shared).T).T)


class Systems:
    """Gives the `System` of a reduced model at any parameters."""

    def __init__(self, reduced: ReducedModel, sample_rate: float) -> None:
        self._basis, self.linearised = new_linearisation(reduced, sample_rate)

    def at(self, parameters: Floats) -> System:
        model = self.linearised
        model.point[: len(parameters)] = parameters
        linearise(self._basis, model)
        transition, output = model.transition[..., VALUE].copy(), model.output[..., VALUE].copy()
        motions = len(transition)
        return System(
            A=transition[:, :motions],
            B=transition[:, motions:],
            C=output[:, :motions],
            D=output[:, motions:],
            shapes=model.shapes[:, : motions // 2, VALUE].copy(),
            step=self._basis.step,
        )


@compiled
def recur(A: Floats, drive: Floats, states: Floats) -> None:
    for k in range(len(drive)):
        for i in range(len(A)):
            total = drive[k, i]
            for j in range(len(A)):
                total += A[i, j] * states[k, j]
            states[k + 1, i] = total
