"""Shear buildings that SciPy shakes, so that the truth owes nothing to the product's own simulator."""

from pathlib import Path

import numpy as np
from scipy import linalg, signal

from benchmarks.examples_of_papers import with_noise
from stiffwatch.model.structure import structure_from_table

RATE, FINER = 100, 4
STIFFNESS = 800.0  # over a floor's mass: three storeys sway at 2 Hz
DAMAGED = np.array([0.8, 1, 0.9])


def building(storeys=3, floors=(1, 2, 3), ground=True, stiffness=STIFFNESS):
    channels = [{"name": "ground", "role": "ground", "unit": "m/s2"}] * ground + [
        {"name": f"floor{floor}", "role": "response", "dof": floor, "unit": "m/s2"} for floor in floors
    ]
    model = {
        "kind": "shear",
        "masses": [1.0] * storeys,
        "stiffnesses": [stiffness] * storeys,
        "damping_ratio": 0.02,
    }
    table = {"name": "test", "sample_rate": float(RATE), "model": model, "channels": channels}
    return structure_from_table(table, Path("test.toml"))


def shaken(*stages, seconds=10, tail=0, noise=0.02, damper=0.0):
    """The ground and every floor, by SciPy. The ratios of the `stages` hold for equal shares of the time."""
    rng, storeys = np.random.default_rng(0), len(stages[0])
    time = np.arange((seconds + tail) * RATE * FINER) / (RATE * FINER)
    band = signal.butter(6, [0.3, 15], "band", fs=RATE * FINER, output="sos")
    ground = signal.sosfilt(band, rng.standard_normal(len(time))) * np.clip(time, 0, 1)
    ground *= np.clip(seconds - time, 0, 1) if tail else 1
    drifts = np.eye(storeys) - np.eye(storeys, k=-1)
    stiffnesses = [STIFFNESS * drifts.T * ratios @ drifts for ratios in stages]
    one, two = np.sqrt(linalg.eigvalsh(stiffnesses[0])[:2])
    damping = 0.04 / (one + two) * (one * two * np.eye(storeys) + stiffnesses[0])
    damping[0, 0] += damper
    state, floors, push = None, [], np.repeat([[0.0], [-1.0]], storeys, axis=0)
    for stiffness, part in zip(stiffnesses, np.array_split(ground, len(stages)), strict=True):
        restoring = -np.hstack([stiffness, damping])
        system = (
            np.vstack([np.eye(storeys, 2 * storeys, storeys), restoring]),
            push,
            restoring,
            push[:storeys],
        )
        _, accelerations, states = signal.lsim(system, part, time[: len(part)], state)
        state = states[-1]
        floors.append(accelerations)
    return with_noise(np.column_stack([ground, np.vstack(floors)])[::FINER], noise, rng)


def ringing(rng, hz, damping_ratio, count, rate=RATE):
    """An oscillator's motion under random loads of its own, with an r.m.s. of 1."""
    pole = np.exp(2 * np.pi * hz / rate * (-damping_ratio + 1j * np.sqrt(1 - damping_ratio**2)))
    motion = signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, rng.standard_normal(count))
    return motion / motion.std()


def overall(ratios):
    drifts = np.eye(len(ratios)) - np.eye(len(ratios), k=-1)
    return linalg.eigvalsh(drifts.T * ratios @ drifts)[0] / linalg.eigvalsh(drifts.T @ drifts)[0]


def assert_covers(found, truth, widest):
    ratios, sd = np.array([(ratio.value, ratio.sd) for ratio in found.ratios.values()]).T
    assert (np.abs(ratios - truth) < 2.5 * sd).all()
    assert sd.max() < widest


def codes(found):
    return [notice.code for notice in found.notices]
