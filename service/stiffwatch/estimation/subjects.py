"""What ratios are reported for: each element, the structure as a whole, and groups of elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stiffwatch.estimation.resolution import Resolution
from stiffwatch_ingest.block import Floats

OVERALL = "overall"
LEAST_SHARE = 0.1  # of a merged group that each side must make up, or a loss in it would not show
WORTH_MERGING = 0.5  # the most of the variance that a merger may leave


@dataclass(frozen=True)
class Subjects:
    """In the order of their columns: the elements, then `overall`, then the groups."""

    elements: tuple[str, ...]
    groups: Mapping[str, tuple[str, ...]]  # each with its elements

    @property
    def whole(self) -> int:
        """The column of `overall`."""
        return len(self.elements)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.elements, _unused(OVERALL, self.elements), *self.groups


def find_groups(
    names: Sequence[str], resolution: Resolution, most_amplification: float
) -> tuple[Subjects, Floats]:
    """Merges elements that are taken for each other, until the sensors resolve each group.

    Gives a row for each group too, which takes the elements' log ratios to its own.
    """
    A = resolution.amplification
    seen = np.linalg.inv(A).diagonal() ** 0.5  # how much each element alone changes the channels
    rows = np.eye(len(names))[A.diagonal() > most_amplification] * seen
    resolved = []
    while len(rows) > 1:
        sizes = rows.sum(axis=1)
        covariance = rows @ A @ rows.T
        own, total = covariance.diagonal(), np.add.outer(sizes, sizes)
        merged = (np.add.outer(own, own) + 2 * covariance) / total**2
        allowed = merged < WORTH_MERGING * np.minimum.outer(own / sizes**2, own / sizes**2)
        allowed &= np.minimum.outer(sizes, sizes) > LEAST_SHARE * total
        correlation = np.where(allowed, covariance / np.sqrt(np.outer(own, own)), np.inf)
        i, j = np.unravel_index(correlation.argmin(), correlation.shape)
        if not allowed[i, j]:
            break
        row, rows = rows[i] + rows[j], np.delete(rows, [i, j], axis=0)
        if merged[i, j] <= most_amplification:
            resolved.append(row / row.sum())
        else:
            rows = np.vstack([rows, row])
    weights = sorted((row for row in resolved if not row.all()), key=lambda row: np.flatnonzero(row)[0])
    groups: dict[str, tuple[str, ...]] = {}
    for row in weights:
        members = tuple(names[e] for e in np.flatnonzero(row).tolist())
        groups[_unused(_name_of(members, names), [*names, OVERALL, *groups])] = members
    return Subjects(tuple(names), groups), np.reshape(weights, (-1, len(names)))


def _name_of(members: Sequence[str], names: Sequence[str]) -> str:
    """Such as `bent1` for both its halves, `abutments`, `storey2+storey3` or `storey4..storey9`."""
    if set(members) == {"left-abutment", "right-abutment"}:
        return "abutments"

    def shortened(name: str) -> str:
        stem = name.rpartition("-")[0]
        kin = [other for other in names if other.rpartition("-")[0] == stem]
        return stem if stem and len(kin) > 1 and set(kin) <= set(members) else name

    parts = list(dict.fromkeys(map(shortened, members)))
    in_a_row = names.index(members[-1]) - names.index(members[0]) == len(members) - 1
    return f"{parts[0]}..{parts[-1]}" if len(parts) > 2 and in_a_row else "+".join(parts)


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}*", taken) if name in taken else name
