"""The part of some records that a fit can use, in the filter's band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.structure import Structure
from stiffwatch.preparation.cleaning import bridged, in_band, long_gaps, screened
from stiffwatch.preparation.noise_floor import noise_floor
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

MOST_ABSENT = 0.4  # a channel that lacks more of the motion's energy is left out, not the times that it lacks
LEAST_PERIODS = 10  # of the first mode, with motion
MOST_SAMPLES = 40_000  # more would cost time and add little


@dataclass(frozen=True)
class Excerpt:
    """Screened and filtered records, joined end to end, with the samples that a fit may use."""

    signals: Floats  # as the channels read them, whatever their gains; zero where there are none
    whole_band: Floats  # the same, with only their means taken out
    usable: NDArray[np.bool_]  # for each sample: settled, and moving
    present: NDArray[np.bool_]  # for each channel
    noise: Floats  # standard deviation of each channel's raw samples
    period: int  # of the first mode, in samples


def make_excerpt(
    structure: Structure, records: Sequence[Floats], band: Band, first_mode_hz: float, tuning: Tuning
) -> Excerpt:
    records = [screened(structure, record, first_mode_hz) for record in records]
    period = round(structure.sample_rate / first_mode_hz)
    wiring = structure.wiring
    energy = np.concatenate([in_band(bridged(record), band) ** 2 for record in records])
    energy = (
        ndimage.uniform_filter1d((energy / (energy.mean(axis=0) + 1e-300)).sum(axis=1), 3 * period) + 1e-30
    )
    present = energy @ np.isnan(np.concatenate(records)) <= MOST_ABSENT * energy.sum()
    for channels in (*wiring.input_channels, wiring.response_channels):
        if not present[list(channels)].any():
            names = ", ".join(structure.channel_names[index] for index in channels)
            raise InputError(
                f"{names}: missing, stuck or clipped for much of the record. Use a record in which it works."
            )

    longest_gap = max(tuning.least_harmless_gap, round(tuning.harmless_gap * period))
    pieces = [piece for record in records for piece in _unbroken(record, present, longest_gap)]
    settling = round((tuning.settling + tuning.warm_up) * period)
    pieces = [piece for piece in pieces if len(piece) > settling + period]
    too_little = InputError(
        f"the record has under {LEAST_PERIODS / first_mode_hz:.1f} s of unbroken motion that stands clear of "
        "the noise. Use a longer or a stronger one, such as a white-noise run or a small earthquake."
    )
    if not pieces:
        raise too_little
    noise = noise_floor(pieces)
    signals = np.concatenate([in_band(piece, band) for piece in pieces])
    whole_band = np.concatenate([piece - piece.mean(axis=0) for piece in pieces])
    settled = np.concatenate([np.arange(len(piece)) >= settling for piece in pieces])

    responses = [index for index in wiring.response_channels if present[index]]
    clearance = np.median(signals[:, responses] ** 2 / (noise[responses] ** 2 * band.share), axis=1)
    usable = settled & (ndimage.uniform_filter1d(clearance, 3 * period) > tuning.least_signal**2)
    if usable.sum() < LEAST_PERIODS * period:
        raise too_little
    if len(signals) > MOST_SAMPLES:
        totals = np.cumsum(usable)
        start = int(np.argmax(totals[MOST_SAMPLES:] - totals[:-MOST_SAMPLES]))
        signals, whole_band, usable = (x[start : start + MOST_SAMPLES] for x in (signals, whole_band, usable))
        usable[:settling] = False
    return Excerpt(signals, whole_band, usable, present, noise, period)


def _unbroken(record: Floats, present: NDArray[np.bool_], longest_gap: int) -> list[Floats]:
    """The stretches between long gaps, with the short ones filled in."""
    if np.isnan(record[:, present]).all(axis=0).any():
        return []
    filled, broken = bridged(record) * present, long_gaps(record[:, present], longest_gap).any(axis=1)
    return [filled[stretch] for (stretch,) in ndimage.find_objects(ndimage.label(~broken)[0])]
