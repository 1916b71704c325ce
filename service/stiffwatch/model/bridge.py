"""`kind = "bridge"`: the transverse motion of a continuous deck on bents and abutments."""

from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from stiffwatch.model.beams import CrossSection, Member, assemble, beam, spring
from stiffwatch.model.kind import ModelKind
from stiffwatch.model.layout import Layout, Segment
from stiffwatch.model.linear import LinearModel, Part
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.settings import KeyProblem, Name, Ordinal, Positive, Section, require_distinct

SPAN_POINTS = ("quarter", "mid", "three-quarter")  # the deck's nodes between two supports
SEGMENTS = len(SPAN_POINTS) + 1


class Deck(Section):
    section: CrossSection  # for bending in plan
    mass_per_length: Positive


class Bent(Section):
    name: Name | None = None
    height: Positive
    columns: Ordinal = 1
    section: CrossSection  # of one column
    mass_per_length: Annotated[float, Field(ge=0)] = 0.0  # of one column
    cap_mass: Annotated[float, Field(ge=0)] = 0.0
    top: Literal["fixed", "pinned"] = "fixed"
    base: Literal["fixed", "pinned"] = "fixed"


class Abutment(Section):
    stiffness: Positive  # N/m, across the deck


class PointMass(Section):
    position: float  # along the deck from its left end
    mass: Positive


class Bridge(ModelKind):
    spans: Annotated[list[Positive], Field(min_length=1, max_length=100)]
    deck: Deck
    bents: list[Bent] = Field(default_factory=list)
    left_abutment: Abutment | None = None
    right_abutment: Abutment | None = None
    masses: list[PointMass] = Field(default_factory=list)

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
        elements: dict[str, Member] = {}
        for (name, pier), (top, _) in zip(piers.items(), nodes[::SEGMENTS], strict=True):
            places[name], foot = top, dof("support", name)
            if isinstance(pier, Abutment):
                elements[name] = spring(pier.stiffness, foot, top)
                continue
            middle = (dof("mid", name), dof("mid slope", name))
            base_slope = dof("held") if pier.base == "fixed" else dof("base slope", name)
            top_slope = dof("held") if pier.top == "fixed" else dof("top slope", name)
            rigidity, half = pier.columns * pier.section.rigidity, pier.height / 2
            elements[f"{name}-lower"] = beam(rigidity, half, (foot, base_slope), middle)
            elements[f"{name}-upper"] = beam(rigidity, half, middle, (top, top_slope))
            places[f"{name}-mid"] = middle[0]
            masses[middle[0]] = pier.columns * pier.mass_per_length * half
            masses[top] += masses[middle[0]] / 2 + pier.cap_mass

        feet = [dof("support", name) for name in piers]
        free = sorted(set(numbers.values()) - {*feet, dof("held")})

        def part(members: list[Member]) -> Part:
            return Part.from_unsupported(assemble(members, len(numbers)), free, [[foot] for foot in feet])

        places = {name: free.index(number) for name, number in places.items()}
        deck_dofs = [free.index(node[0]) for node in nodes]
        return LinearModel(
            mass=sparse.diags_array([masses.get(number, 0.0) for number in free], format="csc"),
            fixed=part(deck),
            elements={name: part([member]) for name, member in elements.items()},
            supports=tuple(piers),
            places=places,
            layout=_layout(piers, stations.tolist(), deck_dofs, places),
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


def _layout(
    piers: dict[str, Bent | Abutment], stations: list[float], deck_dofs: list[int], places: dict[str, int]
) -> Layout:
    """The deck is at height 0. An abutment has no height, so its stroke is a point."""
    strokes, supports = [Segment(None, (0.0, 0.0), (stations[-1], 0.0))], {}
    dofs = {dof: (x, 0.0) for dof, x in zip(deck_dofs, stations, strict=True)}
    for (name, pier), x in zip(piers.items(), stations[::SEGMENTS], strict=True):
        if isinstance(pier, Abutment):
            supports[name] = x, 0.0
            strokes.append(Segment(name, (x, 0.0), (x, 0.0)))
            continue
        supports[name], middle = (x, -pier.height), (x, -pier.height / 2)
        dofs[places[f"{name}-mid"]] = middle
        strokes += [
            Segment(f"{name}-lower", supports[name], middle),
            Segment(f"{name}-upper", middle, (x, 0.0)),
        ]
    return Layout("bridge", tuple(strokes), dofs, supports)
