"""Stiffness that a sound structure loses while it shakes, and gets back afterwards.

Cracks open, joints slip and soil softens. An element that is deformed by |d| becomes more flexible by
(|d| / reference) to the power of `EXPONENT`. That flexibility has several shares. Each follows a rise at
once, and then fades at its own pace, so the stiffness comes back about evenly in the logarithm of time.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stiffwatch.compiling import inlined
from stiffwatch_ingest.block import Floats

EXPONENT = 0.9
SHARES = (0.5, 0.2, 0.12, 0.1, 0.08)
HEALING_SECONDS = (2.0, 60.0, 3600.0, 2 * 86400.0, 60 * 86400.0)  # in which each share falls to 1/e
# With this, earthquakes of 0.03, 0.15 and 0.5 g give about 0.95, 0.85 and 0.6 in their strong part.
USUAL_REFERENCE_G = 2.1


@dataclass(frozen=True)
class Softening:
    """How readily a specimen's elements soften, and how soon they heal."""

    # For each element, the steady ground acceleration whose deformation would halve its stiffness.
    references_g: Floats
    slowness: float = 1.0  # a factor on `HEALING_SECONDS`

    @classmethod
    def random(cls, rng: np.random.Generator, elements: int) -> Self:
        """Structures differ from one another, and so do the elements of one."""
        references = USUAL_REFERENCE_G * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.4, elements)
        return cls(references, rng.lognormal(0, 0.5))


@inlined
def soften(d: Floats, reference_size: float, fading: Floats, flexibility: Floats) -> float:
    """Update an element's `flexibility` for one step, and return the factor on its stiffness."""
    size = 0.0
    for i in range(len(d)):
        size += d[i] ** 2
    now, total = (size / reference_size**2) ** (EXPONENT / 2), 1.0
    for i in range(len(SHARES)):
        flexibility[i] = max(SHARES[i] * now, fading[i] * flexibility[i])
        total += flexibility[i]
    return 1 / total
