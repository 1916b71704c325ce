"""How much of each channel's motion a model leaves unexplained.

A filter can follow any motion by assuming unknown loads, so its own residuals hide a wrong model. Here
the model runs alone, a few periods at a time, so that a real frame's drift of phase does not count.
"""

from dataclasses import dataclass

import numpy as np

from stiffwatch.estimation.prediction import recur
from stiffwatch.identification.record import CHECK_PERIODS, Record
from stiffwatch_ingest.block import Floats

NOISE_POWER = 1.5  # of the apparent noise, which is a floor
# A comparable fit leaves up to this many times as much, and this share more.
AS_GOOD, AS_GOOD_SHARE = 1.5, 0.02

Maps = tuple[Floats, Floats]  # from `BatchFilter.maps`, forwards in time


@dataclass(frozen=True)
class Misfit:
    """What a model with fixed parameters leaves unexplained."""

    shares: Floats  # of each response's r.m.s., beyond its noise
    whole: float  # the same of all responses together

    @property
    def worst(self) -> float:
        return float(self.shares.max())

    def matched_by(self, other: "Misfit") -> bool:
        return other.worst < AS_GOOD * self.worst + AS_GOOD_SHARE


NO_MISFIT = Misfit(np.zeros(1), 0.0)


def forced(maps: Maps, inputs: Floats) -> Floats:
    """The responses to the inputs, from rest."""
    (transition, output), size = maps, len(maps[0])
    states, drive = (
        np.zeros((len(inputs), size)),
        np.hstack([inputs[:-1], inputs[1:]]) @ transition[:, size:].T,
    )
    recur(np.ascontiguousarray(transition[:, :size]), drive, states)
    return np.asarray(states @ output[:, :size].T + inputs @ output[:, size:].T)


class Stretches:
    """A record cut into stretches of a few periods. Arrays are stretches × samples × responses."""

    def __init__(self, record: Record, period: int, noise_share: float = 1.0, step: int = 1) -> None:
        """`noise_share` of the noise's power is in the record's band. Every `step`th sample is compared."""
        length = min(CHECK_PERIODS * period, len(record))
        starts = np.linspace(0, len(record) - length, round(len(record) / length)).astype(int)
        self._rows, self._step, self._inputs = (
            starts[:, None] + np.arange(0, length, step),
            step,
            record.inputs,
        )
        self._known = ~np.isnan(record.responses[self._rows])
        self._measured = np.nan_to_num(record.responses[self._rows])
        self.counts = np.maximum(self._known.sum(axis=(0, 1)), 1)
        self.noise_power = record.response_noise**2 * noise_share
        self.sizes = np.sqrt(self.power(self._measured) + self.noise_power)

    def power(self, values: Floats) -> Floats:
        return np.asarray((values**2).sum(axis=(0, 1)) / self.counts)

    def residuals(self, maps: Maps, scales: Floats, gains: Floats | float = 1.0) -> Floats:
        """Each stretch starts from the state that suits it best, with the channels over their `scales`."""
        (transition, output), size = maps, len(maps[0])
        A, output = transition[:, :size], output * np.reshape(gains, (-1, 1))
        left = self._measured
        if self._inputs.size:
            left = left - forced((transition, output), self._inputs)[self._rows]
        responses, stride = [output[:, :size] / scales[:, None]], np.linalg.matrix_power(A, self._step)
        for _ in range(1, left.shape[1]):
            responses.append(responses[-1] @ stride)
        free = np.concatenate(responses)
        free /= np.linalg.norm(free, axis=0) + 1e-300
        known, scaled = (x.reshape(len(left), -1) for x in (self._known, left * self._known / scales))
        # The ridge keeps out the modes that no sensor sees, and makes the result smooth in the parameters.
        ridge, states = 1e-10 * np.eye(size), scaled @ free
        gapped = np.flatnonzero(~known.all(axis=1))
        fitted = np.linalg.solve(free.T @ free + ridge, states.T).T
        for row in gapped:
            fitted[row] = np.linalg.solve(free.T * known[row] @ free + ridge, states[row])
        return np.asarray(((scaled - fitted @ free.T) * known).reshape(left.shape) * scales)

    def misfit(self, maps: Maps, gains: Floats | float = 1.0) -> Misfit:
        missed = self.power(self.residuals(maps, self.sizes, gains)) - NOISE_POWER * self.noise_power
        whole = max(missed.sum(), 0) / (self.sizes**2).sum()
        return Misfit(np.sqrt(np.maximum(missed, 0)) / self.sizes, float(np.sqrt(whole)))
