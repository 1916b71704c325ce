"""A record's modes, paired with the model's. They owe nothing to its stiffness, so they can check it."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import optimize

from stiffwatch.ambient import autoregression
from stiffwatch.ambient.covariances import HIGHEST
from stiffwatch.identification.ambient_record import SEGMENT_PERIODS, AmbientRecord, sum_ambient
from stiffwatch.identification.cross_spectra import CrossSpectra
from stiffwatch.identification.failed_channels import left_out, without_channels
from stiffwatch.identification.record import Record, RecordSource, periods_in, prepared
from stiffwatch.identification.stabilisation import OrderPoles
from stiffwatch.identification.subspace import (
    MOST_DAMPING,
    Pole,
    find_poles,
    mac,
    octaves_of,
    poles_by_order,
    real_shape,
)
from stiffwatch.model.modes import Modes
from stiffwatch.model.reduction import modes_in_band
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import Run, one_run

log = logging.getLogger(__name__)

LEAST_PERIODS = 30
MODEL_ERROR = 3.0  # the first mode is sought within this factor of the model's
HEADROOM = 1.5  # modes are listed this far above the model's highest in the band, scaled to the first
LOWEST_HZ = 0.1  # with no model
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
    frequency_sd: float | None = None  # Hz
    damping_sd: float | None = None


@dataclass(frozen=True)
class ModalAnalysis:
    """A record's modes, and what they were picked from."""

    modes: list[Mode]
    method: Literal["autoregression", "subspace"]
    seconds: float  # of motion that was used
    band_hz: tuple[float, float]  # in which modes were sought
    notices: tuple[Notice, ...]
    # Only a report needs these.
    spectra: Callable[[], CrossSpectra]
    by_order: Callable[[], Iterator[OrderPoles]]


def find_modes(structure: Structure, record: RecordSource) -> list[Mode]:
    """From an earthquake, white noise or ambient motion. Ground and force channels are used, if any."""
    return analyse_modes(structure, record).modes


def analyse_modes(structure: Structure, source: RecordSource) -> ModalAnalysis:
    own = modes_in_band(structure.model, structure.sample_rate)
    record = one_run([source], structure.sensors) if isinstance(source, str | os.PathLike) else source
    if ambient := sum_ambient(structure, record, _ambient_band(structure, own)):
        found = _of_ambient(structure, ambient, own)
        if not found.modes:
            raise InputError(
                f"{record}: " * isinstance(record, Run)
                + "no mode stands out of the noise between {:.3g} and {:.3g} Hz. ".format(*found.band_hz)
                + "There is too little motion: use a record with more traffic or wind, or a longer one."
            )
    else:
        with prepared(structure, record, LEAST_PERIODS) as cleaned:
            found = _by_subspace(cleaned, own)
    for notice in found.notices:
        log.warning("Warning: %s", notice)
    return found


def measure_first_mode(record: Record) -> Pole | None:
    """The mode that `find_modes` pairs with the model's first."""
    structure = record.structure
    if periods_in(record) < LEAST_PERIODS:
        return None
    own = modes_in_band(structure.model, structure.sample_rate)
    poles = _poles(record, *own.frequencies_hz[0] * np.array([1 / MODEL_ERROR, MODEL_ERROR]))
    first = _first(poles, _macs(structure, poles, own), own)
    return None if first is None else poles[first]


def _ambient_band(structure: Structure, own: Modes) -> tuple[float, float]:
    """Wider than the monitor's, since the model has not been checked yet."""
    top_hz = HIGHEST * structure.sample_rate
    if not structure.has_model:
        return min(LOWEST_HZ, top_hz / 4), top_hz
    lowest_hz, highest_hz = own.frequencies_hz[[0, -1]].tolist()
    return lowest_hz / (2 * MODEL_ERROR), min(MODEL_ERROR * HEADROOM * highest_hz, top_hz)


def _of_ambient(structure: Structure, record: AmbientRecord, own: Modes) -> ModalAnalysis:
    failed = np.compress(~record.working, structure.wiring.response_channels).tolist()
    notices = tuple(left_out(structure.channel_names[c]) for c in failed)
    structure, poles, (lowest_hz, top_hz) = (
        without_channels(structure, failed),
        record.poles(),
        record.band_hz,
    )
    if structure.has_model and poles:
        top_hz = min(top_hz, _ceiling_hz(structure, poles, own, poles[0].frequency_hz))
    band_hz = max(lowest_hz, autoregression.LEAST_PERIODS / record.seconds), top_hz
    modes = _as_modes(structure, [pole for pole in poles if pole.frequency_hz < top_hz], own)
    return ModalAnalysis(
        modes, "autoregression", record.seconds, band_hz, notices, lambda: record.spectra, record.by_order
    )


def _by_subspace(record: Record, own: Modes) -> ModalAnalysis:
    structure, rate = record.structure, record.structure.sample_rate
    seconds = len(record) / rate
    if structure.has_model:
        lowest_hz = own.frequencies_hz[0] / MODEL_ERROR
        poles = _poles(record, lowest_hz, np.inf)
        if _first(poles, _macs(structure, poles, own), own) is None:  # the model may be far too stiff
            lowest_hz = min(lowest_hz, record.peak_hz / HEADROOM)
            poles = _poles(record, lowest_hz, np.inf)
        top_hz = _ceiling_hz(structure, poles, own, record.peak_hz)
    else:
        lowest_hz, top_hz = LEAST_PERIODS / HEADROOM / seconds, HIGHEST * rate
        poles, sums = _poles(record, lowest_hz, np.inf), _spectra(record, own.frequencies_hz[0])
        poles = [pole for pole in poles if sums.has_peak(pole.frequency_hz, pole.damping_ratio, pole.shape)]
    if not (poles := [_with_errors(pole, seconds) for pole in poles if pole.frequency_hz < top_hz]):
        raise InputError(
            f"no mode with under {MOST_DAMPING:.0%} damping stands out below {top_hz:.3g} Hz. "
            "Use a longer record of white noise or ambient motion."
        )
    band_hz = float(lowest_hz), float(min(top_hz, rate / 2))

    def by_order() -> Iterator[OrderPoles]:
        for covariances, octave_rate, band in octaves_of(record.inputs, record.filled, rate, *band_hz):
            yield OrderPoles(
                band, {2 * n: each for n, each in enumerate(poles_by_order(covariances, octave_rate), 1)}
            )

    modes, spectra = _as_modes(structure, poles, own), partial(_spectra, record, poles[0].frequency_hz)
    return ModalAnalysis(modes, "subspace", seconds, band_hz, record.notices, spectra, by_order)


def _spectra(record: Record, first_hz: float) -> CrossSpectra:
    rate = record.structure.sample_rate
    segment = min(SEGMENT_PERIODS * rate / first_hz, len(record) / 3)
    spectra = CrossSpectra(0, record.filled.shape[1], rate, segment, rate / 2)
    spectra.add(record.inputs[:, :0], record.filled)
    return spectra


def _ceiling_hz(structure: Structure, poles: list[Pole], own: Modes, least_hz: float) -> float:
    first = _first(poles, _macs(structure, poles, own), own)
    scale = 1.0 if first is None else poles[first].frequency_hz / own.frequencies_hz[0]
    return float(HEADROOM * max(own.frequencies_hz[-1] * max(scale, 1), least_hz))


def _with_errors(pole: Pole, seconds: float) -> Pole:
    """All orders share the record's noise, so their scatter is added to the error of a lone mode."""
    hz, lone = pole.frequency_hz, math.sqrt(pole.damping_ratio / (2 * np.pi * pole.frequency_hz * seconds))
    frequency_sd, damping_sd = math.hypot(pole.frequency_sd, lone * hz), math.hypot(pole.damping_sd, lone)
    return replace(pole, frequency_sd=frequency_sd, damping_sd=damping_sd)


def _as_modes(structure: Structure, poles: list[Pole], own: Modes) -> list[Mode]:
    macs, pairs = _macs(structure, poles, own), {}
    if structure.has_model and poles:
        first = _first(poles, macs, own)
        scale = 1.0 if first is None else poles[first].frequency_hz / own.frequencies_hz[0]
        pairs = _pairs(poles, macs, scale * own.frequencies_hz, first)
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
            frequency_sd=pole.frequency_sd,
            damping_sd=pole.damping_sd,
        )
        for index, pole in enumerate(poles)
    ]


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
