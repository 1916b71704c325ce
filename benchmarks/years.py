"""Simulated structures in service, whose weather and model differ from what the monitor assumes."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from stiffwatch import Structure
from stiffwatch.ambient.autoregression import find_modes
from stiffwatch.ambient.collection import LEARNING_WINDOWS, Observation
from stiffwatch.ambient.estimator import AmbientEstimator
from stiffwatch.ambient.weather import Temperatures
from stiffwatch.ambient.windows import DUE_SECONDS, SUMMED_SECONDS, new_covariances
from stiffwatch.calibration.ambient import calibrate_ambient
from stiffwatch.model.structure import structure_from_table
from stiffwatch.simulation.ambient import WINDOW_SECONDS, AmbientSpecimen, Loss, Site
from stiffwatch.simulation.days import START
from stiffwatch.simulation.weather import DAY, HOUR, YEAR

EXAMPLES = Path(__file__).parents[1] / "examples"
KINDS = "bridge", "shear"


def with_thermometer(kind: str) -> Structure:
    path = EXAMPLES / f"{kind}.toml"
    table = tomllib.loads(path.read_text()) | {"sample_rate": 50.0}
    table["channels"].append({"name": "air", "role": "temperature", "unit": "degC"})
    return structure_from_table(table, path)


def specimen_of(seed: int, losses: Sequence[Loss] = ()) -> AmbientSpecimen:
    site = Site(machine_hz=3.5 if seed % 4 > 1 else None)
    return AmbientSpecimen(with_thermometer(KINDS[seed % 2]), seed, losses, site, model_error=True)


def installed_at(seed: int) -> float:
    """At nine in the morning, in any season."""
    return START + DAY * round(seed * 0.382 * YEAR / DAY % 365) + 9 * HOUR


def first_hour(seed: int) -> list[float]:
    return (installed_at(seed) + WINDOW_SECONDS * np.arange(LEARNING_WINDOWS)).tolist()


def observe(specimen: AmbientSpecimen, times: Iterable[float]) -> list[Observation]:
    """The modes of a window at each time, with hourly temperatures. The filter has nothing to do here."""
    structure, seen, read_until = specimen.structure, [], -np.inf
    temperatures, sums = Temperatures(1), new_covariances(structure)
    for utc in times:
        hours = np.arange(max(read_until, (utc - 4 * DAY) // HOUR) + 1, utc // HOUR + 1)
        for hour, celsius in zip(hours, specimen.readings(hours * HOUR), strict=True):
            temperatures.add(0, hour * HOUR, celsius[0])
        samples, read_until = specimen.window(utc, SUMMED_SECONDS), utc // HOUR
        sums.begin_run()
        sums.add(np.ascontiguousarray(samples, float), np.zeros((len(samples), 3)), len(samples))
        if poles := find_modes(sums.octaves(), sums.working, sums.band_hz):
            seen.append(Observation(utc + DUE_SECONDS, poles, temperatures.lagged(utc + DUE_SECONDS)))
    return seen


def without_temperatures(seen: Iterable[Observation]) -> list[Observation]:
    return [replace(window, lagged=window.lagged * np.nan) for window in seen]


def estimator_from(structure: Structure, seen: Sequence[Observation]) -> AmbientEstimator:
    baseline = calibrate_ambient(structure, seen, dated=True).baseline
    assert baseline.ambient
    return AmbientEstimator(structure.with_baseline(baseline), baseline.ambient)
