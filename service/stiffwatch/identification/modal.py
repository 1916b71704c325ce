"""Modes from a record by subspace identification. It uses no stiffness, so it can check the tracker."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize, signal

from stiffwatch.identification.record import Record, RecordSource, prepared
from stiffwatch.model.reduction import modes_in_band
from stiffwatch.model.structure import Structure
from stiffwatch.spectra import Complexes, Spectra
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

HEADROOM = 1.5  # the search goes this far above the model's highest mode in the band
TOO_SOFT = 1.15  # a first mode this many times the model's raises that ceiling in proportion
LAG_PERIODS = 2.0  # of the strongest motion, in the past and in the future that are compared
LEAST_LAGS, MOST_LAGS = 15, 60
MOST_ROWS = 600  # of the past, over all channels
LEAST_PERIODS = 30
ORDERS = 16  # model orders that are tried
STABLE_SHARE = 0.6  # of them, at which a true mode appears
SAME_FREQUENCY, SAME_SHAPE = 0.02, 0.95
ONE_MODE = 0.05  # poles of one shape that are this close in frequency
MOST_DAMPING = 0.2  # poles that only fit the noise are mostly above it
LEAST_REALNESS = 0.8  # a structure's mode moves its sensors nearly in phase
LEAST_MAC = 0.5  # below it, a mode is paired with none of the model's
WIDEST_GAP = 0.2  # of the log frequency, across which one sensor's mode is paired: it shows no shape


@dataclass(frozen=True)
class Mode:
    """A measured mode, with the model's mode that it is paired with, if any."""

    frequency_hz: float
    damping_ratio: float
    shape: dict[str, float]  # by response channel; the largest is 1
    model_mode: int | None  # the model's that is most like it, from 1
    model_frequency_hz: float | None
    mac: float | None  # the modal assurance criterion: 1 for the same shape; None with one sensor


@dataclass(frozen=True)
class _Pole:
    frequency_hz: float
    damping_ratio: float
    shape: Complexes


def find_modes(structure: Structure, record: RecordSource) -> list[Mode]:
    """From white noise or ambient motion. Ground and force channels are used if the structure has any."""
    own = modes_in_band(structure.model, structure.sample_rate)
    with prepared(structure, record, LEAST_PERIODS) as cleaned:
        top_hz = HEADROOM * max(own.frequencies_hz[-1], cleaned.peak_hz)
        poles = _stable_poles(cleaned, structure.sample_rate, top_hz)
        if not poles:
            raise InputError(
                f"no mode with under {MOST_DAMPING:.0%} damping stands out below {top_hz:.3g} Hz. "
                "Use a longer record of white noise or ambient motion."
            )
        if (stiffer := poles[0].frequency_hz / own.frequencies_hz[0]) > TOO_SOFT:
            higher_hz = max(top_hz, HEADROOM * stiffer * own.frequencies_hz[-1])
            poles = _stable_poles(cleaned, structure.sample_rate, higher_hz) or poles

    wiring = structure.wiring
    powers = np.array([2 - structure.sensors.channels[c].derivative for c in wiring.response_channels])
    shapes = [_real(pole.shape * (2j * np.pi * pole.frequency_hz) ** powers) for pole in poles]
    macs = np.array(
        [[_mac(shape, other) for other in own.shapes[list(wiring.response_dofs)].T] for shape in shapes]
    )
    frequencies = np.array([pole.frequency_hz for pole in poles])
    shaped = len(set(wiring.response_dofs)) > 1
    scale = (
        frequencies[macs[:, 0].argmax() if shaped else 0] / own.frequencies_hz[0]
    )  # damage lowers them all
    apart = np.abs(np.log(np.divide.outer(frequencies, scale * own.frequencies_hz)))
    if not shaped:
        macs = (apart < WIDEST_GAP).astype(float)
    pairs = dict(zip(*optimize.linear_sum_assignment(0.2 * apart - macs), strict=True))
    modes = []
    for index, (pole, shape) in enumerate(zip(poles, shapes, strict=True)):
        pair = int(pairs[index]) if index in pairs and macs[index, pairs[index]] >= LEAST_MAC else None
        modes.append(
            Mode(
                frequency_hz=pole.frequency_hz,
                damping_ratio=pole.damping_ratio,
                shape={
                    structure.channel_names[c]: float(v)
                    for c, v in zip(wiring.response_channels, shape, strict=True)
                },
                model_mode=None if pair is None else pair + 1,
                model_frequency_hz=None if pair is None else float(own.frequencies_hz[pair]),
                mac=None if pair is None or not shaped else float(macs[index, pair]),
            )
        )
    return modes


def _stable_poles(record: Record, rate: float, top_hz: float) -> list[_Pole]:
    """Those that recur from one model order to the next, each as the median of its appearances."""
    factor = max(1, math.floor(0.4 * rate / top_hz))
    inputs, responses = (
        signal.resample_poly(x - x.mean(axis=0), 1, factor) for x in (record.inputs, record.filled)
    )
    sizes, rate = responses.std(axis=0), rate / factor
    lags = int(np.clip(LAG_PERIODS * rate / record.peak_hz, LEAST_LAGS, MOST_LAGS))
    channels = inputs.shape[1] + len(sizes)
    lags = max(4, min(lags, MOST_ROWS // channels, len(responses) // (6 * channels)))
    observability = _observability(inputs / inputs.std(axis=0), responses / sizes, lags)

    highest = min(2 * ORDERS + 8, (lags - 1) * len(sizes))
    groups: list[list[_Pole]] = []
    orders = range(highest, 1, -2)[:ORDERS]
    for order in orders:
        columns = observability[:, :order]
        values, vectors = linalg.eig(linalg.lstsq(columns[: -len(sizes)], columns[len(sizes) :])[0])
        for value, shape in zip(values, (columns[: len(sizes)] @ vectors).T * sizes, strict=True):
            exponent = np.log(value + 1e-300) * rate
            pole = _Pole(float(abs(exponent) / (2 * np.pi)), float(-exponent.real / abs(exponent)), shape)
            if (
                value.imag > 0
                and 0 < pole.damping_ratio < MOST_DAMPING
                and pole.frequency_hz < min(top_hz, 0.45 * rate)
            ):
                group = next((group for group in groups if _alike(group[0], pole)), None)
                groups.append([pole]) if group is None else group.append(pole)

    poles = []
    for group in (group for group in groups if len(group) >= STABLE_SHARE * len(orders)):
        frequency, damping = np.median([(pole.frequency_hz, pole.damping_ratio) for pole in group], axis=0)
        shape = min(group, key=lambda pole: abs(pole.frequency_hz - frequency)).shape
        if _mac(shape, _real(shape)) > LEAST_REALNESS:
            poles.append(_Pole(float(frequency), float(damping), shape))
    # A mode whose frequency depends on its amplitude comes as two. The stronger stands for both.
    spectra = Spectra.of(responses / sizes, rate, len(responses))
    frequencies, power = spectra.frequencies_hz, spectra.power()
    kept: list[_Pole] = []
    for pole in sorted(
        poles, key=lambda pole: -power[np.abs(frequencies / pole.frequency_hz - 1) < 0.01].sum()
    ):
        if not any(_alike(pole, other, ONE_MODE) for other in kept):
            kept.append(pole)
    return sorted(kept, key=lambda pole: pole.frequency_hz)


def _observability(inputs: Floats, responses: Floats, lags: int) -> Floats:
    """The directions in which the past predicts the future responses, with the future inputs allowed for."""
    (past_u, future_u), (past_y, future_y) = (
        np.split(sliding_window_view(x, 2 * lags, axis=0).transpose(0, 2, 1), 2, axis=1)
        for x in (inputs, responses)
    )
    blocks = [
        block.reshape(len(block), lags * block.shape[2]) for block in (future_u, past_u, past_y, future_y)
    ]
    triangle = np.asarray(np.linalg.qr(np.hstack(blocks), mode="r"))
    first, last = blocks[0].shape[1], triangle.shape[1] - blocks[-1].shape[1]
    # Canonical correlations: a weak mode that is well predicted counts as much as a strong one.
    future = triangle[first:, last:]
    covariance = future.T @ future
    root = linalg.cholesky(covariance + 1e-9 * covariance.trace() * np.eye(len(covariance)), lower=True)
    vectors, values, _ = np.linalg.svd(
        linalg.solve_triangular(root, triangle[first:last, last:].T, lower=True), full_matrices=False
    )
    return np.asarray(root @ vectors * np.sqrt(values))


def _alike(one: _Pole, other: _Pole, within: float = SAME_FREQUENCY) -> bool:
    return (
        abs(one.frequency_hz / other.frequency_hz - 1) < within and _mac(one.shape, other.shape) > SAME_SHAPE
    )


def _mac(one: Complexes | Floats, other: Complexes | Floats) -> float:
    return float(
        abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real + 1e-300)
    )


def _real(shape: Complexes) -> Floats:
    return np.asarray((shape / shape[np.abs(shape).argmax()]).real)
