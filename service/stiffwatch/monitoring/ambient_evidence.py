"""Passing what is known between the filter and the estimator for ambient motion, in both directions."""

import numpy as np

from stiffwatch.ambient.estimator import Ratios, Shaking
from stiffwatch.estimation.held_ratios import HeldRatios
from stiffwatch.estimation.measurement import Evidence, Measurement
from stiffwatch.estimation.tracker import Tracker


def left_by(tracker: Tracker | HeldRatios, softening: float, utc: float) -> Shaking:
    ratio, sd = (column[0, : tracker.subjects.whole + 1] for column in tracker.latest[:2])
    return Shaking(utc, softening, np.log(ratio), sd / ratio)


def measurement_of(ratios: Ratios, tracker: Tracker | HeldRatios, amplitude: float) -> Measurement:
    """Of `overall` alone, unless the modes tell the elements apart."""
    subjects = tracker.subjects
    rows = np.vstack([np.eye(subjects.whole + 1), np.pad(tracker.group_weights, [(0, 0), (0, 1)])])
    values = np.exp(rows @ ratios.values)
    sds = values * np.sqrt((rows @ ratios.covariance * rows).sum(axis=1))
    found = dict(zip(subjects.names, zip(values.tolist(), sds.tolist(), strict=True), strict=True))
    whole = subjects.names[subjects.whole]
    return Measurement(Evidence.AMBIENT, found if ratios.by_element else {whole: found[whole]}, amplitude)
