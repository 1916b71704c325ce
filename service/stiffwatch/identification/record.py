"""A record's channels, sorted into inputs and responses."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal

from stiffwatch.estimation.band import Band
from stiffwatch.identification.failed_channels import MOST_MISSING, motion_shares, without_failed
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.preparation.cleaning import bridged, in_band, long_gaps, screened
from stiffwatch.preparation.noise_floor import noise_floor
from stiffwatch.spectra import strongest_hz
from stiffwatch_ingest.block import Floats, as_samples
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import RecordSource as RecordSource
from stiffwatch_ingest.records.files import Run, read_samples

LEAST_SAMPLES = 64
MOST_SAMPLES = 30_000  # that one fit takes; more would cost time and add little
BRIDGED_GAP = 0.25  # periods: a straight line across a longer gap would mislead a fit
CHECK_PERIODS = 4  # for which the model runs alone, from the state that suits it best
LEAST_NOISE = 1e-3  # of a channel's motion: no model is exact, even for a noise-free record
CLEAR_OF_NOISE = 2.0  # times the noise, in r.m.s.


@dataclass(frozen=True)
class Record:
    """A screened record, in SI and with the gains taken out. Only the responses may hold NaN."""

    structure: Structure  # without the response channels that failed
    samples: Floats  # of its channels, as they were read
    inputs: Floats
    responses: Floats
    filled: Floats  # the responses with their gaps bridged
    input_noise: Floats  # standard deviations
    response_noise: Floats
    peak_hz: float  # where the responses are strongest
    notices: tuple[Notice, ...]
    start: int = 0  # the first sample's place in the whole record

    def __len__(self) -> int:
        return len(self.responses)

    def __getitem__(self, rows: slice) -> "Record":
        return replace(
            self,
            samples=self.samples[rows],
            inputs=self.inputs[rows],
            responses=self.responses[rows],
            filled=self.filled[rows],
            start=self.start + rows.indices(len(self))[0],
        )

    def strongest(self, count: int = MOST_SAMPLES) -> "Record":
        return self[_strongest_rows(self.filled, min(count, MOST_SAMPLES))]

    def centred(self) -> "Record":
        inputs, responses, filled = (x - offsets(x) for x in (self.inputs, self.responses, self.filled))
        return replace(self, inputs=inputs, responses=responses, filled=filled)

    def band_limited(self, band: Band, period: int) -> "Record":
        """A long gap lasts until the filter has forgotten it. The noise is still that of the raw samples."""
        filled = in_band(self.filled, band)
        gaps = long_gaps(self.responses, math.ceil(BRIDGED_GAP * period))
        responses = np.where(_prolonged(gaps, CHECK_PERIODS * period), np.nan, filled)
        return replace(self, inputs=in_band(self.inputs, band), responses=responses, filled=filled)


def offsets(columns: Floats) -> Floats:
    """Each column's mean under a window, which a vibration does not disturb even in a short record."""
    weights = signal.windows.blackman(len(columns))[:, None] * ~np.isnan(columns)
    return np.asarray(np.nansum(columns * weights, axis=0) / (weights.sum(axis=0) + 1e-300))


def periods_in(record: Record) -> float:
    """At most: the peak may be that of a distant earthquake, and the model may be too soft."""
    first_hz = float(natural_modes(record.structure.model, 1).frequencies_hz[0])
    return len(record) * max(record.peak_hz, first_hz) / record.structure.sample_rate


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
        if periods_in(record) < least_periods:
            raise InputError(
                f"the record is too short. It needs at least {least_periods} periods of the motion."
            )
        yield record
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from error


def _split_record(structure: Structure, samples: Floats) -> Record:
    if len(samples) < LEAST_SAMPLES:
        raise InputError(
            f"the record is too short: {len(samples)} samples. It needs at least {LEAST_SAMPLES}."
        )
    values = screened(structure, samples, float(natural_modes(structure.model, 1).frequencies_hz[0]))
    values[samples == 0] = 0  # a simulated record rests at exactly zero, which the screen takes for stuck
    values /= [c.gain for c in structure.sensors.channels]
    structure, kept, notices = without_failed(structure, values)
    wiring, rate, values = structure.wiring, structure.sample_rate, values[:, kept]

    responses = np.ascontiguousarray(values[:, wiring.response_channels])
    filled = bridged(responses)
    rows, shares = _strongest_rows(filled, MOST_SAMPLES), motion_shares(filled)
    peak_hz = strongest_hz(filled[rows], rate)
    period = round(rate / peak_hz)
    inputs = np.empty((len(values), len(wiring.input_channels)))
    for index, channels in enumerate(wiring.input_channels):
        inputs[:, index] = np.median(bridged(values[:, channels]), axis=1)
        # What follows an unknown input says nothing about the structure.
        unknown = long_gaps(values[:, channels], math.ceil(BRIDGED_GAP * period)).mean(axis=1) >= 0.5
        responses[_prolonged(unknown, CHECK_PERIODS * period)] = np.nan
        if (shares @ np.isnan(responses)).mean() > MOST_MISSING:
            raise InputError(
                f"channel {structure.channel_names[channels[0]]!r} has too many gaps. Use `replay`, "
                "or a part of the record in which it works."
            )

    stacked = np.hstack([inputs, filled])
    noise = np.maximum(noise_floor([stacked]), LEAST_NOISE * stacked.std(axis=0))
    input_noise, response_noise = np.split(noise, [inputs.shape[1]])
    if np.median(filled[rows].std(axis=0) / response_noise) < CLEAR_OF_NOISE:
        raise InputError("the responses hold little but noise. Use a record in which the structure moves.")
    return Record(
        structure,
        samples[:, kept],
        inputs,
        responses,
        bridged(responses),
        input_noise,
        response_noise,
        peak_hz,
        notices,
    )


def _strongest_rows(columns: Floats, count: int) -> slice:
    if len(columns) <= count:
        return slice(None)
    energy = np.cumsum(motion_shares(columns))
    start = int(np.argmax(energy[count:] - energy[:-count]))
    return slice(start, start + count)


def _prolonged(gaps: NDArray[np.bool_], samples: int) -> NDArray[np.bool_]:
    """Each gap, and as many samples after it."""
    return np.asarray(
        ndimage.maximum_filter1d(gaps, samples + 1, axis=0, mode="constant", origin=samples // 2)
    )
