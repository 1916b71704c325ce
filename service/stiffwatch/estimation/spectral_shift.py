"""The stiffness of the whole structure from its measured spectra, with no model (docs/method.md).

If every part has r times its stiffness, the spectrum of each response over that of the ground slides along
the logarithm of frequency by half of log r. Its height may change too, so no gain matters.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stiffwatch.estimation.adaptive_state import WINDOW
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.baseline import SPECTRUM_GRID, SPECTRUM_STEP, SpectralRatio
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import window_transforms
from stiffwatch_ingest.block import Floats

HOP = WINDOW // 2  # reviews from one window to the next
PADDING = 2
# Steps of the grid by which a spectrum may slide: to 14 % and to 162 % of the stiffness.
LOWER, HIGHER = 50, 12
NEAR = 3  # steps
MOST_RESPONSES, MOST_INPUTS = 6, 3  # in the baseline; more would add little
MISSED_WINDOWS = 8  # without motion, after which the next begins a new event

SUMS = np.dtype(
    [(name, "f8") for name in ("weight", "squared_weight", "filtered", "peak", "missed")], align=True
)
Levelled = tuple[NDArray[np.complex128], Floats, float]


class Windows:
    """Turns the tracker's latest window into spectra, of chosen pairs of a response and an input."""

    def __init__(self, structure: Structure, tracker: Tracker, tuning: Tuning) -> None:
        wiring, f1_hz = structure.wiring, tracker.baseline_f1_hz
        self.inputs = [structure.channel_names[channels[0]] for channels in wiring.input_channels]
        self.responses = [structure.channel_names[channel] for channel in wiring.response_channels]
        motions = wiring.support_motions.shape[1]
        self._least = np.where(np.arange(len(self.inputs)) < motions, tuning.least_motion, 0.0) ** 2
        wide = np.arange(-LOWER, len(SPECTRUM_GRID) + HIGHER) * SPECTRUM_STEP + SPECTRUM_GRID[0]
        bins = np.fft.rfftfreq(PADDING * WINDOW, tracker.review_samples / structure.sample_rate)
        self.bins = min(int(np.searchsorted(bins, f1_hz * math.exp(wide[-1]))) + 1, len(bins))
        hats = np.eye(self.bins)
        self.to_grid = np.array([np.interp(f1_hz * np.exp(wide), bins[: self.bins], hat) for hat in hats])

    def levelled(self, window: Floats) -> Levelled | None:
        """Each column's transform and power, over the responses' amplitude; and that. None in stillness."""
        transforms, powers = window_transforms(window, PADDING)
        inputs, responses = powers[: len(self.inputs)], powers[len(self.inputs) :]
        responses = responses[responses > 0]  # and not NaN
        if not len(responses) or not (inputs > self._least).any():
            return None
        amplitude = math.sqrt(responses.mean())
        return transforms[:, : self.bins] / amplitude, powers / amplitude**2, amplitude


def baseline_ratios(windows: Windows, found: Sequence[Levelled]) -> list[SpectralRatio]:
    """Of the strongest responses over each input."""
    transforms, powers, amplitudes = (np.array(part) for part in zip(*found, strict=True))
    count, ratios = len(windows.inputs), []
    strongest = np.sort(np.argsort(-np.nansum(powers[:, count:], axis=0))[:MOST_RESPONSES])
    for r in strongest.tolist():
        for j in range(min(count, MOST_INPUTS)):
            with np.errstate(all="ignore"):
                gains = powers[:, count + r] / powers[:, j]
            known = np.isfinite(gains) & (gains > 0)
            if known.sum() < 2:
                continue
            # Traffic before and after the earthquake moves the structure far more than the ground.
            driven = known & (gains < 10 * gains[np.where(known, powers[:, j] * amplitudes**2, 0).argmax()])
            y, u = transforms[driven, count + r], transforms[driven, j]
            yy, uu, yu = np.sum([abs(y) ** 2, abs(u) ** 2, y * u.conj()], axis=1) @ windows.to_grid
            ratios.append(
                SpectralRatio(
                    response=windows.responses[r],
                    input=windows.inputs[j],
                    ratio=np.sqrt(abs(yy / uu))[LOWER:-HIGHER].tolist(),
                    coherence=np.minimum(abs(yu**2 / (yy * uu)), 1)[LOWER:-HIGHER].tolist(),
                )
            )
    return ratios


class SpectralShift:
    """Sums the spectra of an event, and measures `overall` by how far they lie from the baseline's.

    What came before the strongest shaking is dropped, since it says nothing of what is left. And weak
    motion counts for most, so that like is compared with like.
    """

    def __init__(self, structure: Structure, tracker: Tracker, tuning: Tuning) -> None:
        assert structure.baseline
        self._tracker, self._tuning = tracker, tuning
        self._windows = windows = Windows(structure, tracker, tuning)
        self._subject, self.hop = tracker.subjects.names[tracker.subjects.whole], HOP * tracker.review_samples
        columns = [*windows.inputs, *windows.responses]
        pairs = [p for p in structure.baseline.spectra if p.response in columns and p.input in windows.inputs]
        self._columns = np.array([[columns.index(p.response), columns.index(p.input)] for p in pairs], int)
        shape = len(pairs), len(SPECTRUM_GRID)
        self._baseline = np.log(np.reshape([p.ratio for p in pairs], shape))
        self._coherence = np.reshape([p.coherence for p in pairs], shape) + 1e-6
        self._most_gain = np.exp(2 * self._baseline.max(axis=1)) * tuning.most_unexplained**2
        self._weak = max(2 * structure.baseline.amplitude, tuning.harmless_motion)
        self._spectra = np.zeros((len(pairs), 2, windows.bins), np.float32)
        self._weights = np.zeros(len(pairs))
        self._sums = np.zeros(1, SUMS)

    def restart(self) -> None:
        self._spectra[:] = self._weights[:] = self._sums[:] = 0

    def measure(self) -> Measurement | None:
        """Takes in the tracker's latest window. Call it every `hop` samples."""
        window = self._tracker.window()
        sums, found = self._sums[0], self._windows.levelled(window[:, :-1]) if len(self._weights) else None
        if found:
            transforms, powers, amplitude = found
            response, ground = powers[self._columns].T
            driven = (response > 0) & (response < self._most_gain * ground)
        if not found or not driven.any():
            sums["missed"] += 1
            if sums["missed"] == MISSED_WINDOWS:
                self.restart()
            return None

        kept = 1 - 1 / self._tuning.spectral_memory
        # The weights go with the amplitude's square, so a higher power outdoes them.
        kept *= min(sums["peak"] / amplitude, 1.0) ** 6
        weight = 1 / (1 + (amplitude / self._weak) ** 2)
        self._spectra *= kept
        self._spectra[driven] += weight * np.abs(transforms[self._columns[driven]]) ** 2
        self._weights[:] = kept * self._weights + weight * driven
        self._sums[0] = (
            kept * sums["weight"] + weight,
            kept**2 * sums["squared_weight"] + weight**2,
            kept * sums["filtered"] + weight * np.nanmean(window[:, -1]),
            max(sums["peak"], amplitude),
            0,
        )
        value, sd = self._slide(sums["weight"] ** 2 / sums["squared_weight"])
        if sd > self._tuning.unknown_relative_sd:
            return None
        return Measurement(
            Evidence.SPECTRA,
            {self._subject: (math.exp(value), math.exp(value) * sd)},
            amplitude=float(sums["peak"]),
            filtered={self._subject: math.exp(sums["filtered"] / sums["weight"])},
        )

    def state(self) -> dict[str, NDArray[Any]]:
        return {"spectra": self._spectra, "weights": self._weights, "sums": self._sums}

    def _slide(self, windows: float) -> tuple[float, float]:
        """log r and its standard deviation, from so many windows of equal weight."""
        tuning, used = self._tuning, self._weights > 0.3 * self._weights.max()
        logs = np.log(self._spectra[used] @ self._windows.to_grid + 1e-30)
        shifted = sliding_window_view((logs[:, 0] - logs[:, 1]) / 2, len(SPECTRUM_GRID), axis=1)
        costs = self._costs(shifted, used)

        # The likelihood of each shift, for errors of unknown size, and a prior against far ones.
        shifts = 2 * SPECTRUM_STEP * (np.arange(len(costs)) - LOWER)
        chances = (costs.min() / costs) ** (tuning.spectral_freedom / 2 * min(windows / 3, 1))
        chances /= 1 + (shifts / tuning.usual_shift) ** 2
        near = max(int(chances.argmax()) - NEAR, 0)
        best = near + int(costs[near : near + 2 * NEAR + 1].argmin())  # the prior must not bias the value
        # Far below its resonance any spectrum is flat. A match must beat that.
        flat = self._costs(np.zeros_like(shifted[:, :1]), used)[0]
        if not 0 < best < len(costs) - 1 or costs[best] > flat:
            return 0.0, math.inf
        before, at, after = costs[best - 1 : best + 2]
        between = np.clip((before - after) / (2 * (before - 2 * at + after) + 1e-300), -1, 1)
        low, high = np.interp([0.025, 0.975], np.cumsum(chances) / chances.sum(), shifts)
        sd = math.hypot((high - low) / 4, tuning.least_spectral_sd)
        return float(shifts[best] + 2 * SPECTRUM_STEP * between), sd

    def _costs(self, spectra: Floats, used: NDArray[np.bool_]) -> Floats:
        """How far log spectra (pairs × shifts × grid) are from the baseline's, whatever their heights."""
        tuning, weights = self._tuning, self._coherence[used][:, :, None]
        differences = spectra - self._baseline[used][:, None]
        differences -= differences @ (weights / weights.sum(axis=1, keepdims=True))
        squares = np.minimum(differences**2, tuning.spectral_outlier**2)
        return np.asarray((squares @ weights).sum(axis=0)[:, 0] + 1e-300)
