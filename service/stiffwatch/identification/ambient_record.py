"""A whole record of ambient motion: the covariances of the monitor's windows, added up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stiffwatch.ambient import autoregression
from stiffwatch.ambient.covariances import BAND, HIGHEST, Covariances, Octave
from stiffwatch.ambient.windows import WINDOW_SECONDS
from stiffwatch.identification.cross_spectra import CrossSpectra
from stiffwatch.identification.stabilisation import OrderPoles
from stiffwatch.identification.subspace import Pole
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.intensity import IntensityMeasures
from stiffwatch.monitoring.screen import Screen
from stiffwatch_ingest.block import Floats, as_samples
from stiffwatch_ingest.records.files import Run

LEAST_PERIODS = 2 * autoregression.LEAST_PERIODS  # of the model's first mode, which may be twice the true one
MOST_DRIVEN = 0.3  # of the responses' power
SEGMENT_PERIODS, LEAST_SEGMENTS = 100, 8  # of the first mode in a segment of the spectrum, and in the record

Working = tuple[bool, ...]  # by response channel


@dataclass(frozen=True)
class AmbientRecord:
    """The covariances of the response channels that worked, and their spectra."""

    octaves: list[Octave]
    working: NDArray[np.bool_]
    band_hz: tuple[float, float]
    spectra: CrossSpectra

    @property
    def seconds(self) -> float:
        return float(self.octaves[0].samples / self.octaves[0].rate)

    def poles(self) -> list[Pole]:
        """The modes, with shapes over the channels that worked."""
        strongest, poles = self.spectra.singular_values()[:, 0], []
        for pole in autoregression.find_modes(self.octaves, self.working, self.band_hz):
            hz, damping = pole.frequency_hz, pole.damping_ratio
            if not self.spectra.has_peak(hz, damping, pole.shape):
                continue
            power = float(np.interp(hz, self.spectra.frequencies_hz, strongest)) * np.pi * damping * hz
            shape = pole.real_shape[self.working].astype(complex)
            poles.append(Pole(hz, damping, shape, power, frequency_sd=hz * pole.sd, damping_sd=pole.sd))
        return poles

    def by_order(self) -> Iterator[OrderPoles]:
        count = int(self.working.sum())
        for number, octave in enumerate(self.octaves):
            band = BAND[0] * octave.rate, (BAND[1] if number else HIGHEST) * octave.rate
            most = min(len(octave.covariances) - 1, octave.samples / autoregression.SAMPLES_PER_STATE / count)
            orders = {
                lags * count: [
                    Pole(pole.frequency_hz, pole.damping_ratio, pole.shape[self.working], 0.0)
                    for pole in autoregression.poles_of(octave, self.working, lags)
                ]
                for lags in range(2, int(most) + 1)
            }
            yield OrderPoles(band, orders)


def sum_ambient(
    structure: Structure, source: Run | ArrayLike, band_hz: tuple[float, float]
) -> AmbientRecord | None:
    """None if the record is short, is not all accelerations, or is driven by shaking or a measured input."""
    channels, wiring, rate = structure.sensors.channels, structure.wiring, structure.sample_rate
    first_hz = float(natural_modes(structure.model, 1).frequencies_hz[0])
    length, pieces = _pieces(structure, source)
    if any(channel.derivative != 2 for channel in channels) or length * first_hz < LEAST_PERIODS * rate:
        return None
    triggers = structure.events.ground_trigger, structure.events.response_trigger
    responses = list(wiring.response_channels)
    sums = Covariances(responses, rate, band_hz, triggers)
    inputs = [c for measuring in wiring.input_channels for c in measuring]
    segment = min(SEGMENT_PERIODS * rate / first_hz, length / LEAST_SEGMENTS)
    spectra = CrossSpectra(len(inputs), len(responses), rate, segment, band_hz[1])
    screen, intensity = Screen(structure, first_hz), IntensityMeasures(structure, first_hz)
    totals: dict[Working, list[Octave]] = {}
    for number, samples in enumerate(_windows(pieces, round(WINDOW_SECONDS * rate))):
        clean, health = screen.process(samples, not number)
        shaking = intensity.read(clean, health, not number)[1]
        clean /= [channel.gain for channel in channels]
        sums.begin_window()
        sums.add(clean, shaking, len(clean))
        if sums.take_peak():
            return None
        spectra.add(clean[:, inputs], clean[:, responses])
        if sums.seconds and sums.working.any():
            earlier = [totals[working]] if (working := tuple(sums.working.tolist())) in totals else []
            totals[working] = _added([*earlier, list(sums.octaves())])
    if not totals or spectra.driven_share(band_hz[0]) > MOST_DRIVEN:
        return None
    # A channel that failed now and then costs some windows, and one that failed often is left out.
    choices = (AmbientRecord(_of_channels(totals, w), np.array(w), band_hz, spectra) for w in totals)
    record = max(choices, key=lambda each: each.seconds * each.working.sum() ** 2)
    return record if record.seconds * first_hz >= autoregression.LEAST_PERIODS else None


def _of_channels(totals: dict[Working, list[Octave]], chosen: Working) -> list[Octave]:
    """The sum of all the windows in which these channels worked."""
    parts = []
    for working, octaves in totals.items():
        kept = np.compress(working, chosen)
        if kept.sum() == sum(chosen):
            parts.append([Octave(o.rate, o.covariances[:, kept][:, :, kept], o.samples) for o in octaves])
    return _added(parts)


def _added(parts: list[list[Octave]]) -> list[Octave]:
    totals = []
    for same in zip(*parts, strict=True):
        samples = [octave.samples for octave in same]
        mean = np.average([octave.covariances for octave in same], axis=0, weights=samples)
        totals.append(Octave(same[0].rate, mean, sum(samples)))
    return totals


def _pieces(structure: Structure, source: Run | ArrayLike) -> tuple[int, Iterable[Floats]]:
    """With how many samples they hold, which for a CSV file is an estimate."""
    if isinstance(source, Run):
        return source.length, (block.samples for block in source.blocks())
    samples = as_samples(source, structure.channel_names)
    return len(samples), [samples]


def _windows(pieces: Iterable[Floats], size: int) -> Iterator[Floats]:
    waiting = np.empty((0, 0))
    for piece in pieces:
        waiting = np.vstack([waiting, piece]) if len(waiting) else piece
        while len(waiting) >= size:
            yield waiting[:size]
            waiting = waiting[size:]
    if len(waiting):
        yield waiting
