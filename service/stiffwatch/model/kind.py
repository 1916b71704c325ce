"""What every kind of `[model]` table has in common."""

from abc import abstractmethod
from pathlib import Path
from typing import Annotated

from pydantic import Field

from stiffwatch.model.linear import LinearModel
from stiffwatch_ingest.settings import Section

MOST_ELEMENTS = 200
USUAL_DAMPING = 0.03


class ModelKind(Section):
    """A `[model]` table, which can build its matrices."""

    kind: str
    damping_ratio: Annotated[float, Field(gt=0, le=1)] = USUAL_DAMPING

    @abstractmethod
    def build(self, folder: Path) -> LinearModel:
        """Assemble the matrices. Paths are relative to `folder`. A fault raises `KeyProblem`."""
