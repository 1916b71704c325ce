"""A record's channels, sorted into inputs and responses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.preparation.cleaning import bridged, in_band, long_gaps, screened
from stiffwatch.preparation.noise_floor import noise_floor
from stiffwatch.spectra import strongest_hz
from stiffwatch_ingest.block import Floats, as_samples
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.records.files import RecordSource as RecordSource
from stiffwatch_ingest.records.files import Run, read_samples

LEAST_SAMPLES = 64
MOST_MISSING_INPUT = 0.02  # of an input's samples, that may be filled in
LEAST_NOISE = 1e-3  # of a channel's motion: no model is exact, even for a noise-free record
CLEAR_OF_NOISE = 2.0  # times the noise, in r.m.s.


@dataclass(frozen=True)
class Record:
    """A screened record, in SI and with the gains taken out. Only the responses may hold NaN."""

    inputs: Floats
    responses: Floats
    filled: Floats  # the responses with their gaps bridged
    input_noise: Floats  # standard deviations
    response_noise: Floats
    peak_hz: float  # where the responses are strongest


def band_limited(record: Record, sample_rate: float, backwards: bool = False) -> tuple[Floats, Floats]:
    """The inputs and responses in the tracker's band. A gap lasts until the filter forgets it.

    Filtered `backwards`, the shaking cannot ring on into a tail.
    """
    if backwards:
        mirrored = replace(
            record,
            inputs=record.inputs[::-1],
            responses=record.responses[::-1],
            filled=record.filled[::-1],
        )
        inputs, responses = band_limited(mirrored, sample_rate)
        return inputs[::-1], responses[::-1]
    tuning = Tuning()
    band = Band.around(record.peak_hz, sample_rate, tuning)
    inputs, responses = in_band(record.inputs, band), in_band(record.filled, band)
    gaps = long_gaps(record.responses, tuning.least_harmless_gap - 1)
    settling = np.ones(round(tuning.settling * sample_rate / record.peak_hz))
    responses[signal.lfilter(settling, 1, gaps.astype(float), axis=0) > 0.5] = np.nan
    return inputs, responses


def offsets(columns: Floats) -> Floats:
    """Each column's mean under a window, which a vibration does not disturb even in a short record."""
    weights = signal.windows.blackman(len(columns))[:, None] * ~np.isnan(columns)
    return np.asarray(np.nansum(columns * weights, axis=0) / weights.sum(axis=0))


@contextmanager
def prepared(structure: Structure, source: RecordSource, least_periods: int) -> Iterator[Record]:
    """A refusal inside the block gets the name of the file."""
    path = source if isinstance(source, str | os.PathLike | Run) else None
    samples = (
        read_samples(path, structure.sensors)
        if path
        else as_samples(cast(ArrayLike, source), structure.channel_names)
    )
    try:
        record = _split_record(structure, samples)
        if len(samples) * record.peak_hz < least_periods * structure.sample_rate:
            raise InputError(
                f"the record is too short. It needs at least {least_periods} periods of the motion."
            )
        yield record
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from error


def _split_record(structure: Structure, samples: Floats) -> Record:
    wiring, names, rate = structure.wiring, structure.channel_names, structure.sample_rate
    if len(samples) < LEAST_SAMPLES:
        raise InputError(
            f"the record is too short: {len(samples)} samples. It needs at least {LEAST_SAMPLES}."
        )
    values = screened(structure, samples, float(natural_modes(structure.model, 1).frequencies_hz[0]))
    values[samples == 0] = 0  # a simulated record rests at exactly zero, which the screen takes for stuck
    values /= [c.gain for c in structure.sensors.channels]
    for c, (name, column) in enumerate(zip(names, values.T, strict=True)):
        known = ~np.isnan(column)
        most_missing = 0.5 if c in wiring.response_channels else MOST_MISSING_INPUT
        if known.mean() < 1 - most_missing or np.ptp(column[known]) == 0:
            raise InputError(
                f"channel {name!r} is constant, or often missing, stuck or clipped. "
                "Take it out of the structure file."
            )

    filled = bridged(values)
    responses = list(wiring.response_channels)
    peak_hz = strongest_hz(filled[:, responses], rate)
    inputs = [np.median(filled[:, list(channels)], axis=1) for channels in wiring.input_channels]
    stacked = np.column_stack([*inputs, filled[:, responses]])
    noise = np.maximum(noise_floor([stacked]), LEAST_NOISE * stacked.std(axis=0))
    if np.median(stacked.std(axis=0)[len(inputs) :] / noise[len(inputs) :]) < CLEAR_OF_NOISE:
        raise InputError("the responses hold little but noise. Use a record in which the structure moves.")
    count = len(inputs)
    return Record(
        stacked[:, :count],
        np.ascontiguousarray(values[:, responses]),
        stacked[:, count:],
        noise[:count],
        noise[count:],
        peak_hz,
    )
