"""Grouping the storeys of a building into the elements that are tracked."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from stiffwatch.model.linear import Part
from stiffwatch_ingest.settings import KeyProblem, Name, Ordinal, Section, require_distinct

MOST_STOREYS = 500


class StoreyGroup(Section):
    """Storeys that are tracked as one element."""

    name: Name
    storeys: Annotated[list[Ordinal], Field(min_length=1)]


def storey_owners(count: int, groups: Sequence[StoreyGroup]) -> dict[int, str]:
    """The element of each storey that has one. With no groups, each storey is its own."""
    groups = groups or [StoreyGroup(name=f"storey{n}", storeys=[n]) for n in range(1, count + 1)]
    require_distinct((group.name for group in groups), "model.elements")
    owners: dict[int, str] = {}
    for position, group in enumerate(groups, 1):
        key = f"model.elements[{position}].storeys"
        for storey in group.storeys:
            if storey > count:
                raise KeyProblem(key, f"there is no storey {storey}. Use 1 to {count}.")
            if storey in owners:
                raise KeyProblem(key, f"storey {storey} is already in {owners[storey]!r}. List it once.")
            owners[storey] = group.name
    return owners


def group_storeys(storeys: Sequence[Part], owners: Mapping[int, str]) -> tuple[Part, dict[str, Part]]:
    """The storeys that no element claims, summed, and the elements."""

    def total(owner: str | None) -> Part:
        own = (storey for number, storey in enumerate(storeys, 1) if owners.get(number) == owner)
        return sum(own, start=storeys[0].scaled(0.0))

    return total(None), {name: total(name) for name in dict.fromkeys(owners.values())}
