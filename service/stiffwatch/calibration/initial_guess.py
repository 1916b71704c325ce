"""Starting values for the fit, found in a way that a reversed channel or a wrong unit does not upset."""

from dataclasses import dataclass

import numpy as np

from stiffwatch.calibration.excerpt import Excerpt
from stiffwatch.estimation.prediction import Systems
from stiffwatch.model.modes import Rayleigh
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

SCALES = np.geomspace(1 / 9, 9, 75)  # of all elements together: 3 % steps of frequency, up to a factor of 3
BROAD_DAMPING = 0.05  # at least this, so that no step passes over the resonance
ODD_FACTOR = 3.0  # a channel that is further than this from its expected size has a fault, not a gain


@dataclass(frozen=True)
class InitialGuess:
    """Where the least-squares fit starts."""

    scale: float  # of all the elements' stiffness
    gains: Floats  # near 1, unless a channel is reversed or in another unit


def initial_guess(
    structure: Structure, systems: Systems, excerpt: Excerpt, frequencies_hz: Floats
) -> InitialGuess:
    wiring, signals = structure.wiring, excerpt.signals[excerpt.usable]
    gains = np.ones(len(excerpt.present))
    groups = [[c for c in channels if excerpt.present[c]] for channels in wiring.input_channels]
    motions = wiring.support_motions.shape[1]
    for index, group in enumerate(groups):
        if 0 < index < motions:  # separate supports still move much alike
            gains[group[0]] = odd_part(_relative(signals[:, [group[0]]], signals[:, [groups[0][0]]])[0])
        gains[group] = gains[group[0]] * _relative(signals[:, group], signals[:, [group[0]]])
    inputs = combined_inputs(structure, excerpt, gains)

    rows = np.flatnonzero(excerpt.present[list(wiring.response_channels)])
    responses = np.array(wiring.response_channels)[rows]
    measured = signals[:, responses]
    ratio = float(structure.damping.ratios(frequencies_hz)[0])

    def predicted(scale: float, damping_ratio: float) -> Floats:
        damping = Rayleigh.from_ratio(damping_ratio, frequencies_hz * np.sqrt(scale))
        point = np.log([*[scale] * len(structure.element_names), damping.mass, damping.stiffness])
        return np.asarray(systems.at(point).predict(inputs)[excerpt.usable][:, rows])

    def likeness(scale: float) -> float:
        correlations = _correlations(measured, predicted(scale, max(ratio, BROAD_DAMPING)))
        # Channels of both signs are more often the wrong mode than reversed sensors.
        return float(np.mean(correlations**2) + abs(np.mean(correlations * np.abs(correlations))))

    scale = float(max(SCALES, key=likeness))
    sizes = _relative(measured, predicted(scale, ratio))
    # Wrong damping scales all responses alike, so each is judged beside the others.
    common = float(np.median(np.abs(sizes)) * (1 if np.sign(sizes).sum() >= 0 else -1))
    gains[responses] = [odd_part(size / common) for size in sizes]
    inputs_present = [channel for group in groups for channel in group]
    gains[inputs_present] /= odd_part(common)
    for group in groups:
        sound = [channel for channel in group if odd_part(gains[channel]) == 1]
        gains[group] /= np.mean(gains[sound]) if sound else 1.0
    return InitialGuess(scale, gains)


def combined_inputs(structure: Structure, excerpt: Excerpt, gains: Floats) -> Floats:
    groups = ([c for c in channels if excerpt.present[c]] for channels in structure.wiring.input_channels)
    return np.column_stack([(excerpt.signals[:, group] / gains[group]).mean(axis=1) for group in groups])


def _correlations(signals: Floats, references: Floats) -> Floats:
    powers = (signals**2).sum(axis=0) * (references**2).sum(axis=0)
    return np.asarray((signals * references).sum(axis=0) / np.sqrt(powers + 1e-300))


def _relative(signals: Floats, references: Floats) -> Floats:
    """The ratio of their sizes, negative where they clearly move against each other."""
    signs = np.where(_correlations(signals, references) < -0.3, -1.0, 1.0)
    return np.asarray(signs * np.sqrt((signals**2).sum(axis=0) / ((references**2).sum(axis=0) + 1e-300)))


def odd_part(gain: float) -> float:
    """The sign of a gain, and its size too if that is too far from 1 to be an error of the model."""
    return float(np.sign(gain) if 1 / ODD_FACTOR < abs(gain) < ODD_FACTOR else gain)
