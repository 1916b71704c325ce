"""What the tracker remembers beside the filter's own state. Powers are mean squares in the band."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stiffwatch.estimation.constants import Records
from stiffwatch_ingest.block import Floats

WINDOW = 128  # reviews that are kept for spectra: about 16 periods
NEVER_FITTED = 10.0  # a `best_variance` that bounds nothing


class Hold(IntEnum):
    """Why the parameters are not being corrected."""

    NONE = 0
    STARTING = 1
    NO_INPUT = 2
    NO_RESPONSE = 3
    QUIET = 4
    UNEXPLAINED = 5
    UNMOVED = 6
    GAP = 7
    NO_MODEL = 8


class Status(IntEnum):
    """How far an element's ratio rests on the present data."""

    UNKNOWN = 0  # the data have not determined it
    HOLDING = 1  # the last value that they did determine
    TRACKING = 2


# Each record begins with settings, which come from the structure file and the tuning. The rest is state.
CHANNEL_SETTINGS = [
    ("scale", "f8"),  # 1 / gain
    ("input", "i8"),  # the input that it measures, or -1 for a response
    ("is_force", "i8"),
    ("least_noise", "f8"),
    ("most_noise", "f8"),
]
CHANNEL_STATE = [
    ("age", "i8"),  # samples since its filter started; 0 while it is stopped
    ("absent", "i8"),  # samples missing in a row
    ("ringing", "i8"),  # samples for which a bridged gap still disturbs its filter
    ("offset", "f8"),
    ("raw1", "f8"),  # the last three samples
    ("raw2", "f8"),
    ("raw3", "f8"),
    ("high1", "f8"),  # the memory of the two filter sections
    ("high2", "f8"),
    ("low1", "f8"),
    ("low2", "f8"),
    ("value", "f8"),
    ("power", "f8"),
    ("peak", "f8"),  # the highest power lately
    ("roughness", "f8"),
    ("noise", "f8"),  # variance of the white noise on each raw sample
    ("expected", "f8"),  # power of its prediction, or of its input
    ("misfit", "f8"),  # power of its difference from that
    ("own_error", "f8"),  # the part of the misfit that no modal load explains
    ("ambient_misfit", "f8"),  # the misfit while the ground is still
    ("worst_misfit", "f8"),  # its relative misfit beyond the usual, when the filter last learned
    ("disagreements", "i8"),  # reviews at which it disagreed, less those at which it agreed
    ("disagreeing", "i8"),
]
PARAMETER_SETTINGS = [
    ("lowest", "f8"),
    ("highest", "f8"),
    ("freedom", "f8"),  # 1 for a ratio, more for damping
]
PARAMETER_STATE = [
    ("reviewed", "f8"),  # its value at the last review
    ("reviewed_variance", "f8"),
    ("trend", "f8"),  # the sum of its recent corrections
    ("trend_variance", "f8"),  # what that sum's variance would be if nothing had changed
]
# An element, `overall` or a group. Values and variances are of the logarithm of its ratio.
SUBJECT_SETTINGS = [
    ("baseline_variance", "f8"),
    ("amplification", "f8"),  # from the variance of the channels' errors to its own
]
SUBJECT_STATE = [
    ("value", "f8"),  # the filter's, at the last review
    ("variance", "f8"),
    ("best", "f8"),  # the filter's, where the event fitted best
    ("best_variance", "f8"),
    ("measured", "f8"),  # by the latest slow measurement
    ("measured_variance", "f8"),  # infinite if there is none
    ("measured_amplitude", "f8"),
    ("measured_until", "i8"),  # the sample at which it stops being news
    ("filtered", "f8"),  # the filter's, while that was being measured
    ("evidence", "i8"),  # what it was measured by
    ("rests_on_measurement", "i8"),
    ("correction", "f8"),  # to the filter's value
    ("factor", "f8"),  # its exponential
    ("sd", "f8"),  # as reported
    ("last_learned", "i8"),  # sample; -1 for never
]
CHANNEL = np.dtype(CHANNEL_SETTINGS + CHANNEL_STATE, align=True)
PARAMETER = np.dtype(PARAMETER_SETTINGS + PARAMETER_STATE, align=True)
SUBJECT = np.dtype(SUBJECT_SETTINGS + SUBJECT_STATE, align=True)

SHARED = np.dtype(
    [
        ("samples", "i8"),
        ("observed", "i8"),  # samples in a row with every input
        ("hold", "i8"),
        ("recoveries", "i8"),
        ("worst_misfit", "f8"),  # the highest of the channels', when it last learned
        # Powers, summed over the usable response channels.
        ("free_power", "f8"),  # that the model gives from the inputs alone
        ("possible_power", "f8"),  # that inputs of this size would give at any stiffness
        ("direct_power", "f8"),  # that they would give if the structure were rigid
        ("unexplained_power", "f8"),  # of the difference between the free and the measured response
        ("ambient_power", "f8"),  # the same while the ground is still
        ("driven", "f8"),  # the share of the unexplained motion that is not ambient
    ],
    align=True,
)


class ReviewWorkspace(NamedTuple):
    """Values that last for one review, since compiled code cannot allocate."""

    to_sort: Floats  # for medians over channels
    trend_scores: Floats  # each parameter's squared trend, over its variance
    own_errors: Floats  # each response's variance, of what no load explains
    whole_errors: Floats  # and of its whole residual
    own_precisions: Floats  # of each modal acceleration, given those
    whole_precisions: Floats


class AdaptiveState(NamedTuple):
    """The running means and counts from which the filter's noise, holds and ranges are set."""

    shared: Records  # one SHARED
    channels: Records  # a CHANNEL for each
    parameters: Records
    subjects: Records
    load_power: Floats  # of the estimated load on each mode
    # A row for each of the last reviews, in a ring: the inputs, the responses, and the filter's log overall.
    window: NDArray[np.float32]
    weights: Floats  # from the log ratios to those of `overall`, at the last review, and of each group
    # Fixed.
    responses: NDArray[np.int64]  # their channels
    resonance: Floats
    direct: Floats  # responses × inputs: the squares of the influence coefficients
    error_correlation: Floats  # near 1 for two elements that are easily taken for each other
    # Of the latest sample.
    inputs: Floats
    measured_inputs: Floats  # NaN where another stands in
    residuals: Floats
    work: ReviewWorkspace
