"""Evidence about the ratios that comes now and then, beside the filter's at every sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum


class Evidence(IntEnum):
    """What an estimate mainly rests on."""

    NONE = 0  # nothing has been measured, or it has been outdated
    FILTER = 1  # the model, fitted to the motion sample by sample
    SPECTRA = 2  # measured spectra beside the baseline's, with no model
    AMBIENT = 3  # the modes of ambient motion, beside the baseline's


@dataclass(frozen=True)
class Measurement:
    """Ratios from a slow estimator. Each stands until the next one, or until shaking outdates it."""

    evidence: Evidence
    ratios: Mapping[str, tuple[float, float]]  # the ratio and its sd, of elements, groups or `overall`
    amplitude: float = 0.0  # m/s² r.m.s.: the strongest response that it has seen
    # What the filter read meanwhile, if not what it reads now. A difference shows that the filter is biased.
    filtered: Mapping[str, float] = field(default_factory=dict)
