"""The part of a structure file that describes the sensors."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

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

MOST_CHANNELS = 1024
HIGHEST_RATE = 100_000.0  # Hz
LONGEST_DELAY = 10.0  # s

# A station's channels and a file's columns may have numbers for names.
Label = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Channel(Section):
    """One sensor: what it measures, where, and how its values are recorded."""

    name: Name
    role: Literal["ground", "response", "force"]
    unit: Annotated[str, AfterValidator(standard_spelling)]
    dof: Ordinal | None = None
    at: str | None = None  # a named place of the model, in place of `dof`
    supports: list[str] = Field(default_factory=list)  # the supports that a ground channel drives
    gain: float = 1.0  # what the channel reads for a true value of 1; negative if it is reversed
    noise: Positive | None = None  # standard deviation, in `unit`
    source: Label | None = None  # what files and streams call it, if not `name`
    file: Name | None = None  # a pattern for the names of the files that hold it
    sensitivity: Positive | None = None  # counts or volts for one `unit`
    polarity: int | None = None  # -1 if it points against the model's direction
    delay: Annotated[float, Field(ge=-LONGEST_DELAY, le=LONGEST_DELAY)] | None = None  # s that it lags
    stationxml: str | None = None  # a file that gives whichever of those three are not given here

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
        if self.polarity not in (None, 1, -1):
            raise ValueError("`polarity` is 1, or -1 for a sensor that points the other way")
        return self

    @property
    def source_name(self) -> str:
        return self.source or self.name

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
    sample_rate: Annotated[float, Field(gt=0, le=HIGHEST_RATE)]
    channels: Annotated[list[Channel], Field(min_length=1, max_length=MOST_CHANNELS)]
    start_together: bool = False  # the files of a run begin at one instant, whatever their clocks say

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "/" in self.name or self.name in (".", ".."):
            raise KeyProblem("name", "it becomes part of a URL, so it cannot hold a slash or be a dot.")
        require_distinct(self.channel_names, "channels")
        for position, name in enumerate(self.channel_names, 1):
            if name.casefold() == "time":
                raise KeyProblem(f"channels[{position}].name", "'time' is a record's own column. Rename it.")
        names = {name.casefold(): name for name in self.channel_names}
        taken: dict[tuple[str, str | None], str] = {}
        for position, channel in enumerate(self.channels, 1):
            first = taken.setdefault((channel.source_name.casefold(), channel.file), channel.name)
            if first == channel.name:  # a record that is written here has a column for each name
                first = names.get(channel.source_name.casefold(), first)
            if first != channel.name:
                raise KeyProblem(
                    f"channels[{position}].source",
                    f"{channel.source_name!r} also stands for channel {first!r}. "
                    "Give each its own `source` or `file`.",
                )
        return self

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)


# Tables that only the service reads. Ingest passes over them, so it needs no matrix files.
SERVICE_KEYS = ("model", "baseline", "alarms", "events", "retention")


def sensors_from_table(table: dict[str, object], folder: Path = Path()) -> Sensors:
    """Paths in the table are relative to `folder`."""
    known = (*Sensors.model_fields, *SERVICE_KEYS)
    for key in table:
        if key not in known:
            raise KeyProblem(key, f"unknown key. {suggest(key, known)}")
    sensors = validate(Sensors, {key: value for key, value in table.items() if key not in SERVICE_KEYS})
    channels = [
        c.model_copy(update={"stationxml": str(folder / c.stationxml)}) if c.stationxml else c
        for c in sensors.channels
    ]
    return sensors.model_copy(update={"channels": channels})


def load_sensors(path: Path) -> Sensors:
    table = read_toml(path)
    try:
        return sensors_from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
