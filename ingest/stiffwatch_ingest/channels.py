"""The part of a structure file that describes the sensors."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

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
    TEMPERATURE_UNITS,
    TO_SI,
    VELOCITY_UNITS,
    standard_spelling,
    temperature_unit,
)

MOST_CHANNELS = 1024
HIGHEST_RATE = 100_000.0  # Hz
LONGEST_DELAY = 10.0  # s
ROLES = ("ground", "response", "force", "temperature")

# A station's channels and a file's columns may have numbers for names.
Label = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


def _known_role(role: object) -> object:
    if role not in ROLES:
        raise ValueError(f"{role!r} is no role. Use {', '.join(ROLES)}")
    return role


def _needs_place(role: str) -> str:
    return f"a {role} channel needs its place. Give either `dof` or `at`"


def _temperature_unit(text: str) -> str:
    if not (unit := temperature_unit(text)):
        raise ValueError(f"{text!r} is no unit for a temperature channel. Use {', '.join(TEMPERATURE_UNITS)}")
    return unit


class Sensor(Section):
    """How any channel is found in files and streams."""

    name: Name
    source: Label | None = None  # what files and streams call it, if not `name`
    file: Name | None = None  # a pattern for the names of the files that hold it
    sensitivity: Positive | None = None  # counts or volts for one `unit`

    @property
    def source_name(self) -> str:
        return self.source or self.name


class Channel(Sensor):
    """One sensor of motion or force: what it measures, where, and how its values are recorded."""

    role: Annotated[Literal["ground", "response", "force"], BeforeValidator(_known_role)]
    unit: Annotated[str, AfterValidator(standard_spelling)]
    dof: Ordinal | None = None
    at: str | None = None  # a named place of the model, in place of `dof`
    supports: list[str] = Field(default_factory=list)  # the supports that a ground channel drives
    gain: float = 1.0  # what the channel reads for a true value of 1; negative if it is reversed
    noise: Positive | None = None  # standard deviation, in `unit`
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
        if places > 1:
            raise ValueError(_needs_place(self.role))
        if self.role != "ground" and self.supports:
            raise ValueError("only a ground channel drives supports. Remove `supports`")
        if self.gain == 0:
            raise ValueError("`gain` cannot be 0. Remove the channel if it is not in use")
        if self.polarity not in (None, 1, -1):
            raise ValueError("`polarity` is 1, or -1 for a sensor that points the other way")
        return self

    @property
    def derivative(self) -> int:
        """0 for a displacement and 1 for a velocity, both relative to the ground; otherwise 2."""
        return 0 if self.unit in DISPLACEMENT_UNITS else 1 if self.unit in VELOCITY_UNITS else 2

    @property
    def to_si(self) -> float:
        return TO_SI[self.unit]


class Thermometer(Sensor):
    """A channel with the role "temperature". Its readings come at their own times, beside the samples."""

    role: Literal["temperature"] = "temperature"
    unit: Annotated[str, AfterValidator(_temperature_unit)]
    offset: float = 0.0  # the temperature, in `unit`, at 0 counts or volts

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.offset and not self.sensitivity:
            raise ValueError("`offset` is for counts or volts. Give a `sensitivity` too, or remove it")
        return self


def _by_role(entry: object) -> Channel | Thermometer:
    is_thermometer = isinstance(entry, dict) and entry.get("role") == "temperature"
    return (Thermometer if is_thermometer else Channel).model_validate(entry)


class _Station(Section):
    name: Name
    sample_rate: Annotated[float, Field(gt=0, le=HIGHEST_RATE)]
    start_together: bool = False  # the files of a run begin at one instant, whatever their clocks say


class _Listing(_Station):
    """The sensors as the file lists them, with the thermometers among the other channels."""

    channels: Annotated[
        list[Annotated[Channel | Thermometer, PlainValidator(_by_role)]],
        Field(min_length=1, max_length=MOST_CHANNELS),
    ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "/" in self.name or self.name in (".", ".."):
            raise KeyProblem("name", "it becomes part of a URL, so it cannot hold a slash or be a dot.")
        listed = [channel.name for channel in self.channels]
        require_distinct(listed, "channels")
        for position, name in enumerate(listed, 1):
            if name.casefold() == "time":
                raise KeyProblem(f"channels[{position}].name", "'time' is a record's own column. Rename it.")
        names = {name.casefold(): name for name in listed}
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
        if all(channel.role == "temperature" for channel in self.channels):
            raise KeyProblem("channels", "there are only thermometers. Add the channels that measure motion.")
        return self


class Sensors(_Station):
    """All that ingest needs to know about a structure."""

    channels: list[Channel]  # of motion and force: the columns of the samples
    thermometers: list[Thermometer] = Field(default_factory=list)
    listed: tuple[str, ...] = ()  # the names of both, in the file's order

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @property
    def thermometer_names(self) -> tuple[str, ...]:
        return tuple(thermometer.name for thermometer in self.thermometers)

    def key_of(self, index: int) -> str:
        """Where `channels[index]` stands in the structure file, as a message names it: `channels[3]`."""
        name = self.channels[index].name
        return f"channels[{(self.listed.index(name) if name in self.listed else index) + 1}]"


# Tables that only the service reads. Ingest passes over them, so it needs no matrix files.
SERVICE_KEYS = ("model", "baseline", "alarms", "events", "retention")


def sensors_from_table(table: dict[str, object], folder: Path = Path()) -> Sensors:
    """Paths in the table are relative to `folder`."""
    known = (*_Listing.model_fields, *SERVICE_KEYS)
    for key in table:
        if key not in known:
            raise KeyProblem(key, f"unknown key. {suggest(key, known)}")
    listing = validate(_Listing, {key: value for key, value in table.items() if key not in SERVICE_KEYS})
    channels = [
        c.model_copy(update={"stationxml": str(folder / c.stationxml)}) if c.stationxml else c
        for c in listing.channels
        if isinstance(c, Channel)
    ]
    sensors = Sensors(
        name=listing.name,
        sample_rate=listing.sample_rate,
        start_together=listing.start_together,
        channels=channels,
        thermometers=[c for c in listing.channels if isinstance(c, Thermometer)],
        listed=tuple(c.name for c in listing.channels),
    )
    unplaced = [
        f"{sensors.key_of(index)}: {_needs_place(c.role)}."
        for index, c in enumerate(channels)
        if c.role != "ground" and c.dof is None and c.at is None
    ]
    if unplaced and "model" in table:
        raise InputError("\n  ".join(unplaced))
    return sensors


def load_sensors(path: Path) -> Sensors:
    table = read_toml(path)
    try:
        return sensors_from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
