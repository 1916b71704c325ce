"""All that is needed to show a structure's results, without its file or its matrices."""

import hashlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from stiffwatch.estimation.subjects import Subjects
from stiffwatch.model.layout import Layout
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.alarms.levels import limits_of
from stiffwatch.monitoring.intensity import reading_scale
from stiffwatch_ingest.channels import Channel


class Limits(BaseModel):
    """The ratios under which an alarm is raised."""

    warning: float
    critical: float


class GroupLimits(Limits):
    """The same for elements that the sensors cannot tell apart, taken together."""

    elements: list[str]


class ChannelDescription(Channel):
    """A channel as the structure file gives it, and where to draw it."""

    point: tuple[float, float] | None = Field(strict=False, description="Its place in the layout")


class Description(BaseModel):
    """What a structure is made of: its subjects with their limits, its channels and its layout."""

    name: str
    sample_rate: float
    file: str
    file_sha256: str | None
    version: str = Field(description="Of stiffwatch")
    calibrated: bool = Field(description="If not, ratios are relative to the model as written")
    overall: Limits | None = Field(default=None, description="Null if an earlier release stored it")
    groups: dict[str, GroupLimits] = Field(default_factory=dict)
    elements: dict[str, Limits]
    channels: list[ChannelDescription]
    layout: Layout | None = Field(description="Null for a model that is given as matrices")
    thermometers: list[str] = Field(default_factory=list)
    followed_hz: list[float] = Field(
        default_factory=list, description="The modes of its ambient baseline, if it has one"
    )

    @classmethod
    def of(cls, structure: Structure, subjects: Subjects | None = None) -> Self:
        """`subjects` are those of its monitor. Without them it has no groups."""
        subjects, sha256 = subjects or Subjects(structure.element_names, {}), None
        with suppress(OSError):
            sha256 = hashlib.sha256(structure.path.read_bytes()).hexdigest()
        pairs = zip(subjects.names, limits_of(structure, subjects), strict=True)
        limits = {name: Limits(warning=warning, critical=critical) for name, (warning, critical) in pairs}
        return cls(
            name=structure.name,
            sample_rate=structure.sample_rate,
            file=structure.path.name.encode(errors="replace").decode(),
            file_sha256=sha256,
            version=_VERSION,
            calibrated=structure.baseline is not None,
            overall=limits[subjects.names[subjects.whole]],
            groups={
                name: GroupLimits(**vars(limits[name]), elements=list(members))
                for name, members in subjects.groups.items()
            },
            elements={name: limits[name] for name in subjects.elements},
            channels=[
                ChannelDescription.model_validate(
                    vars(c) | {"stationxml": c.stationxml and Path(c.stationxml).name, "point": point}
                )
                for c, point in zip(structure.sensors.channels, _points(structure), strict=True)
            ],
            layout=structure.model.layout,
            thermometers=list(structure.sensors.thermometer_names),
            followed_hz=[mode.frequency_hz for mode in structure.ambient.modes] if structure.ambient else [],
        )

    @property
    def key(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:32]

    @property
    def subjects(self) -> Subjects:
        return Subjects(tuple(self.elements), {name: tuple(g.elements) for name, g in self.groups.items()})

    def reading_scale(self, channel: Channel) -> float:
        """What its samples are multiplied by for a peak or a plot. Earlier releases divided by any gain."""
        return reading_scale(channel, self.calibrated) if self.overall else 1 / channel.gain

    def names(self, role: str) -> list[str]:
        return [channel.name for channel in self.channels if channel.role == role]


_VERSION = version("stiffwatch")


def _points(structure: Structure) -> list[tuple[float, float] | None]:
    wiring, layout = structure.wiring, structure.model.layout
    points: list[tuple[float, float] | None] = [None] * len(structure.channel_names)
    if not layout:
        return points
    motions = wiring.support_motions.shape[1]
    forces = (channels[0] for channels in wiring.input_channels[motions:])
    dofs = zip((*wiring.response_channels, *forces), wiring.response_dofs + wiring.force_dofs, strict=True)
    for channel, dof in dofs:
        points[channel] = layout.dofs.get(dof)
    for motion, channels in enumerate(wiring.input_channels[:motions]):
        driven = [
            name
            for name, on in zip(structure.model.supports, wiring.support_motions[:, motion], strict=True)
            if on
        ]
        for n, channel in enumerate(channels):  # the file does not say which is where, so they are spread out
            points[channel] = layout.supports[driven[n * len(driven) // len(channels)]]
    return points
