"""The linear model that every kind of structure file becomes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stiffwatch.model.layout import Layout
from stiffwatch_ingest.block import Floats

Sparse: TypeAlias = sparse.csc_array

SINGLE_SUPPORT = "ground"


@dataclass(frozen=True)
class Part:
    """A share of the stiffness. Its restoring force is `stiffness @ u + coupling @ u_supports`."""

    stiffness: Sparse  # degrees of freedom × degrees of freedom
    coupling: Floats  # degrees of freedom × supports

    @classmethod
    def from_influence(cls, stiffness: Sparse, influence: Floats) -> Self:
        """A part that is not strained when the structure follows its supports as `influence` says."""
        return cls(stiffness, -(stiffness @ influence))

    @classmethod
    def from_unsupported(
        cls, stiffness: Sparse, free: Sequence[int], supports: Sequence[Sequence[int]]
    ) -> Self:
        """Split a matrix that includes the supports. A degree of freedom in neither list is held."""
        rows = stiffness[list(free), :]
        coupling = np.column_stack([rows[:, list(dofs)].sum(axis=1) for dofs in supports])
        return cls(sparse.csc_array(rows[:, list(free)]), coupling)

    def __add__(self, other: "Part") -> "Part":
        return Part(self.stiffness + other.stiffness, self.coupling + other.coupling)

    def scaled(self, factor: float) -> "Part":
        return Part(self.stiffness * factor, self.coupling * factor)


@dataclass(frozen=True)
class LinearModel:
    """M ü + C u̇ + K u = loads, with K = fixed + Σ ratio × element, and Rayleigh damping C."""

    mass: Sparse
    fixed: Part
    elements: Mapping[str, Part]
    supports: tuple[str, ...] = (SINGLE_SUPPORT,)
    places: Mapping[str, int] = field(default_factory=dict)  # names for degrees of freedom, from 0
    layout: Layout | None = None
    soil: tuple[str, ...] = ()  # the elements that are springs of soil

    @property
    def size(self) -> int:
        return int(self.mass.shape[0])

    def assemble(self, ratios: Floats | None = None) -> Part:
        """The whole structure at these ratios; by default all are 1."""
        model = self if ratios is None else self.rebased(ratios)
        return sum(model.elements.values(), start=self.fixed)

    def influence(self, ratios: Floats | None = None) -> Floats:
        """The displacements for a slow unit displacement of each support: a column for each."""
        whole = self.assemble(ratios)
        return np.asarray(-splu(whole.stiffness).solve(whole.coupling))

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for matrix in (self.mass, *(part.stiffness for part in (self.fixed, *self.elements.values()))):
            # Single precision, so that rounding on another machine is no change.
            digest.update(matrix.diagonal().astype("<f4").tobytes())
            digest.update(np.float32(abs(matrix).sum()).tobytes())
        return digest.hexdigest()[:32]

    def rebased(self, ratios: Floats) -> Self:
        """The model in which these ratios count as 1."""
        pairs = zip(self.elements.items(), ratios, strict=True)
        return replace(self, elements={name: part.scaled(ratio) for (name, part), ratio in pairs})

    def scaled(self, factor: float) -> Self:
        """With every part so many times as stiff, even those that are not tracked."""
        return replace(self.rebased(np.full(len(self.elements), factor)), fixed=self.fixed.scaled(factor))
