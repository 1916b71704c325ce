"""Which pole of a window is which followed mode."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from stiffwatch.ambient.autoregression import Pole
from stiffwatch_ingest.block import Floats

# Each of these costs 1, and a match may cost `MOST_COST`.
OWN_SHIFT = 0.025  # of a mode's log frequency, beside the shift of them all
UNLIKE = 0.04  # 1 − MAC
COMMON_SHIFT = 0.1
MOST_COST = 9.0
WIDEST_SHIFT = 0.4  # the whole has then lost over half of its stiffness


def mac(shapes: Floats, poles: Sequence[Pole]) -> Floats:
    """The modal assurance criterion of each row with each pole, over the channels that both have."""
    found = np.array([pole.shape for pole in poles])
    known = np.isfinite(shapes)[:, None] & np.isfinite(found)
    ours, theirs = np.where(known, shapes[:, None], 0), np.where(known, found, 0)
    sizes = (ours**2).sum(axis=2) * (abs(theirs) ** 2).sum(axis=2)
    return np.asarray(abs((ours * theirs).sum(axis=2)) ** 2 / (sizes + 1e-300))


def cost_of(apart: Floats, macs: Floats) -> Floats:
    """Of a match whose log frequencies are so far apart."""
    return np.asarray(np.minimum((apart / OWN_SHIFT) ** 2 + (1 - macs) / UNLIKE, MOST_COST))


def match(log_hz: Floats, shapes: Floats, poles: Sequence[Pole]) -> tuple[dict[int, Pole], float]:
    """The pole of each mode that has one, and the shift of log frequency that they share.

    Frost or damage moves all modes further than they lie apart, so the pattern is matched as a whole.
    """
    if not poles or not len(log_hz):
        return {}, 0.0
    apart = np.log([pole.frequency_hz for pole in poles]) - log_hz[:, None]
    macs = mac(shapes, poles)
    shifts = np.append(apart[(1 - macs < UNLIKE * MOST_COST) & (abs(apart) < WIDEST_SHIFT)], 0.0)
    costs = cost_of(apart - shifts[:, None, None], macs)
    best = int((costs.min(axis=2).sum(axis=1) + np.log1p((shifts / COMMON_SHIFT) ** 2)).argmin())
    pairs = zip(*optimize.linear_sum_assignment(costs[best]), strict=True)
    return {int(m): poles[p] for m, p in pairs if costs[best, m, p] < MOST_COST}, float(shifts[best])
