"""A small building in traffic and wind, for tests of the live service."""

import functools
import tomllib

import numpy as np

from stiffwatch import Monitor
from stiffwatch.calibration.ambient import calibrate_ambient
from stiffwatch.model.structure import structure_from_table
from stiffwatch.simulation.ambient import AmbientSpecimen, Loss
from tests.live import EPOCH
from tests.support import EXAMPLES

RATE, WINDOW = 20, 6000  # Hz, and samples
CHANNELS = """
name = "tower"
sample_rate = 20.0
channels = [
    {name = "floor1", role = "response", unit = "m/s2", dof = 1},
    {name = "floor2", role = "response", unit = "m/s2", dof = 2},
    {name = "roof", role = "response", unit = "m/s2", dof = 3},
    {name = "ground", role = "ground", unit = "m/s2"},
    {name = "air", role = "temperature", unit = "degC"},
]
"""
TOWER = f"""{CHANNELS}
[model]
kind = "shear"
masses = [300e3, 300e3, 240e3]
stiffnesses = [90e6, 80e6, 60e6]
damping_ratio = 0.015
elements = [
    {{name = "storey1", storeys = [1]}},
    {{name = "storey2", storeys = [2]}},
    {{name = "storey3", storeys = [3]}},
]
"""
NO_MODEL = CHANNELS.replace(", dof = 1", "").replace(", dof = 2", "").replace(", dof = 3", "")


def tower(text=TOWER):
    return structure_from_table(tomllib.loads(text), EXAMPLES["shear"])


def specimen(**ratios):
    return AmbientSpecimen(tower(), 3, [Loss(name, ratio, 0.0) for name, ratio in ratios.items()])


def traffic(windows, after=0, **ratios):
    """Samples of so many windows, from so many after the epoch, with these ratios."""
    return specimen(**ratios).window(EPOCH + 300 * after, 300 * windows).astype(np.float64)


def weather(start, stop):
    """Readings for each quarter of an hour between these seconds after the epoch."""
    times = np.arange(EPOCH + start, EPOCH + stop, 900.0)
    return [
        ("air", utc, celsius)
        for utc, celsius in zip(times.tolist(), specimen().air(times).tolist(), strict=True)
    ]


@functools.cache
def calibrated(text=TOWER):
    """From the hour before the epoch."""
    monitor = Monitor(structure := tower(text))
    for reading in weather(-86400, 0):
        monitor.add_temperature(*reading)
    monitor.process(traffic(12, -12), True, EPOCH - 3600)
    seen = monitor.ambient.collection.observations()
    return structure.with_baseline(calibrate_ambient(structure, seen, True).baseline)
