"""Replaying a calibration's own records: for the baseline's spectra, and to see that it finds 1."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stiffwatch.estimation.spectral_shift import HOP, Windows, baseline_ratios
from stiffwatch.estimation.tracker import Tracker
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.baseline import ROUGH_MISFIT, SpectralRatio
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import AlarmLevel, Estimate, History, Status
from stiffwatch.monitoring.screen import Screen
from stiffwatch.ranges import half_width
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError

CHANGE = 0.85  # of a ratio, beyond both ranges: more than weak shaking softens a structure
GOOD_FIT, FAIR_FIT = 0.15, 0.35  # of the motion, that the filter fails to predict
STRONG_RECORD = 1.0  # m/s² at the ground, with peaks of about 0.15 g: real structures then soften by 15 %
STEADY_PERIODS = 3  # for which a ratio must hold to count
OFF = 0.1  # of a log ratio, beyond which a replay has not found 1
LEAST_WINDOWS = 3


def measure_spectra(
    structure: Structure, records: Sequence[Floats], share: float = 1.0
) -> list[SpectralRatio]:
    """As the monitor will measure them, from this first share of the motion."""
    tuning, recorded = Tuning(), []
    for record in records:
        tracker = Tracker(structure, tuning)
        hop, clean = (
            HOP * tracker.review_samples,
            Screen(structure, tracker.baseline_f1_hz).process(record, True)[0],
        )
        for stop in range(hop, len(clean) + 1, hop):
            tracker.process(clean[stop - hop : stop])
            recorded.append(tracker.window()[:, :-1])
    windows = Windows(structure, tracker, tuning)
    found = [each for each in map(windows.levelled, recorded) if each]
    found = found[: round(share * len(found))]
    return baseline_ratios(windows, found) if len(found) >= LEAST_WINDOWS else []


def with_spectra(structure: Structure, spectra: list[SpectralRatio]) -> Structure:
    assert structure.baseline
    return replace(structure, baseline=structure.baseline.model_copy(update={"spectra": spectra}))


def is_strong(structure: Structure, record: Floats) -> bool:
    channels = enumerate(structure.sensors.channels)
    grounds = (record[:, c] / channel.gain for c, channel in channels if channel.role == "ground")
    known = (x[np.isfinite(x)] for x in grounds)
    # The tenth highest sample, so that no spike decides.
    return any(len(x) > 10 and np.partition(abs(x - x.mean()), -10)[-10] > STRONG_RECORD for x in known)


def require_no_change(structure: Structure, records: Sequence[Floats], start_seconds: float) -> None:
    """Refuses a record that ends surely softer than it once was.

    A wrong model can drift by itself. So the filter's word counts only where it predicts the motion, and on
    a single element only with a good baseline. Strong shaking makes a change likely, and a fair fit enough.
    """
    baseline = structure.baseline
    for number, record in enumerate(records, 1):
        monitor = Monitor(structure)
        history, whole = monitor.process(record, starts_run=True), monitor.subjects.whole
        steady = math.ceil(STEADY_PERIODS * structure.sample_rate / monitor.baseline_f1_hz)
        missed, moved = (
            ndimage.uniform_filter1d(np.nansum(x**2, axis=1), steady)
            for x in (history.measured - history.predicted, history.measured)
        )
        fits = missed < (FAIR_FIT if is_strong(structure, record) else GOOD_FIT) ** 2 * moved
        falls = {s: _fall(history, s, fits, steady) for s in range(len(monitor.subjects.names))}
        if baseline and baseline.spectra:
            falls[whole] = _fall(history, whole, np.ones(len(history), bool), steady)
        found = [(*fall, monitor.subjects.names[s]) for s, fall in falls.items() if fall]
        if falls[whole] or (found and baseline and baseline.misfit < ROUGH_MISFIT):
            _, time, name = min(found)
            raise InputError(
                f"the stiffness changed during {f'record {number}' if len(records) > 1 else 'the record'}: "
                f"{name} fell at about {start_seconds + time:.0f} s. A baseline needs constant stiffness. "
                "Use a weaker record, or the part before that with --to."
            )


def _fall(history: History, s: int, trusted: NDArray[np.bool_], steady: int) -> tuple[float, float] | None:
    """The share of its stiffness that a subject has kept, and when it lost the rest."""
    rows = np.flatnonzero(trusted & (history.subject_status[:, s] == Status.TRACKING))
    if len(rows) < 3 * steady:
        return None
    ratio, margin = history.subject_ratio[rows, s], history.subject_sd[rows, s] * half_width(1.0)
    sure = ndimage.minimum_filter1d(ratio - margin, steady, mode="constant")
    early, late = int(sure.argmax()), len(rows) - 1 - int(margin[: -2 * steady : -1].argmin())
    if ratio[late] + margin[late] > CHANGE * sure[early]:
        return None
    last_sound = early + np.flatnonzero(ratio[early:] > (ratio[early] + ratio[late]) / 2)[-1]
    return ratio[late] / ratio[early], history.time[rows[last_sound]]


def replay_ends(structure: Structure, records: Sequence[Floats]) -> list[Estimate]:
    ends = []
    for record in records:
        monitor = Monitor(structure)
        monitor.process(record, starts_run=True)
        ends.append(monitor.estimate())
    return ends


def finds_one(end: Estimate) -> bool:
    """The whole must be near 1, and no part surely elsewhere."""
    parts = (part for part in end.subjects if part.status != Status.UNKNOWN)
    astray = any(abs(math.log(part.ratio)) > OFF + part.sd / part.ratio for part in parts)
    return end.alarm == AlarmLevel.NONE and not astray and abs(math.log(end.overall.ratio)) < OFF
