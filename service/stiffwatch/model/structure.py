"""A structure file, read and checked."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from stiffwatch.model.baseline import AmbientBaseline, Baseline
from stiffwatch.model.bridge import Bridge
from stiffwatch.model.checks import require_stable
from stiffwatch.model.frame import Frame
from stiffwatch.model.kind import MOST_ELEMENTS, USUAL_DAMPING, ModelKind
from stiffwatch.model.linear import LinearModel
from stiffwatch.model.matrices import Matrices
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.model.no_model import USUAL_HZ, one_oscillator
from stiffwatch.model.policies import AlarmLimits, EventSettings, Retention
from stiffwatch.model.shear import Shear
from stiffwatch.model.wiring import Wiring, wire_channels
from stiffwatch_ingest.channels import Sensors, sensors_from_table
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.settings import KeyProblem, read_toml, suggest, validate

KINDS: dict[str, type[ModelKind]] = {"shear": Shear, "frame": Frame, "bridge": Bridge, "matrices": Matrices}

SAMPLES_PER_PERIOD = 5  # the fewest with which the first mode can be followed
MOST_DAMPING = 0.5
WHOLE = ""  # stands for `overall` among factors, since no element can have this name


@dataclass(frozen=True)
class Structure:
    """A model and its sensors. In `model`, a ratio of 1 is the calibrated baseline if there is one."""

    path: Path
    sensors: Sensors
    model: LinearModel
    wiring: Wiring
    damping: Rayleigh
    baseline: Baseline | None
    limits: AlarmLimits
    events: EventSettings
    retention: Retention

    @property
    def name(self) -> str:
        return self.sensors.name

    @property
    def sample_rate(self) -> float:
        return self.sensors.sample_rate

    @cached_property
    def element_names(self) -> tuple[str, ...]:
        return tuple(self.model.elements)

    @cached_property
    def channel_names(self) -> tuple[str, ...]:
        return self.sensors.channel_names

    @property
    def has_model(self) -> bool:
        """Without one, `model` only stands in, and has no elements."""
        return bool(self.model.elements)

    @property
    def ambient(self) -> AmbientBaseline | None:
        return self.baseline.ambient if self.baseline else None

    @property
    def follows_shaking(self) -> bool:
        """Whether there is a model that the filter can go by."""
        baseline = self.baseline
        return self.has_model and not (baseline and baseline.whole_only and not baseline.from_shaking)

    def require_model(self, task: str) -> None:
        if not self.has_model:
            raise InputError(f"{self.path}: model: {task} needs a [model] table. Add it.")

    def require_trackable(self) -> None:
        """Only `identify` takes displacements and velocities, and starts from any damping."""
        first = natural_modes(self.model, 1).frequencies_hz
        if not self.baseline and (ratio := self.damping.ratios(first)[0]) >= MOST_DAMPING:
            raise InputError(
                f"{self.path}: model.damping_ratio: {ratio:.3g} is {ratio:.0%} of critical. "
                "For 1 %, write 0.01."
            )
        for position, channel in enumerate(self.sensors.channels):
            if channel.derivative != 2:
                raise InputError(
                    f"{self.path}: {self.sensors.key_of(position)}.unit: tracking and calibration need "
                    f"accelerations, and {channel.name!r} is in {channel.unit}. Remove the channel, or use "
                    "`identify`."
                )

    def rebased(self, factors: Mapping[str, float]) -> Self:
        """With these ratios as the new 1. If they give `WHOLE`, all is then scaled to that `overall`."""
        model = self.model.rebased(np.array([factors.get(name, 1.0) for name in self.element_names]))
        if WHOLE in factors:
            before, after = (natural_modes(each, 1).frequencies_hz[0] for each in (self.model, model))
            model = model.scaled(float(factors[WHOLE] * (before / after) ** 2))
        # The modes of ambient motion have changed with the stiffness, and must be learned again.
        return replace(self.without_ambient() if factors else self, model=model)

    def without_ambient(self) -> Self:
        return replace(self, baseline=self.baseline and self.baseline.model_copy(update={"ambient": None}))

    def with_baseline(self, baseline: Baseline) -> Self:
        """As its file would be with this table, in place of any that it has."""
        earlier = self.baseline.stiffness if self.baseline else {}
        model = self.model.rebased(np.array([1 / earlier.get(name, 1.0) for name in self.element_names]))
        _check_ambient(baseline, self.sensors)
        damping = Rayleigh(baseline.mass_damping, baseline.stiffness_damping)
        return replace(self, model=_apply_baseline(model, baseline), damping=damping, baseline=baseline)

    def fingerprint(self) -> str:
        """Changes with whatever gives the filter's state its meaning, and not with the alarm limits."""
        channels = [(c.name, c.role, c.gain, c.noise) for c in self.sensors.channels]
        wiring = self.wiring.input_channels, self.wiring.force_dofs, self.wiring.response_dofs
        digest = hashlib.sha256(json.dumps([self.sample_rate, channels, wiring, self.element_names]).encode())
        digest.update(self.model.fingerprint().encode())
        for pair in self.baseline.spectra if self.baseline else ():
            digest.update(pair.model_dump_json().encode())
        if self.ambient:
            digest.update(self.ambient.model_dump_json().encode())
        loads = self.model.assemble().coupling @ self.wiring.support_motions
        rest = [self.damping.mass, self.damping.stiffness, *np.abs(loads).sum(axis=0)]
        digest.update(np.array(rest, "<f4").tobytes())
        return digest.hexdigest()[:32]


def load_structure(path: str | os.PathLike[str], without_ground: bool = False) -> Structure:
    """Read a structure file. A fault raises `InputError` with the file, the key and the reason."""
    path = Path(path)
    structure = structure_from_table(read_toml(path), path)
    if not without_ground:
        return structure
    kept = [channel for channel in structure.sensors.channels if channel.role != "ground"]
    sensors = structure.sensors.model_copy(update={"channels": kept})
    return replace(structure, sensors=sensors, wiring=wire_channels(sensors, structure.model))


def structure_from_table(table: dict[str, Any], path: Path) -> Structure:
    """The structure that a file at `path` with this content describes."""
    try:
        sensors = sensors_from_table(table, path.parent)
        kind = _read_kind(table["model"]) if "model" in table else None
        model = kind.build(path.parent) if kind else one_oscillator(min(USUAL_HZ, sensors.sample_rate / 10))
        _check_element_names(model)
        require_stable(model)
        baseline = validate(Baseline, table["baseline"], "baseline") if "baseline" in table else None
        if baseline:
            _check_ambient(baseline, sensors)
            model = _apply_baseline(model, baseline)
        frequencies = natural_modes(model, 3).frequencies_hz
        if kind:
            _check_sample_rate(sensors.sample_rate, float(frequencies[0]))
        damping = (
            Rayleigh(baseline.mass_damping, baseline.stiffness_damping)
            if baseline
            else Rayleigh.from_ratio(kind.damping_ratio if kind else USUAL_DAMPING, frequencies)
        )
        limits = _read_limits(table.get("alarms", {}), model)
        events = validate(EventSettings, table.get("events", {}), "events")
        retention = validate(Retention, table.get("retention", {}), "retention")
        wiring = wire_channels(sensors, model)
        return Structure(path, sensors, model, wiring, damping, baseline, limits, events, retention)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_kind(table: object) -> ModelKind:
    if not isinstance(table, dict):
        raise KeyProblem("model", "it must be a table. Write [model].")
    kind = str(table.get("kind", ""))
    if kind not in KINDS:
        raise KeyProblem(
            "model.kind", f"{f'{kind!r} is unknown' if kind else 'missing'}. {suggest(kind, KINDS)}"
        )
    return validate(KINDS[kind], table, "model")


def _read_limits(table: object, model: LinearModel) -> AlarmLimits:
    limits = validate(AlarmLimits, table, "alarms")
    for name in limits.elements.keys() - model.elements.keys():
        raise KeyProblem("alarms.elements", f"there is no element {name!r}. {suggest(name, model.elements)}")
    if "soil" in limits.model_fields_set and not model.soil:
        raise KeyProblem(
            "alarms.soil",
            "no element is only a bridge's abutments or foundations. Use [alarms.elements.NAME] instead.",
        )
    # Checked again, since an element's own limit may cross the one that it takes from `soil`.
    return validate(AlarmLimits, limits.with_soil(model.soil).model_dump(), "alarms")


def _check_element_names(model: LinearModel) -> None:
    if len(model.elements) > MOST_ELEMENTS:
        raise KeyProblem("model.elements", f"there are {len(model.elements)}. Merge them to {MOST_ELEMENTS}.")
    taken = {"time", "f1_hz", "alarm"}
    for name in model.elements:
        if name in taken or name.endswith("_sd"):
            raise KeyProblem(
                "model.elements", f"{name!r} would clash with a column of the history. Rename it."
            )


def _apply_baseline(model: LinearModel, baseline: Baseline) -> LinearModel:
    for key, values in (("stiffness", baseline.stiffness), ("stiffness_sd", baseline.stiffness_sd)):
        for name in values.keys() - model.elements.keys():
            raise KeyProblem(f"baseline.{key}", f"the model has no element {name!r}. Calibrate again.")
    if not model.elements and baseline.ambient:
        if any(mode.model_mode for mode in baseline.ambient.modes):
            raise KeyProblem(
                "baseline.ambient.modes",
                "a mode has a `model_mode`, but there is no [model]. Delete that key.",
            )
        return one_oscillator(baseline.ambient.modes[0].frequency_hz)
    return model.rebased(np.array([baseline.stiffness.get(name, 1.0) for name in model.elements]))


def _check_ambient(baseline: Baseline, sensors: Sensors) -> None:
    responses = [channel.name for channel in sensors.channels if channel.role == "response"]
    for name in baseline.ambient.channels if baseline.ambient else ():
        if name not in responses:
            raise KeyProblem(
                "baseline.ambient.channels",
                f"there is no response channel {name!r}. If it was renamed, rename it here too. Otherwise "
                "keep it, even if it is dead, or delete the baseline's tables and calibrate again.",
            )


def _check_sample_rate(sample_rate: float, first_frequency: float) -> None:
    if sample_rate < SAMPLES_PER_PERIOD * first_frequency:
        raise KeyProblem(
            "sample_rate",
            f"{sample_rate:g} Hz is too slow for a model whose first mode is at {first_frequency:.4g} Hz. "
            f"Check that the model is in kg, m and N, or sample at least {SAMPLES_PER_PERIOD} times as fast "
            "as the mode.",
        )
