"""Cross-sections, and assembling Euler-Bernoulli beams and springs into a stiffness matrix."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy import sparse

from stiffwatch.model.linear import Sparse
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.settings import Positive, Section


class CrossSection(Section):
    """What gives a member its rigidity in bending."""

    elastic_modulus: Positive  # Pa
    inertia: Positive | None = None  # m⁴
    diameter: Positive | None = None
    width: Positive | None = None
    depth: Positive | None = None  # in the plane of bending
    effective: Positive = 1.0  # the share of the gross stiffness that counts, as for cracked concrete

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key in ("inertia", "diameter", "width", "depth") if getattr(self, key)}
        if given not in ({"inertia"}, {"diameter"}, {"width", "depth"}):
            raise ValueError("give `inertia`, or `diameter`, or `width` and `depth`: one of the three")
        return self

    @property
    def rigidity(self) -> float:
        """EI, in N m²."""
        if self.diameter:
            inertia = math.pi * self.diameter**4 / 64
        elif self.width and self.depth:
            inertia = self.width * self.depth**3 / 12
        else:
            inertia = self.inertia or 0.0
        return self.elastic_modulus * inertia * self.effective


@dataclass(frozen=True)
class Member:
    """The stiffness matrix of one beam or spring, and the degrees of freedom that it joins."""

    stiffness: Floats
    dofs: Sequence[int]


def beam(rigidity: float, length: float, start: tuple[int, int], end: tuple[int, int]) -> Member:
    """Each end is given by its degrees of freedom: (deflection, slope)."""
    chord_rotations = np.array([[1 / length, 1, -1 / length, 0], [1 / length, 0, -1 / length, 1]])
    end_moments = rigidity / length * np.array([[4.0, 2.0], [2.0, 4.0]])
    return Member(chord_rotations.T @ end_moments @ chord_rotations, (*start, *end))


def spring(stiffness: float, start: int, end: int) -> Member:
    return Member(stiffness * np.array([[1.0, -1.0], [-1.0, 1.0]]), (start, end))


def assemble(members: Iterable[Member], size: int) -> Sparse:
    total = sparse.lil_array((size, size))
    for member in members:
        for (row, column), value in np.ndenumerate(member.stiffness):
            total[member.dofs[row], member.dofs[column]] += value
    return sparse.csc_array(total)
