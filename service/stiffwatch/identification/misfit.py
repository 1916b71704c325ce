"""How much of each channel's motion a model leaves unexplained.

The filter can follow any motion by assuming unknown loads, so its own residuals hide a wrong model. Here
the model runs alone, a few periods at a time, so that a real frame's drift of phase does not count.
"""

from dataclasses import dataclass

import numpy as np

from stiffwatch.identification.free_vibration import CHECK_PERIODS, NOISE_POWER
from stiffwatch_ingest.block import Floats

AS_GOOD, AS_GOOD_SHARE = (
    1.5,
    0.02,
)  # a comparable fit leaves up to this many times as much, and this share more


@dataclass(frozen=True)
class Misfit:
    """What a model with fixed parameters leaves unexplained."""

    shares: Floats  # of each response's r.m.s., beyond its noise
    input_gain: float  # by which the inputs would best be multiplied

    @property
    def worst(self) -> float:
        return float(self.shares.max())

    def matched_by(self, other: "Misfit") -> bool:
        return other.worst < AS_GOOD * self.worst + AS_GOOD_SHARE


def misfit(
    maps: tuple[Floats, Floats],
    inputs: Floats,
    responses: Floats,
    noise: Floats,
    period: int,
    ignored: int | None = None,
) -> Misfit:
    """`maps` are from `BatchFilter.maps`, forwards in time. An `ignored` channel is only predicted."""
    length = min(CHECK_PERIODS * period, len(responses))
    starts = np.linspace(0, len(responses) - length, round(len(responses) / length)).astype(int)
    rows, channels = starts[:, None] + np.arange(length), np.arange(len(noise))
    sizes = np.sqrt(_power(responses) + noise**2)
    free, forced = _free_and_forced(*maps, inputs[rows])
    free = (free / sizes[:, None]).reshape(-1, free.shape[-1])
    free /= np.linalg.norm(free, axis=0) + 1e-300
    pairs = (np.stack([responses[rows], forced], axis=-1) / sizes[:, None]).reshape(len(rows), -1, 2)
    used = np.tile(channels != ignored, length)
    usual = np.linalg.pinv(free[used], 1e-10)
    for pair in pairs:  # each stretch starts from the state that suits it best
        missing = np.isnan(pair[:, 0])
        inverse = np.linalg.pinv(free[used & ~missing], 1e-10) if missing.any() else usual
        pair -= free @ (inverse @ pair[used & ~missing])
        pair[missing] = np.nan
    measured, driven = pairs.reshape(-1, len(sizes), 2).transpose(2, 0, 1)
    missed = _power(measured - driven) - NOISE_POWER * (noise / sizes) ** 2
    power = float(np.nansum(driven**2))
    gain = float(np.nansum(measured * driven)) / power if power else 1.0
    return Misfit(np.sqrt(np.maximum(missed, 0)), gain)


def _power(columns: Floats) -> Floats:
    return np.asarray(np.nansum(columns**2, axis=0) / np.maximum((~np.isnan(columns)).sum(axis=0), 1))


def _free_and_forced(transition: Floats, output: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """The responses to each first state, and to each stretch of `inputs` from rest."""
    size, (stretches, length, _) = len(transition), inputs.shape
    free, forced = [output[:, :size]], []
    state = np.zeros((stretches, size))
    for k in range(length):
        now = np.hstack([state, inputs[:, k]])
        forced.append(now @ output.T)
        state = np.hstack([now, inputs[:, min(k + 1, length - 1)]]) @ transition.T
        free.append(free[-1] @ transition[:, :size])
    return np.array(free[:-1]), np.stack(forced, axis=1)
