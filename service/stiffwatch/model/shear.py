"""`kind = "shear"`: rigid floors, with one spring for each storey."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import sparse

from stiffwatch.model.kind import ModelKind
from stiffwatch.model.layout import building_layout
from stiffwatch.model.linear import SINGLE_SUPPORT, LinearModel, Part
from stiffwatch.model.storeys import MOST_STOREYS, StoreyGroup, group_storeys, storey_owners
from stiffwatch_ingest.settings import KeyProblem, Positive


class Shear(ModelKind):
    """The `[model]` table of a shear building."""

    masses: Annotated[list[Positive], Field(min_length=1, max_length=MOST_STOREYS)]
    stiffnesses: list[Positive]
    elements: list[StoreyGroup] = Field(default_factory=list)

    def build(self, folder: Path) -> LinearModel:
        floors = len(self.masses)
        if len(self.stiffnesses) != floors:
            raise KeyProblem(
                "model.stiffnesses",
                f"{len(self.stiffnesses)} values for {floors} masses. Give one for each storey.",
            )
        drifts = sparse.csr_array(np.eye(floors) - np.eye(floors, k=-1))
        storeys = [
            Part.from_influence(sparse.csc_array(drifts[[n]].T @ drifts[[n]] * spring), np.ones((floors, 1)))
            for n, spring in enumerate(self.stiffnesses)
        ]
        owners = storey_owners(floors, self.elements)
        fixed, elements = group_storeys(storeys, owners)
        places = {f"floor{n + 1}": n for n in range(floors)}
        layout = building_layout([0, 2], range(floors + 1), owners, range(floors), SINGLE_SUPPORT, False)
        return LinearModel(
            sparse.csc_array(np.diag(self.masses)), fixed, elements, places=places, layout=layout
        )
