"""The part of a structure file that describes the sensors."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.settings import (
    KeyProblem,
    Name,
    Ordinal,
    Positive,
    Section,
    read_toml,
    require_distinct,
    suggest,
    validate,
)
from stiffwatch_ingest.units import (
    ACCELERATION_UNITS,
    DISPLACEMENT_UNITS,
    FORCE_UNITS,
    TO_SI,
    VELOCITY_UNITS,
    standard_spelling,
)


class Channel(Section):
    name: Name
    role: Literal["ground", "response", "force"]
    unit: Annotated[str, AfterValidator(standard_spelling)]
    dof: Ordinal | None = None
    at: str | None = None  # a named place of the model, in place of `dof`
    supports: list[str] = Field(default_factory=list)  # the supports that a ground channel drives
    gain: float = 1.0  # what the channel reads for a true value of 1; negative if it is reversed
    noise: Positive | None = None  # standard deviation, in `unit`

    @model_validator(mode="after")
    def _check(self) -> Self:
        units = FORCE_UNITS if self.role == "force" else ACCELERATION_UNITS
        if self.role == "response":
            units = units | VELOCITY_UNITS | DISPLACEMENT_UNITS
        if self.unit not in units:
            raise ValueError(f"{self.unit!r} is no unit for a {self.role} channel. Use {', '.join(units)}")
        places = (self.dof is not None) + (self.at is not None)
        if self.role == "ground" and places:
            raise ValueError("a ground channel is not on the structure. Remove `dof` and `at`")
        if self.role != "ground" and places != 1:
            raise ValueError(f"a {self.role} channel needs its place. Give either `dof` or `at`")
        if self.role != "ground" and self.supports:
            raise ValueError("only a ground channel drives supports. Remove `supports`")
        if self.gain == 0:
            raise ValueError("`gain` cannot be 0. Remove the channel if it is not in use")
        return self

    @property
    def derivative(self) -> int:
        """0 for a displacement and 1 for a velocity, both relative to the ground; otherwise 2."""
        return 0 if self.unit in DISPLACEMENT_UNITS else 1 if self.unit in VELOCITY_UNITS else 2

    @property
    def to_si(self) -> float:
        return TO_SI[self.unit]


class Sensors(Section):
    """All that ingest needs to know about a structure."""

    name: Name
    sample_rate: Positive
    channels: Annotated[list[Channel], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "/" in self.name or self.name in (".", ".."):
            raise KeyProblem("name", "it becomes part of a URL, so it cannot hold a slash or be a dot.")
        require_distinct(self.channel_names, "channels")
        for position, name in enumerate(self.channel_names, 1):
            if name.casefold() == "time":
                raise KeyProblem(f"channels[{position}].name", "'time' is a record's own column. Rename it.")
        return self

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)


# Tables that only the service reads. Ingest passes over them, so it needs no matrix files.
SERVICE_KEYS = ("model", "baseline", "alarms")


def sensors_from_table(table: dict[str, object]) -> Sensors:
    known = (*Sensors.model_fields, *SERVICE_KEYS)
    for key in table:
        if key not in known:
            raise KeyProblem(key, f"unknown key. {suggest(key, known)}")
    return validate(Sensors, {key: value for key, value in table.items() if key not in SERVICE_KEYS})


def load_sensors(path: Path) -> Sensors:
    table = read_toml(path)
    try:
        return sensors_from_table(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
