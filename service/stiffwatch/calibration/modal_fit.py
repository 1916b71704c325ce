"""Pairing measured modes with the model's, and fitting its elements to them."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from stiffwatch.ambient.sensitivity import ModelModes, on_scale_of
from stiffwatch.model.baseline import AmbientBaseline
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

# Standard deviations of logarithms before the data, and of a rough model's errors.
SCALE_SD, PART_SD = 1.0, 0.25
FREQUENCY_ERROR, SHAPE_ERROR = 0.01, 0.015
MODEL_ERROR = 3.0  # the first mode is sought within this factor of the model's
ROUGH_MAC, GOOD_MAC = 0.75, 0.95  # for a pair before the fit, and after it
ROUGH_GAP, GOOD_GAP = 0.25, 0.08  # the same, for their log frequencies


@dataclass(frozen=True)
class ModalFit:
    """The model that comes nearest to the followed modes."""

    pairs: dict[int, int]  # the model's mode for each followed mode that has one, both from 0
    log_ratios: Floats  # of the elements
    error: float  # the median one of the paired shapes, of unit length


def fit_modes(structure: Structure, baseline: AmbientBaseline, fit_ratios: bool) -> ModalFit | None:
    """None if no mode is like the model's first. Without `fit_ratios` the model stays as it is."""
    model, count = ModelModes(structure, baseline.channels), len(structure.element_names) + 1
    measured = np.array([[np.log(mode.frequency_hz), *mode.shape] for mode in baseline.modes])
    values = model.at(np.zeros(count))[0]
    macs, apart = _macs(measured, values), measured[:, 0] - values[0, 0]
    # The lowest will not do, since a deck's vertical modes reach the sensors too.
    firsts = np.flatnonzero((macs[:, 0] > ROUGH_MAC) & (abs(apart) < np.log(MODEL_ERROR)))
    if not len(firsts):
        return None
    first = int(max(firsts, key=lambda m: macs[m, 0] - 0.1 * (apart[m] - apart[firsts[0]])))
    point = np.append(np.full(count - 1, 2 * apart[first] * fit_ratios), 0.0)  # the rest stays as it is
    prior = np.linalg.inv(SCALE_SD**2 + PART_SD**2 * np.eye(count - 1))
    for least_mac, widest_gap in [(ROUGH_MAC, ROUGH_GAP)] * 6 + [(GOOD_MAC, GOOD_GAP)] * 4:
        values, slopes = model.at(point)
        pairs = _pairs(measured, values, first, least_mac, widest_gap if fit_ratios else ROUGH_GAP)
        information, vector, errors = prior.copy(), -prior @ point[:-1], []
        for m, pair in pairs.items():
            row, J = on_scale_of(values[pair], slopes[pair, :, :-1], measured[m, 1:])
            # The filter works around the first mode, and a model's errors grow with the frequency.
            sizes = np.append(FREQUENCY_ERROR, np.full(len(row) - 1, SHAPE_ERROR)) * np.exp(
                row[0] - values[0, 0]
            )
            sizes[0] /= 10 if m == first else 1
            errors.append(np.linalg.norm(measured[m, 1:] - row[1:]))
            sizes[1:] *= max(errors[-1] / np.linalg.norm(sizes[1:]), 1)
            information += J.T / sizes**2 @ J
            vector += J.T / sizes**2 @ (measured[m] - row)
        if fit_ratios:
            point[:-1] += np.clip(np.linalg.solve(information, vector), -0.5, 0.5)
    if _macs(measured, values)[first, 0] < GOOD_MAC:
        return None
    return ModalFit(pairs, point[:-1], float(np.median(errors)))


def _macs(measured: Floats, values: Floats) -> Floats:
    return np.asarray((measured[:, 1:] @ values[:, 1:].T) ** 2 / ((values[:, 1:] ** 2).sum(axis=1) + 1e-300))


def _pairs(
    measured: Floats, values: Floats, first: int, least_mac: float, widest_gap: float
) -> dict[int, int]:
    macs = _macs(measured, values)
    apart = abs(np.subtract.outer(measured[:, 0] - measured[first, 0], values[:, 0] - values[0, 0]))
    scores = (macs - apart) * ((macs > least_mac) & (apart < widest_gap))
    scores[first], scores[:, 0], scores[first, 0] = 0, 0, 1
    pairs = zip(*optimize.linear_sum_assignment(scores, maximize=True), strict=True)
    return {int(m): int(pair) for m, pair in pairs if scores[m, pair]}
