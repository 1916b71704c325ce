"""`kind = "matrices"`: Matrix Market files exported from a finite-element program."""

import io
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import scipy.io
from pydantic import Field
from scipy import sparse

from stiffwatch.model.checks import require_semidefinite, symmetrised
from stiffwatch.model.kind import MOST_ELEMENTS, ModelKind
from stiffwatch.model.linear import SINGLE_SUPPORT, LinearModel, Part, Sparse
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.settings import KeyProblem, Name, Section, require_distinct
from stiffwatch_ingest.text import open_text

MOST_DOFS = 50_000
MOST_CHARACTERS = 200 << 20

_WHOLE = re.compile(r"[+-]?\d+")
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?")


class MatrixElement(Section):
    """An element, and the file of its stiffness matrix."""

    name: Name
    stiffness: str


class MatrixSupport(Section):
    """A support, and how the structure follows it."""

    name: Name
    influence: list[float]


class Matrices(ModelKind):
    """The `[model]` table of a model that another program has exported."""

    mass: str
    stiffness: str | None = None
    influence: list[float] | None = None
    supports: list[MatrixSupport] = Field(default_factory=list)
    elements: Annotated[list[MatrixElement], Field(min_length=1, max_length=MOST_ELEMENTS)]

    def build(self, folder: Path) -> LinearModel:
        require_distinct((element.name for element in self.elements), "model.elements")
        require_distinct((support.name for support in self.supports), "model.supports")
        mass = _read_energy_matrix(folder / self.mass, "model.mass")
        size = mass.shape[0]
        influence = self._influence(size)
        fixed = (
            _read_matrix(folder / self.stiffness, "model.stiffness", size)
            if self.stiffness
            else sparse.csc_array((size, size))
        )
        elements = {
            element.name: Part.from_influence(
                _read_energy_matrix(
                    folder / element.stiffness, f"model.elements[{position}].stiffness", size
                ),
                influence,
            )
            for position, element in enumerate(self.elements, 1)
        }
        supports = tuple(support.name for support in self.supports) or (SINGLE_SUPPORT,)
        return LinearModel(mass, Part.from_influence(fixed, influence), elements, supports)

    def _influence(self, size: int) -> Floats:
        if (self.influence is None) == (not self.supports):
            raise KeyProblem(
                "model.influence", "give either this list or [[model.supports]], one of the two."
            )
        columns = {f"model.supports[{n}].influence": s.influence for n, s in enumerate(self.supports, 1)}
        if self.influence is not None:
            columns = {"model.influence": self.influence}
        for key, column in columns.items():
            if len(column) != size:
                raise KeyProblem(
                    key, f"{len(column)} values for {size} degrees of freedom. Give one for each."
                )
        return np.column_stack(list(columns.values()))


def _read_energy_matrix(path: Path, key: str, size: int | None = None) -> Sparse:
    matrix = _read_matrix(path, key, size)
    if not matrix.count_nonzero():
        raise KeyProblem(key, f"{path} holds only zeros. Export it again.")
    require_semidefinite(matrix, key)
    return matrix


def _read_matrix(path: Path, key: str, size: int | None) -> Sparse:
    try:
        with open_text(path) as file:
            if path.stat().st_size > MOST_CHARACTERS:
                raise InputError(
                    f"{path} is over the limit of {MOST_CHARACTERS >> 20} MB. Condense the model."
                )
            content = _checked_numbers(file.read(MOST_CHARACTERS))
        *shape, entries, _, field, symmetry = scipy.io.mminfo(io.BytesIO(content))
        if max(shape) > MOST_DOFS:
            raise InputError(
                f"{path} has {max(shape)} degrees of freedom. Condense the model to {MOST_DOFS}."
            )
        if entries > 2 * len(content):
            raise ValueError(f"it declares {entries} entries, and holds far fewer")
        if field not in ("real", "double", "integer"):
            raise ValueError(f"its entries are {field}, not real")
        if symmetry == "symmetric":
            _require_one_triangle(content)
        matrix = sparse.csc_array(scipy.io.mmread(io.BytesIO(content)), dtype=np.float64)
    except InputError as error:
        raise KeyProblem(key, str(error)) from error
    except (ValueError, OverflowError, MemoryError) as error:
        reason = str(error).rstrip(".")
        raise KeyProblem(key, f"{path} is no Matrix Market file: {reason}. Export it again.") from error
    rows, columns = matrix.shape
    if rows != columns or not rows or rows != (size or rows):
        wanted = f"{size} × {size}, as the mass matrix is" if size else "square"
        raise KeyProblem(key, f"{path} is {rows} × {columns}. It must be {wanted}.")
    if not np.isfinite(matrix.data).all():
        raise KeyProblem(key, f"{path} holds a value that is not a finite number. Export it again.")
    return symmetrised(matrix, key)


def _checked_numbers(text: str) -> bytes:
    """SciPy stops where a value stops looking like a number: 2.5D+03 and 2,5 would pass as 2.5 and 2."""
    lines = text.strip().splitlines()
    whole = "integer" in "".join(lines[:1]).lower()
    for number, line in enumerate(lines):
        if not line.startswith("%"):
            lines[number] = line = line.upper().replace("D", "E")
            for word in line.split():
                if not (_WHOLE if whole else _REAL).fullmatch(word):
                    raise ValueError(f"line {number + 1}: {word[:30]!r} is not a finite number of that kind")
    return "\n".join([*lines, ""]).encode()


def _require_one_triangle(content: bytes) -> None:
    """Each entry is mirrored, so one that is listed on both sides would count twice."""
    entries = [words for line in content.splitlines() if len(words := line.split()) == 3 and line[:1] != b"%"]
    places = {(row, column) for row, column, _ in entries[1:] if row != column}
    if any((column, row) in places for row, column in places):
        raise ValueError("it is marked `symmetric` but lists both triangles, so mark it `general`")
