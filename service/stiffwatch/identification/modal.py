"""A record's modes, paired with the model's. They owe nothing to its stiffness, so they can check it."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from stiffwatch.identification.record import Record, RecordSource, periods_in, prepared
from stiffwatch.identification.subspace import MOST_DAMPING, Pole, find_poles, mac, real_shape
from stiffwatch.model.modes import Modes
from stiffwatch.model.reduction import modes_in_band
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)

LEAST_PERIODS = 30
MODEL_ERROR = 3.0  # the first mode is sought within this factor of the model's
HEADROOM = 1.5  # modes are listed this far above the model's highest in the band, scaled to the first
LEAST_MAC = 0.5  # below it, a mode is paired with none of the model's
OUTWEIGHS = 2.0  # times the energy of another pole
WIDEST_GAP = 0.35  # of the log frequency, for a higher mode, once the model is scaled to the first


@dataclass(frozen=True)
class Mode:
    """A measured mode, with the model's mode that it is paired with, if any."""

    frequency_hz: float
    damping_ratio: float
    shape: dict[str, float]  # by response channel; the largest is 1
    model_mode: int | None  # the model's that is most like it, from 1
    model_frequency_hz: float | None
    mac: float | None  # the modal assurance criterion: 1 for the same shape; None with one sensor


def find_modes(structure: Structure, record: RecordSource) -> list[Mode]:
    """From an earthquake, white noise or ambient motion. Ground and force channels are used, if any."""
    own = modes_in_band(structure.model, structure.sample_rate)
    with prepared(structure, record, LEAST_PERIODS) as cleaned:
        structure = cleaned.structure
        for notice in cleaned.notices:
            log.warning("Warning: %s", notice)
        lowest_hz = own.frequencies_hz[0] / MODEL_ERROR
        poles = _poles(cleaned, lowest_hz, np.inf)
        if _first(poles, _macs(structure, poles, own), own) is None:  # the model may be far too stiff
            poles = _poles(cleaned, min(lowest_hz, cleaned.peak_hz / HEADROOM), np.inf)
        macs = _macs(structure, poles, own)
        first = _first(poles, macs, own)
        scale = 1.0 if first is None else poles[first].frequency_hz / own.frequencies_hz[0]
        top_hz = HEADROOM * max(own.frequencies_hz[-1] * max(scale, 1), cleaned.peak_hz)
        if not (poles := [pole for pole in poles if pole.frequency_hz < top_hz]):
            raise InputError(
                f"no mode with under {MOST_DAMPING:.0%} damping stands out below {top_hz:.3g} Hz. "
                "Use a longer record of white noise or ambient motion."
            )
    pairs = _pairs(poles, macs[: len(poles)], scale * own.frequencies_hz, first)
    names = [structure.channel_names[c] for c in structure.wiring.response_channels]
    shaped = len(set(structure.wiring.response_dofs)) > 1
    return [
        Mode(
            frequency_hz=pole.frequency_hz,
            damping_ratio=pole.damping_ratio,
            shape=dict(zip(names, real_shape(pole.shape).tolist(), strict=True)),
            model_mode=pairs[index] + 1 if index in pairs else None,
            model_frequency_hz=float(own.frequencies_hz[pairs[index]]) if index in pairs else None,
            mac=float(macs[index, pairs[index]]) if index in pairs and shaped else None,
        )
        for index, pole in enumerate(poles)
    ]


def measure_first_mode(record: Record) -> Pole | None:
    """The mode that `find_modes` pairs with the model's first."""
    structure = record.structure
    if periods_in(record) < LEAST_PERIODS:
        return None
    own = modes_in_band(structure.model, structure.sample_rate)
    poles = _poles(record, *own.frequencies_hz[0] * np.array([1 / MODEL_ERROR, MODEL_ERROR]))
    first = _first(poles, _macs(structure, poles, own), own)
    return None if first is None else poles[first]


def _poles(record: Record, lowest_hz: float, top_hz: float) -> list[Pole]:
    """With their shapes as accelerations, whatever each channel measures."""
    structure = record.structure
    powers = np.array(
        [2 - structure.sensors.channels[c].derivative for c in structure.wiring.response_channels]
    )
    poles = []
    for pole in find_poles(record.inputs, record.filled, structure.sample_rate, lowest_hz, top_hz):
        shape = pole.shape * (2j * np.pi * pole.frequency_hz) ** powers
        growth = float(np.linalg.norm(shape) / np.linalg.norm(pole.shape))
        poles.append(replace(pole, shape=shape, power=pole.power * growth**2))
    return poles


def _macs(structure: Structure, poles: list[Pole], own: Modes) -> Floats:
    dofs = list(structure.wiring.response_dofs)
    return mac(np.reshape([real_shape(pole.shape) for pole in poles], (-1, len(dofs))).T, own.shapes[dofs])


def _first(poles: list[Pole], macs: Floats, own: Modes) -> int | None:
    """Of the poles that look like the model's first mode, the one that holds the most kinetic energy.

    The lowest will not do: a deck's vertical modes and the soil's also reach the sensors, but weakly.
    None if a lower pole holds more still, since the model then has its modes in another order.
    """
    energies = {
        index: pole.power / pole.frequency_hz**2
        for index, pole in enumerate(poles)
        if 1 / MODEL_ERROR < pole.frequency_hz / own.frequencies_hz[0] < MODEL_ERROR
    }
    alike = [index for index in energies if macs[index, 0] >= LEAST_MAC]
    first = max(alike, key=lambda index: energies[index] * macs[index, 0] ** 4, default=None)
    if first is None or any(i < first and energies[i] > OUTWEIGHS * energies[first] for i in energies):
        return None
    return first


def _pairs(poles: list[Pole], macs: Floats, expected_hz: Floats, first: int | None) -> dict[int, int]:
    """The model's mode for each pole that has one: near in frequency, and alike in shape."""
    apart = np.abs(np.log(np.divide.outer([pole.frequency_hz for pole in poles], expected_hz)))
    scores = (macs - apart) * ((macs >= LEAST_MAC) & (apart < WIDEST_GAP))
    if first is not None:
        scores[first], scores[:, 0], scores[first, 0] = 0, 0, 1
    rows, columns = optimize.linear_sum_assignment(scores, maximize=True)
    return {int(row): int(column) for row, column in zip(rows, columns, strict=True) if scores[row, column]}
