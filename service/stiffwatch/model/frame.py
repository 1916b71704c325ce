"""`kind = "frame"`: a plane moment frame whose members bend but do not stretch."""

from itertools import accumulate
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from stiffwatch.model.beams import CrossSection, Member, assemble, beam
from stiffwatch.model.kind import ModelKind
from stiffwatch.model.layout import building_layout
from stiffwatch.model.linear import SINGLE_SUPPORT, LinearModel, Part
from stiffwatch.model.storeys import MOST_STOREYS, StoreyGroup, group_storeys, storey_owners
from stiffwatch_ingest.settings import KeyProblem, Ordinal, Positive, Section, suggest


class Storey(Section):
    """The columns of a storey, and the floor that they carry."""

    height: Positive
    mass: Positive  # of the floor above it
    columns: str | list[str]  # one section for all, or one for each column from the left
    beams: str | list[str]
    repeat: Annotated[Ordinal, Field(le=200)] = 1


class Frame(ModelKind):
    """The `[model]` table of a plane moment frame."""

    bays: Annotated[list[Positive], Field(min_length=1, max_length=100)]
    base: Literal["fixed", "pinned"] = "fixed"
    sections: dict[str, CrossSection]
    storeys: Annotated[list[Storey], Field(min_length=1)]
    elements: list[StoreyGroup] = Field(default_factory=list)

    def build(self, folder: Path) -> LinearModel:
        storeys = [(n, storey) for n, storey in enumerate(self.storeys, 1) for _ in range(storey.repeat)]
        if len(storeys) > MOST_STOREYS:
            raise KeyProblem("model.storeys", f"{len(storeys)} in all. The limit is {MOST_STOREYS}.")
        lines = len(self.bays) + 1
        # Each level has its sway and then its joint rotations. Level 0 is the ground, numbered last,
        # with its rotations first so that those of a pinned base are among the free ones.
        above_ground = len(storeys) * (lines + 1)
        ground, held = above_ground + lines, above_ground + lines + 1
        sways = [ground, *range(0, above_ground, lines + 1)]
        joints = [range(above_ground, ground), *(range(s + 1, s + 1 + lines) for s in sways[1:])]
        free = range(ground if self.base == "pinned" else above_ground)

        def part(members: list[Member]) -> Part:
            return Part.from_unsupported(assemble(members, held + 1), free, [[ground]])

        beams, columns = [], []
        masses = np.zeros(len(free))
        for level, (position, storey) in enumerate(storeys, 1):
            key, below, above = f"model.storeys[{position}]", joints[level - 1], joints[level]
            masses[sways[level]] = storey.mass
            columns.append(
                [
                    beam(rigidity, storey.height, (sways[level - 1], below[n]), (sways[level], above[n]))
                    for n, rigidity in enumerate(self._rigidities(storey.columns, lines, f"{key}.columns"))
                ]
            )
            beams += [
                beam(rigidity, self.bays[n], (held, above[n]), (held, above[n + 1]))
                for n, rigidity in enumerate(self._rigidities(storey.beams, lines - 1, f"{key}.beams"))
            ]
        owners = storey_owners(len(storeys), self.elements)
        untracked, elements = group_storeys([part(members) for members in columns], owners)
        places = {f"floor{level}": dof for level, dof in enumerate(sways[1:], 1)}
        mass = sparse.diags_array(masses, format="csc")
        across = list(accumulate(self.bays, initial=0.0))
        levels = list(accumulate((storey.height for _, storey in storeys), initial=0.0))
        layout = building_layout(across, levels, owners, sways[1:], SINGLE_SUPPORT, True)
        return LinearModel(mass, part(beams) + untracked, elements, places=places, layout=layout)

    def _rigidities(self, names: str | list[str], count: int, key: str) -> list[float]:
        names = [names] * count if isinstance(names, str) else names
        if len(names) != count:
            raise KeyProblem(key, f"{len(names)} sections for {count} members. Give one, or one for each.")
        for name in names:
            if name not in self.sections:
                raise KeyProblem(key, f"there is no section {name!r}. {suggest(name, self.sections)}")
        return [self.sections[name].rigidity for name in names]
