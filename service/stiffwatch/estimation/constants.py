"""The tuning in the form that compiled code reads: one record, with times counted in samples."""

import math
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stiffwatch.estimation.band import Band
from stiffwatch.estimation.tuning import Tuning
from stiffwatch.model.structure import Structure

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one row of such an array; compiled code reads its fields as attributes

WHOLLY_COMMON = 0.9999  # and not 1, which would make P singular


def make_constants(structure: Structure, f1_hz: float, band: Band, tuning: Tuning, adaptive: bool) -> Records:
    """The fields of `Tuning`, and those derived here. A `_rate` is the newest value's weight in a mean."""
    period = structure.sample_rate / f1_hz
    review = max(1, round(tuning.review * period))
    review_seconds = review / structure.sample_rate
    damping = float(structure.damping.ratios(np.array([f1_hz]))[0])
    baseline = structure.baseline
    usual_misfit = baseline.misfit if baseline else 0.0
    gain_error = 0.0 if baseline else tuning.uncalibrated_error
    common_share = usual_misfit**2 / (usual_misfit**2 + tuning.rough_misfit**2)
    high, low = band.sections

    def rate(periods: float, samples: int = 1) -> float:
        return -math.expm1(-samples / (periods * period))

    counts = {
        "adaptive": adaptive,
        "calibrated": baseline is not None,
        "whole_only": bool(baseline and baseline.whole_only),
        "elements": len(structure.element_names),
        "motions": structure.wiring.support_motions.shape[1],  # the inputs that are ground motions
        "review_samples": review,
        "settling_samples": round(tuning.settling * period),
        "warm_up_samples": round(tuning.warm_up * period),
        "harmless_gap_samples": max(tuning.least_harmless_gap, round(tuning.harmless_gap * period)),
        "gap_samples": max(tuning.least_harmless_gap, round(tuning.bridged_gap * period)),
        "ringing_samples": round(tuning.ringing * period),
        "disagreement_reviews": round(tuning.disagreement_time * period / review),
    }
    numbers = asdict(tuning) | {
        "step": 1 / structure.sample_rate,
        "period_samples": period,
        "band_gain": high[0] * low[0],
        "band_share": band.share,
        "high_a1": high[4],
        "high_a2": high[5],
        "low_a1": low[4],
        "low_a2": low[5],
        "usual_misfit": usual_misfit,
        "lasting_error": math.hypot(gain_error, tuning.error_per_usual_misfit * usual_misfit),
        "error_per_departure": tuning.misplaced_per_misfit * usual_misfit,
        "least_error": tuning.least_error_per_squared_misfit * usual_misfit**2,
        "least_filter_error": max(
            min(tuning.least_error_per_misfit * usual_misfit, tuning.motion_error),
            tuning.blindness_per_squared_misfit * usual_misfit**2,
        ),
        "healing_share": min(tuning.healing_per_misfit * usual_misfit, tuning.most_healing),
        # A fair model follows the weak tail, in which a softened structure recovers.
        "tail_error": tuning.peak_share * usual_misfit * common_share,
        "common_share": WHOLLY_COMMON if baseline and baseline.whole_only else common_share,
        "baseline_square": (2 * math.pi * f1_hz) ** 2,
        "start_sd": tuning.first_sd if baseline else tuning.first_sd_uncalibrated,
        # For each sample.
        "power_rate": rate(tuning.power_memory),
        "error_rate": rate(tuning.error_memory),
        "roughness_rate": rate(tuning.roughness_memory),
        # For each review.
        "review_power_rate": rate(tuning.power_memory, review),
        "ring_rate": rate(1 / (4 * math.pi * damping), review),  # as the first mode's energy decays
        "peak_rate": rate(tuning.peak_memory, review),
        "settled_rate": rate(tuning.settled_memory, review),
        "trend_rate": rate(tuning.trend_memory, review),
        "noise_rate": review_seconds / tuning.noise_memory,
        "ambient_rate": review_seconds / tuning.ambient_memory,
    }
    layout = [(name, "i8") for name in counts] + [(name, "f8") for name in numbers]
    return np.array([(*counts.values(), *numbers.values())], np.dtype(layout, align=True))
