"""Finding the followed modes in each window, even after a loss has moved one far from the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.matching import OWN_SHIFT, mac, match
from stiffwatch_ingest.block import Floats

# A pole may be a missing mode within this fall of its log frequency, or this 1 − MAC, or a mix of them.
DEEPEST_FALL, MOST_UNLIKE = 0.8, 0.5
BIN = 0.03  # of a log frequency
MEMORY, USUAL = 200, 0.02  # a pole seen beside a mode in this share of so many windows is another mode
SEEN = 0.3  # of the square of its shape, on working channels: with less, a mode may well be missing
RISEN, OFTEN = 0.03, 0.15  # of a log frequency, above the baseline's and the others; and of the windows
LOST = 3  # windows in a row


class Follower:
    """Remembers the poles that only look like a mode, and how long each mode has been away."""

    def __init__(self, modes: int) -> None:
        self._rivals = np.zeros((modes, round(DEEPEST_FALL / BIN) + 3), np.float32)
        self._counts = np.zeros(modes, [("found", "i8"), ("replaced", "i8"), ("risen", "i8")])

    def has_lost(self, first: int) -> bool:
        """Whether other poles stand in place of the first mode, or of half of them: for long, or of both."""
        replaced = self._counts["replaced"]
        lost = replaced >= np.where(self._counts["found"], LOST, 1)
        return bool(lost[first] or lost.mean() >= 0.5 or (replaced[first] and np.mean(replaced > 0) > 0.5))

    def follow(self, log_hz: Floats, shapes: Floats, poles: Sequence[Pole]) -> dict[int, Pole]:
        """The modes are as they are expected."""
        found, shift = match(log_hz, shapes, poles)
        left = [pole for pole in poles if not any(pole is each for each in found.values())]
        present, beside = np.isin(range(len(log_hz)), list(found)), np.zeros_like(self._rivals)
        is_seen = shapes**2 @ np.isfinite(poles[0].shape) > SEEN * (shapes**2).sum(axis=1)
        if left:
            falls = log_hz[:, None] + max(shift, 0.0) - np.log([pole.frequency_hz for pole in left])
            costs = (falls / DEEPEST_FALL) ** 2 + (1 - mac(shapes, left)) / MOST_UNLIKE
            modes, places = np.nonzero((falls > -OWN_SHIFT) & (costs < 1))
            bins = np.maximum(falls[modes, places] / BIN, 0).astype(int) + 1
            for near in (-1, 0, 1):
                beside[modes, bins + near] = 1
            gains = np.zeros_like(costs)
            gains[modes, places] = (1 - costs[modes, places]) * (self._rivals[modes, bins] < USUAL)
            gains[present | ~is_seen] = 0
            pairs = zip(*optimize.linear_sum_assignment(gains, maximize=True), strict=True)
            found |= {int(m): left[p] for m, p in pairs if gains[m, p]}
        counts = self._counts
        counts["found"] += present
        self._rivals += (beside - self._rivals) * (present / np.clip(counts["found"], 1, MEMORY))[:, None]
        counts["replaced"] += is_seen & (len(poles) > len(found))
        counts["replaced"][list(found)] = 0
        return found

    def reliable(self, found: dict[int, Pole], sound_log_hz: Floats, first: int) -> dict[int, Pole]:
        """No mode rises alone. One that seems to was mixed up in the baseline, as with a machine's hum."""
        modes, counts = list(found), self._counts
        rises = np.log([pole.frequency_hz for pole in found.values()]) - sound_log_hz[modes]
        risen = rises > RISEN + max(np.median(rises), 0.0)
        counts["risen"][modes] += risen
        doubtful = risen | (counts["risen"][modes] > OFTEN * counts["found"][modes])
        return {m: found[m] for m, out in zip(modes, doubtful, strict=True) if m == first or not out}

    def state(self) -> dict[str, NDArray[Any]]:
        return {"rivals": self._rivals, "counts": self._counts}
