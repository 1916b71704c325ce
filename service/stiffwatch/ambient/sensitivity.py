"""How the followed modes change with the stiffness, and with the sensors' gains.

Only the model's changes are used, and never its own frequencies or shapes, so most of its error cancels.
"""

import numpy as np
from scipy import linalg

from stiffwatch.model.baseline import AmbientBaseline
from stiffwatch.model.reduction import reduce_structure
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

WIDEST = 3.0  # of a log ratio, at which the model is still solved


class ModelModes:
    """The model's lowest modes at its sensors, for any log ratios of the elements and of the rest."""

    def __init__(self, structure: Structure, channels: list[str]) -> None:
        reduced = reduce_structure(structure)
        kept = np.delete(np.arange(len(reduced.mass)), reduced.modes + np.arange(reduced.inputs))
        parts = np.concatenate([reduced.element_stiffness, reduced.fixed_stiffness[None]])
        self.count, self._parts = reduced.modes, parts[:, kept][:, :, kept]
        responses = [structure.sensors.channels[c] for c in structure.wiring.response_channels]
        rows = {c.name: c.gain * row[kept] for c, row in zip(responses, reduced.sensors, strict=True)}
        self._mass, self._sensors = reduced.mass[np.ix_(kept, kept)], np.array([rows[c] for c in channels])

    def at(self, log_ratios: Floats) -> tuple[Floats, Floats]:
        """A row for each mode: its log frequency, then its shape at any scale. And their derivatives."""
        parts = self._parts * np.exp(np.clip(log_ratios, -WIDEST, WIDEST))[:, None, None]
        # For 1/ω², since some coordinates have no mass.
        inverse, vectors = (x[..., ::-1] for x in linalg.eigh(self._mass, parts.sum(axis=0)))
        own, shapes = inverse[: self.count], self._sensors @ vectors
        energies = vectors.T @ (parts @ vectors[:, : self.count])  # parts × all × modes
        apart = inverse[:, None] - own
        mixing = own * apart / (apart**2 + (1e-3 * own) ** 2)  # 0 for the mode itself, or its twin
        values = np.column_stack([-np.log(own * (2 * np.pi) ** 2) / 2, shapes[:, : self.count].T])
        slopes = np.concatenate(
            [np.einsum("pii->pi", energies[:, : self.count])[:, None] / 2, shapes @ (energies * mixing)], 1
        )
        return values, slopes.transpose(2, 1, 0)


def on_scale_of(values: Floats, slopes: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """One mode's row and derivatives, with its shape scaled to fit a reference of unit length."""
    scale = values[1:] @ reference
    shape = values[1:] / scale
    turned = (slopes[1:] - np.outer(shape, reference @ slopes[1:])) / scale
    return np.append(values[0], shape), np.vstack([slopes[:1], turned])


class Sensitivity:
    """The parameters are logarithms: of each element and the rest, each mode's own stiffness, and gains.

    A mode that the model lacks has only its own stiffness. In any other, that takes up the model's error.
    """

    def __init__(self, structure: Structure, baseline: AmbientBaseline) -> None:
        self._pairs = {m: mode.model_mode - 1 for m, mode in enumerate(baseline.modes) if mode.model_mode}
        self._shapes = np.array([mode.shape for mode in baseline.modes])
        self._model = ModelModes(structure, baseline.channels) if self._pairs else None
        self.elements = len(structure.element_names) if self._model else 0
        modes, channels = self._shapes.shape
        self.parts = slice(0, self.elements + bool(self._model))
        self.modes = slice(self.parts.stop, self.parts.stop + modes)
        self.gains = slice(self.modes.stop, self.modes.stop + channels)
        self.common = np.zeros(self.gains.stop)  # every stiffness together
        self.common[self.parts], self.common[self.modes] = 1, [m not in self._pairs for m in range(modes)]
        self.first = next((m for m, pair in self._pairs.items() if pair == 0), 0)  # it gives `overall`
        if self._model:
            self._start = self._model.at(np.zeros(self.parts.stop))[0]
            self._start[:, 1:] /= np.linalg.norm(self._start[:, 1:], axis=1, keepdims=True) + 1e-300
            self._pairs = {m: pair for m, pair in self._pairs.items() if pair < self._model.count}

    def at(self, parameters: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Each mode's change of log frequency and shape, and its derivatives; then those of log `overall`."""
        count, channels = self._shapes.shape
        slopes = np.zeros((count, 1 + channels, len(parameters)))
        slopes[:, 0, self.modes] = np.eye(count) / 2
        slopes[:, 1:, self.gains] = self._shapes[:, :, None] * np.eye(channels)
        change, whole = slopes @ parameters, np.zeros(len(parameters))
        if not self._model:
            whole[self.modes.start] = 1
            return change, slopes, whole, float(whole @ parameters)
        values, derivatives = self._model.at(parameters[self.parts])
        likeness = (self._start[:, 1:] @ values[:, 1:].T) ** 2 / ((values[:, 1:] ** 2).sum(axis=1) + 1e-300)
        # Damage can change the order of the modes.
        likeness -= 0.05 * abs(np.subtract.outer(*[np.arange(len(values))] * 2))
        for m, pair in self._pairs.items():
            start, now = self._start[pair], likeness[pair].argmax()
            row, turned = on_scale_of(values[now], derivatives[now], start[1:])
            signs = np.append(1, np.full(channels, np.sign(start[1:] @ self._shapes[m])))
            change[m] += signs * (row - start)
            slopes[m, :, self.parts] = signs[:, None] * turned
        whole[self.parts] = 2 * derivatives[0, 0]
        whole[self.modes.start + self.first] = 1
        value = 2 * (values[0, 0] - self._start[0, 0]) + parameters[self.modes.start + self.first]
        return change, slopes, whole, float(value)
