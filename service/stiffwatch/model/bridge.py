"""`kind = "bridge"`: the transverse motion of a continuous deck on bents and abutments."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from stiffwatch.model.beams import CrossSection, Member, assemble, beam, spring
from stiffwatch.model.kind import ModelKind
from stiffwatch.model.layout import Layout, Segment
from stiffwatch.model.linear import LinearModel, Part
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.settings import KeyProblem, Name, Ordinal, Positive, Section, require_distinct, suggest

SPAN_POINTS = ("quarter", "mid", "three-quarter")  # the deck's nodes between two supports
SEGMENTS = len(SPAN_POINTS) + 1


class Deck(Section):
    """The continuous beam that the bents and abutments carry."""

    section: CrossSection  # for bending in plan
    mass_per_length: Positive


class Foundation(Section):
    """The soil springs under a whole bent. It is rigid in a motion that has none."""

    sway: Positive | None = None  # N/m, across the deck
    rocking: Positive | None = None  # N m/rad, about the deck's axis
    mass: Annotated[float, Field(ge=0)] = 0.0  # of the footing, which sways

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.sway and not self.rocking:
            raise ValueError("give `sway`, `rocking` or both")
        return self


class Bent(Section):
    """A row of columns under the deck, taken as one beam in two halves."""

    name: Name | None = None
    height: Positive
    columns: Ordinal = 1
    section: CrossSection  # of one column
    mass_per_length: Annotated[float, Field(ge=0)] = 0.0  # of one column
    cap_mass: Annotated[float, Field(ge=0)] = 0.0
    top: Literal["fixed", "pinned"] = "fixed"
    base: Literal["fixed", "pinned"] = "fixed"
    foundation: Foundation | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.base == "pinned" and self.foundation and self.foundation.rocking:
            raise ValueError(
                "a pinned base cannot turn its foundation. Remove `base` or `foundation.rocking`"
            )
        return self


class Abutment(Section):
    """A spring of soil under an end of the deck."""

    stiffness: Positive  # N/m, across the deck


class PointMass(Section):
    """An added mass on the deck."""

    position: float  # along the deck from its left end
    mass: Positive


class MergedParts(Section):
    """Parts that are tracked as one element. A bent's name stands for both its halves."""

    name: Name
    parts: Annotated[list[str], Field(min_length=1)]


class Bridge(ModelKind):
    """The `[model]` table of a bridge."""

    spans: Annotated[list[Positive], Field(min_length=1, max_length=100)]
    deck: Deck
    bents: list[Bent] = Field(default_factory=list)
    left_abutment: Abutment | None = None
    right_abutment: Abutment | None = None
    masses: list[PointMass] = Field(default_factory=list)
    elements: list[MergedParts] = Field(default_factory=list)

    def build(self, folder: Path) -> LinearModel:
        piers = self._piers()
        stations = np.interp(
            np.arange(SEGMENTS * len(self.spans) + 1) / SEGMENTS,
            np.arange(len(self.spans) + 1),
            np.cumsum([0, *self.spans]),
        )
        numbers: dict[Hashable, int] = {}

        def dof(*label: Hashable) -> int:
            return numbers.setdefault(label, len(numbers))

        nodes = [(dof("deck", n), dof("deck slope", n)) for n in range(len(stations))]
        deck = [
            beam(self.deck.section.rigidity, length, nodes[n], nodes[n + 1])
            for n, length in enumerate(np.diff(stations))
        ]
        masses = {node[0]: mass for node, mass in zip(nodes, self._deck_masses(stations), strict=True)}
        places = {
            f"span{span + 1}-{point}": nodes[SEGMENTS * span + offset][0]
            for span in range(len(self.spans))
            for offset, point in enumerate(SPAN_POINTS, 1)
        }
        parts: dict[str, Member] = {}
        soil = set()
        for (name, pier), (top, _) in zip(piers.items(), nodes[::SEGMENTS], strict=True):
            places[name], foot = top, dof("support", name)
            if isinstance(pier, Abutment):
                parts[name] = spring(pier.stiffness, foot, top)
                soil.add(name)
                continue
            middle = (dof("mid", name), dof("mid slope", name))
            base_slope = dof("held") if pier.base == "fixed" else dof("base slope", name)
            top_slope = dof("held") if pier.top == "fixed" else dof("top slope", name)
            rigidity, half = pier.columns * pier.section.rigidity, pier.height / 2
            if pier.foundation and pier.foundation.sway:
                support, foot = foot, dof("footing", name)
                parts[f"{name}-foundation"] = spring(pier.foundation.sway, support, foot)
                places[f"{name}-base"] = foot
                masses[foot] = pier.foundation.mass + pier.columns * pier.mass_per_length * half / 2
                soil.add(f"{name}-foundation")
            if pier.foundation and pier.foundation.rocking:
                base_slope = dof("base slope", name)
                parts[f"{name}-rocking"] = spring(pier.foundation.rocking, dof("held"), base_slope)
                soil.add(f"{name}-rocking")
            parts[f"{name}-lower"] = beam(rigidity, half, (foot, base_slope), middle)
            parts[f"{name}-upper"] = beam(rigidity, half, middle, (top, top_slope))
            places[f"{name}-mid"] = middle[0]
            masses[middle[0]] = pier.columns * pier.mass_per_length * half
            masses[top] += masses[middle[0]] / 2 + pier.cap_mass

        feet = [dof("support", name) for name in piers]
        free = sorted(set(numbers.values()) - {*feet, dof("held")})

        def part(members: list[Member]) -> Part:
            return Part.from_unsupported(assemble(members, len(numbers)), free, [[foot] for foot in feet])

        places = {name: free.index(number) for name, number in places.items()}
        deck_dofs = [free.index(node[0]) for node in nodes]
        owners = _owners(list(parts), self.elements)
        elements = {name: [p for p in parts if owners[p] == name] for name in dict.fromkeys(owners.values())}
        return LinearModel(
            mass=sparse.diags_array([masses.get(number, 0.0) for number in free], format="csc"),
            fixed=part(deck),
            elements={name: part([parts[p] for p in own]) for name, own in elements.items()},
            supports=tuple(piers),
            places=places,
            layout=_layout(piers, stations.tolist(), deck_dofs, places, owners),
            soil=tuple(name for name, own in elements.items() if soil.issuperset(own)),
        )

    def _piers(self) -> dict[str, Bent | Abutment]:
        """What carries the deck at the ends of each span, by name, from the left."""
        names = [bent.name or f"bent{n}" for n, bent in enumerate(self.bents, 1)]
        require_distinct(names, "model.bents")
        if {"left-abutment", "right-abutment"} & set(names):
            raise KeyProblem("model.bents", "a bent has the name of an abutment. Rename it.")
        ordered = {
            "left-abutment": self.left_abutment,
            **dict(zip(names, self.bents, strict=True)),
            "right-abutment": self.right_abutment,
        }
        piers = {name: pier for name, pier in ordered.items() if pier}
        if len(piers) != len(self.spans) + 1:
            raise KeyProblem(
                "model.spans",
                f"{len(self.spans)} spans need {len(self.spans) + 1} bents and abutments, and there are "
                f"{len(piers)}. Put one at each end of every span.",
            )
        return piers

    def _deck_masses(self, stations: Floats) -> Floats:
        halves = np.diff(stations) * self.deck.mass_per_length / 2
        masses = np.append(halves, 0) + np.insert(halves, 0, 0)
        for number, point in enumerate(self.masses, 1):
            if not 0 <= point.position <= stations[-1] * (1 + 1e-9):
                raise KeyProblem(
                    f"model.masses[{number}].position",
                    f"{point.position:g} m is off the deck. Use 0 to {stations[-1]:g}.",
                )
            # Shared between the two nearest nodes, which keeps the centre of mass.
            masses += [point.mass * np.interp(point.position, stations, hat) for hat in np.eye(len(stations))]
        return np.asarray(masses)


def _owners(parts: Sequence[str], merged: Sequence[MergedParts]) -> dict[str, str]:
    """The element of each part. One that is not listed is its own, so that no part goes unwatched."""
    require_distinct((element.name for element in merged), "model.elements")
    bents = [p.removesuffix("-lower") for p in parts if p.endswith("-lower")]
    choices = {name: [f"{name}-lower", f"{name}-upper"] for name in bents} | {p: [p] for p in parts}
    owners: dict[str, str] = {}
    for position, element in enumerate(merged, 1):
        key = f"model.elements[{position}].parts"
        for name in element.parts:
            if name not in choices:
                raise KeyProblem(key, f"the bridge has no part {name!r}. {suggest(name, choices)}")
            for part in choices[name]:
                if part in owners:
                    raise KeyProblem(key, f"{part} is already in {owners[part]!r}. List it once.")
                owners[part] = element.name
    for position, element in enumerate(merged, 1):
        if element.name in parts and element.name not in owners:
            raise KeyProblem(
                f"model.elements[{position}].name", f"another part is called {element.name!r}. Rename it."
            )
    return {part: owners.get(part, part) for part in parts}


def _layout(
    piers: Mapping[str, Bent | Abutment],
    stations: list[float],
    deck_dofs: list[int],
    places: Mapping[str, int],
    owners: Mapping[str, str],
) -> Layout:
    """The deck is at height 0. A soil spring has no height, so its stroke is a point."""
    strokes, supports = [Segment(None, (0.0, 0.0), (stations[-1], 0.0))], {}
    dofs = {dof: (x, 0.0) for dof, x in zip(deck_dofs, stations, strict=True)}
    for (name, pier), x in zip(piers.items(), stations[::SEGMENTS], strict=True):
        if isinstance(pier, Abutment):
            supports[name] = x, 0.0
            strokes.append(Segment(owners[name], (x, 0.0), (x, 0.0)))
            continue
        supports[name] = foot = x, -pier.height
        dofs[places[f"{name}-mid"]] = middle = x, -pier.height / 2
        if f"{name}-base" in places:
            dofs[places[f"{name}-base"]] = foot
        springs = [p for p in (f"{name}-rocking", f"{name}-foundation") if p in owners]
        strokes += [
            Segment(owners[f"{name}-lower"], foot, middle),
            Segment(owners[f"{name}-upper"], middle, (x, 0.0)),
            *(Segment(owners[part], foot, foot) for part in springs),
        ]
    return Layout("bridge", tuple(strokes), dofs, supports)
