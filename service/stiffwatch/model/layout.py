"""Where a model's parts are: for drawing it, and for measuring its drift."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Point = tuple[float, float]  # along and up


@dataclass(frozen=True)
class Segment:
    """A straight piece of the structure, to be drawn."""

    element: str | None  # None for a part whose stiffness is not tracked
    start: Point
    end: Point


@dataclass(frozen=True)
class Layout:
    """A structure seen from the side, with the places of its degrees of freedom and supports."""

    kind: Literal["building", "bridge"]
    strokes: tuple[Segment, ...]
    dofs: Mapping[int, Point]  # those that are sideways motions
    supports: Mapping[str, Point]
    to_scale: bool = True  # in metres


def building_layout(
    lines: Sequence[float],
    levels: Sequence[float],
    owners: Mapping[int, str],
    floor_dofs: Sequence[int],
    support: str,
    to_scale: bool,
) -> Layout:
    """`levels` begin with the ground. `owners` names the element of each storey, from 1."""
    floors = [Segment(None, (lines[0], y), (lines[-1], y)) for y in levels[1:]]
    columns = [
        Segment(owners.get(n), (x, levels[n - 1]), (x, levels[n]))
        for n in range(1, len(levels))
        for x in lines
    ]
    dofs = {dof: (lines[0], y) for dof, y in zip(floor_dofs, levels[1:], strict=True)}
    return Layout("building", (*floors, *columns), dofs, {support: (lines[0], 0.0)}, to_scale)
