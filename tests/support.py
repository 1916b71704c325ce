"""Structures and simulated records that many tests share."""

import copy
import functools
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import structure_from_table
from stiffwatch.simulation.motions import earthquake, white_noise
from stiffwatch.simulation.recorder import Instrument
from stiffwatch.simulation.sequence import as_inputs
from stiffwatch.simulation.specimen import Specimen
from stiffwatch_ingest.units import GRAVITY

ROOT = Path(__file__).parent.parent
EXAMPLES = {
    "bridge": ROOT / "examples/bridge.toml",
    "shear": ROOT / "examples/shear.toml",
    "frame": ROOT / "examples/frame.toml",
    "matrices": ROOT / "examples/matrices/tower.toml",
}


def example(kind, change=lambda table: None):
    """An example structure, after `change` has edited the file's content."""
    table = copy.deepcopy(_table(kind))
    change(table)
    return structure_from_table(table, EXAMPLES[kind])


@functools.cache
def _table(kind):
    return tomllib.loads(EXAMPLES[kind].read_text())


def true_overall(structure, ratios):
    damaged, sound = (
        natural_modes(structure.model, 1, r).frequencies_hz[0] for r in (np.array(ratios), None)
    )
    return float(damaged / sound) ** 2


def without_channels(*names):
    def change(table):
        table["channels"] = [channel for channel in table["channels"] if channel["name"] not in names]

    return change


def on_separate_tables(table):
    for number, channel in enumerate(table["channels"][:3], 1):
        channel["supports"] = [f"bent{number}"]


class Rig:
    """A specimen with sensors of exact gain, and short names for shaking it. Each call gives samples."""

    def __init__(self, structure, seed=0, built=None, gain_error=0.0, noise=Instrument.noise, **options):
        if built is not None:
            structure = replace(structure, model=structure.model.rebased(np.asarray(built)))
        self.rng = np.random.default_rng(seed)
        self.specimen = Specimen(
            structure, self.rng, instrument=Instrument(gain_error=gain_error, noise=noise), **options
        )
        self.rate = self.specimen.rate
        self.truth = np.ones(len(structure.element_names))

    def play(self, motion, unmeasured=None):
        inputs = as_inputs(self.specimen, motion) if motion.ndim == 1 else motion
        shaken = self.specimen.shake(inputs, unmeasured)
        self.truth = shaken.true_ratios[-1]
        return shaken.samples

    def noise_motion(self, seconds, peak_g=0.07):
        return white_noise(self.rng, seconds, self.rate, peak_g * GRAVITY)

    def noise(self, seconds, peak_g=0.07):
        return self.play(self.noise_motion(seconds, peak_g))

    def quake(self, peak_g):
        return self.play(earthquake(self.rng, 20, self.rate, peak_g * GRAVITY))

    def still(self, seconds):
        return self.play(np.zeros(round(seconds * self.rate)))

    def sudden_loss(self, factors, before=8, after=8):
        """White noise, with a loss in the middle of it."""
        motion, cut = self.noise_motion(before + after), round(before * self.rate)
        first = self.play(motion[:cut])
        self.specimen.weaken(np.asarray(factors))
        return np.vstack([first, self.play(motion[cut:])])


@functools.cache
def damaged_bridge():
    """16 s of the example bridge. At 8 s bent1-lower drops to 0.55 and bent3-upper to 0.75."""
    samples = Rig(example("bridge"), seed=1).sudden_loss(BRIDGE_LOSS)
    samples.flags.writeable = False
    return samples


@functools.cache
def broken_bridge():
    """The same with bent1-lower at 0.4, which is surely critical, and 0.78 as a whole, which is a warning."""
    samples = Rig(example("bridge"), seed=1).sudden_loss([0.4, *BRIDGE_LOSS[1:]])
    samples.flags.writeable = False
    return samples


def without_mid_sensors(table):
    """Of the example bridge. The halves of its bents can then not be told apart."""
    table["channels"] = [
        c for c in table["channels"] if not c.get("at", "").endswith("-mid") or "span" in c["at"]
    ]


@functools.cache
def two_earthquakes():
    """96 s of the example bridge, with earthquakes from 14 s and from 58 s.

    In the first, bent1-lower drops to 0.75, and bent3-upper dips to 0.7 for 4 s. In the second, bent1-lower
    drops to 0.5. Between them, deck2 is missing for 4 s.
    """
    rig = Rig(example("bridge"), seed=2)
    parts = [rig.still(14), rig.noise(5)]
    for factors, seconds in [([0.75, 1, 1, 1, 1, 0.7], 4), ([1, 1, 1, 1, 1, 1 / 0.7], 7)]:
        rig.specimen.weaken(np.array(factors))
        parts.append(rig.noise(seconds))
    parts += [rig.still(28), rig.sudden_loss([0.5 / 0.75, 1, 1, 1, 1, 1], 5, 7), rig.still(26)]
    samples = np.vstack(parts)
    samples[48 * 200 : 52 * 200, 4] = np.nan
    samples.flags.writeable = False
    return samples


BRIDGE_LOSS = [0.55, 1, 1, 1, 1, 0.75]
