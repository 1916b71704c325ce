"""How an element yields and degrades.

An element's deformation d is scaled so that its elastic energy is |d|²/2. Its force in the same
measure is then d while it is intact, and a law acts on the length of the vector, as one plastic
hinge would. The stiffness that is left depends on the ductility μ: the largest |d| so far, over
its value at first yield.
"""

import math
from enum import IntEnum

from stiffwatch.compiling import inlined
from stiffwatch_ingest.block import Floats

HARDENING = 0.15  # stiffness after yield, relative to the elastic one
DEGRADATION = 0.45  # unloading stiffness is μ to the power of minus this, as in Takeda's rules
FRICTION_SHARE = 0.25  # of a pinched element's stiffness, carried by cracks that slip


class Law(IntEnum):
    """The shape of a yielding element's loops."""

    BILINEAR = 0  # full loops, with a stiffness that degrades
    ORIGIN_ORIENTED = 1  # unloads along the secant
    PINCHED = 2  # the secant, with narrow friction loops around it


@inlined
def stiffness_left(law: int, ductility: float) -> float:
    """The stiffness for small motion, relative to the intact element's."""
    if law == Law.BILINEAR.value:
        return math.pow(ductility, -DEGRADATION)
    return (1 + HARDENING * (ductility - 1)) / ductility


@inlined
def respond(
    law: int, yield_size: float, ductility: float, d: Floats, slip: Floats, new_slip: Floats, force: Floats
) -> float:
    """Fill `force` and `new_slip` for the trial deformation `d`, and return the new ductility."""
    size = elastic = 0.0
    for i in range(len(d)):
        size += d[i] ** 2
        elastic += (d[i] - slip[i]) ** 2
    ductility = max(ductility, math.sqrt(size) / yield_size)
    stiffness = stiffness_left(law, ductility)

    # Two springs side by side: an elastic one, and one that slips when stretched past `reach`.
    slipping, reach = 0.0, math.inf
    if law == Law.BILINEAR.value and ductility > 1:
        slipping = max(stiffness - HARDENING, 0.2 * stiffness)
        reach = (1 - HARDENING) * yield_size / slipping
    elif law == Law.PINCHED.value and ductility > 1:
        slipping, reach = FRICTION_SHARE * stiffness, yield_size
    kept = min(1.0, reach / (math.sqrt(elastic) + 1e-300))
    for i in range(len(d)):
        stretch = kept * (d[i] - slip[i])
        new_slip[i] = d[i] - stretch if kept < 1 else slip[i]
        force[i] = (stiffness - slipping) * d[i] + slipping * stretch
    return ductility
