"""Cuts a run into windows of five minutes, and finds the modes of each. It goes by samples alone."""

from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stiffwatch.ambient.autoregression import Pole, find_modes
from stiffwatch.ambient.covariances import HIGHEST, Covariances
from stiffwatch.model.modes import natural_modes
from stiffwatch.model.structure import Structure
from stiffwatch_ingest.block import Floats

# The sums stop 5 s early, so that another thread can analyse them while the samples go on. The result
# counts from 1 s before the end, so that a record of one window shows it, with any alarm.
WINDOW_SECONDS, SUMMED_SECONDS, DUE_SECONDS = 300.0, 295.0, 299.0
LEAST_SECONDS = 20.0
MOST_CHANNELS = 24
UNKNOWN_BAND = 0.5, 20.0  # Hz, with neither a model nor a baseline
AROUND_MODEL = 1 / 3, 6.0  # times its first frequency
AROUND_BASELINE = 0.45, 1.25  # times the lowest and the highest mode that are followed


def channels_of(structure: Structure) -> list[str]:
    if structure.ambient:
        return structure.ambient.channels
    responses = structure.wiring.response_channels
    kept = np.unique(np.linspace(0, len(responses) - 1, MOST_CHANNELS).round().astype(int))
    return [
        structure.channel_names[responses[r]]
        for r in (kept if len(responses) > MOST_CHANNELS else range(len(responses)))
    ]


def band_of(structure: Structure) -> tuple[float, float]:
    if structure.ambient:
        frequencies = [mode.frequency_hz for mode in structure.ambient.modes]
        low, high = np.multiply(AROUND_BASELINE, [min(frequencies), max(frequencies)])
    elif structure.has_model:
        low, high = np.multiply(AROUND_MODEL, natural_modes(structure.model, 1).frequencies_hz[0])
    else:
        low, high = UNKNOWN_BAND
    high = min(high, HIGHEST * structure.sample_rate)
    return float(min(low, high / 2)), float(high)


def new_covariances(structure: Structure) -> Covariances:
    columns = [structure.channel_names.index(name) for name in channels_of(structure)]
    triggers = structure.events.ground_trigger, structure.events.response_trigger
    return Covariances(columns, structure.sample_rate, band_of(structure), triggers)


class Windows:
    """Give it no more samples at a time than `room`."""

    def __init__(self, structure: Structure, executor: Executor | None) -> None:
        self.sums, self._executor = new_covariances(structure), executor
        spans = SUMMED_SECONDS, DUE_SECONDS, WINDOW_SECONDS
        self._summed, self._due, self.length = (max(round(s * structure.sample_rate), 1) for s in spans)
        self._position = np.zeros(1, np.int64)
        self._analysis: Future[list[Pole]] | None = None

    @property
    def room(self) -> int:
        position = int(self._position.item())
        return next(stop for stop in (self._summed, self._due, self.length) if stop > position) - position

    @property
    def is_due(self) -> bool:
        return bool(self._position.item() == self._due)

    @property
    def is_unfinished(self) -> bool:
        """Whether a run that ended now would leave enough motion for a short window."""
        return bool(self._position.item() < self._due and self.sums.seconds >= LEAST_SECONDS)

    def add(self, screened: Floats, shaking: Floats) -> None:
        position = int(self._position.item())
        self.sums.add(screened, shaking, self._summed - position)
        self._position[0] = position = position + len(screened)
        if position == self._summed and self._executor and self.sums.seconds >= LEAST_SECONDS:
            arguments = list(self.sums.octaves()), self.sums.working, self.sums.band_hz
            self._analysis = self._executor.submit(find_modes, *arguments)
        elif position == self.length:
            self._position[0], self._analysis = 0, None
            self.sums.begin_window()

    def poles(self) -> list[Pole] | None:
        """None if too little of the window was ambient motion, or shaking has outdated it."""
        sums, since_sums = self.sums, max(self._position.item() - self._summed, 0) / self.sums.rate
        if sums.seconds < LEAST_SECONDS or sums.calm_seconds < since_sums:
            return None
        return (
            self._analysis.result()
            if self._analysis
            else find_modes(sums.octaves(), sums.working, sums.band_hz)
        )

    def begin_run(self) -> None:
        self._position[0], self._analysis = 0, None
        self.sums.begin_run()

    def state(self) -> dict[str, NDArray[Any]]:
        return {"position": self._position} | self.sums.state()
