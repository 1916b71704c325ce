"""Grouping the storeys of a building into the elements that are tracked."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from stiffwatch.model.linear import Part
from stiffwatch_ingest.settings import KeyProblem, Name, Ordinal, Section, require_distinct


class StoreyGroup(Section):
    name: Name
    storeys: Annotated[list[Ordinal], Field(min_length=1)]


def group_storeys(storeys: Sequence[Part], groups: Sequence[StoreyGroup]) -> tuple[Part, dict[str, Part]]:
    """The storeys that no group claims, summed, and the elements. With no groups, each storey is one."""
    groups = groups or [StoreyGroup(name=f"storey{n}", storeys=[n]) for n in range(1, len(storeys) + 1)]
    require_distinct((group.name for group in groups), "model.elements")
    owners: dict[int, str] = {}
    for position, group in enumerate(groups, 1):
        key = f"model.elements[{position}].storeys"
        for storey in group.storeys:
            if storey > len(storeys):
                raise KeyProblem(key, f"there is no storey {storey}. Use 1 to {len(storeys)}.")
            if storey in owners:
                raise KeyProblem(key, f"storey {storey} is already in {owners[storey]!r}. List it once.")
            owners[storey] = group.name

    def total(numbers: Sequence[int]) -> Part:
        return sum((storeys[number - 1] for number in numbers), start=storeys[0].scaled(0.0))

    unclaimed = [number for number in range(1, len(storeys) + 1) if number not in owners]
    return total(unclaimed), {group.name: total(group.storeys) for group in groups}
