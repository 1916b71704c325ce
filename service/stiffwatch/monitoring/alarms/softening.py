"""How much softer than its baseline a sound structure may read, for the shaking that it has had.

Soil and cracked concrete soften in strong motion, and heal over minutes to months (docs/alarms.md).
All softening here is a loss of the logarithm of stiffness.
"""

import math

import numpy as np

from stiffwatch.compiling import inlined
from stiffwatch.estimation.constants import Record, Records
from stiffwatch.model.structure import Structure

# Measured bridges read about 0.95 at 0.03 g of ground motion, 0.85 at 0.15 g and 0.6 to 0.7 at 0.5 g.
USUAL_SOFTENING, USUAL_AMPLITUDE = 0.16, 1.5  # at this r.m.s. of the strongest response, in m/s²
EASING_SECONDS = 10.0
# Against a baseline of ambient motion, which is stiffer than any earthquake. The filter then holds what it
# read at the peak, so the allowance waits for the next window.
OVER_AMBIENT, AWAITING_SECONDS = 1.5, 900.0
HEALING_SECONDS = 7 * 86400.0
LASTING_SHARE = 0.5  # of the softening, that outlasts the shaking
MOST_LASTING = 0.1  # that may hold back a warning once the shaking has eased
DAMAGING_DRIFT = 0.005  # of the height: concrete columns begin to yield, and no softening is harmless
OVER = 0.1  # of its peak, for `EASING_SECONDS`: the shaking is over
PRIOR_SOFTENING = 0.1  # the usual law counts as much as one event that should have softened by this
LEAST_SCALE, MOST_SCALE = 0.25, 2.5  # of the usual softening, that may be learned

SETTINGS = [(name, "f8") for name in ("usual", "baseline", "easing", "healing", "over_samples", "awaits")]
STATE = [
    ("passing", "f8"),  # the allowance for the present shaking
    ("lasting", "f8"),  # the highest allowance lately, which fades as the structure should heal
    ("scale", "f8"),  # this structure's softening, over the usual
    ("observed", "f8"),  # sums over its harmless events, for a least-squares `scale`
    ("expected", "f8"),
    ("changed", "i8"),  # ambient motion shows a loss that no softening explains
    # Of the present shaking.
    ("peak", "f8"),
    ("calm", "i8"),
    ("before", "f8"),  # `overall`
    ("lowest", "f8"),
    ("after", "f8"),  # 0 while it is in alarm, or unknown
    ("damaging", "i8"),
]


def new_softening(structure: Structure) -> Records:
    rate, record = structure.sample_rate, np.zeros(1, np.dtype(SETTINGS + STATE, align=True))
    amplitude = structure.baseline.amplitude if structure.baseline else 0.0
    record["baseline"] = USUAL_SOFTENING * (amplitude / USUAL_AMPLITUDE) ** 0.75
    record["awaits"] = awaits = bool(structure.baseline and not structure.baseline.from_shaking)
    record["usual"] = USUAL_SOFTENING * (OVER_AMBIENT if awaits else 1)
    spans = AWAITING_SECONDS if awaits else EASING_SECONDS, HEALING_SECONDS
    record["easing"], record["healing"] = np.exp(-1 / rate / np.array(spans))
    record["over_samples"] = EASING_SECONDS * rate
    record["scale"] = record["before"] = record["lowest"] = 1.0
    return record


@inlined
def follow_shaking(softening: Record, amplitude: float, drift: float) -> None:
    softening.damaging |= drift > DAMAGING_DRIFT
    softening.peak = max(softening.peak, amplitude)
    softening.calm = softening.calm + 1 if amplitude < OVER * softening.peak else 0
    allowance = softening.scale * _usual(softening, amplitude)
    softening.passing = 0.0 if softening.damaging else max(allowance, softening.passing * softening.easing)
    softening.lasting = 0.0 if softening.damaging else max(allowance, softening.lasting * softening.healing)
    if softening.calm > softening.over_samples:
        learn(softening)


@inlined
def follow_overall(softening: Record, ratio: float, known: bool, alarmed: bool) -> None:
    softening.lowest = min(softening.lowest, ratio) if known else softening.lowest
    softening.after = ratio if known and not alarmed else 0.0


@inlined
def allowance(softening: Record, critical: bool, at_rest: bool) -> float:
    """A warning waits only for the shaking to ease. A critical alarm waits for the healing too."""
    lasting = softening.lasting if critical else min(LASTING_SHARE * softening.lasting, MOST_LASTING)
    return float(lasting if at_rest else max(lasting, softening.passing))


@inlined
def learn(softening: Record) -> None:
    """The shaking is over. If the stiffness came back, its dip was this structure's softening."""
    if softening.after > math.exp(-MOST_LASTING) * softening.before and not softening.damaging:
        usual = _usual(softening, softening.peak)
        softening.observed += usual * math.log(softening.after / softening.lowest)
        softening.expected += usual**2
        scale = (softening.observed + PRIOR_SOFTENING**2) / (softening.expected + PRIOR_SOFTENING**2)
        softening.scale = min(max(scale, LEAST_SCALE), MOST_SCALE)
    softening.before = softening.lowest = softening.after or softening.before
    softening.peak, softening.calm, softening.damaging = 0.0, 0, 0


@inlined
def _usual(softening: Record, amplitude: float) -> float:
    """Beyond what the baseline's own record had."""
    root = math.sqrt(amplitude / USUAL_AMPLITUDE)
    return float(max(softening.usual * root * math.sqrt(root) - softening.baseline, 0.0))
