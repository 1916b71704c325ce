"""The messages between ingest and the service (docs/wire-format.md)."""

import json
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import MOST_CHANNELS
from stiffwatch_ingest.errors import StiffwatchError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
MOST_PART_BYTES = 4 << 20
MOST_HEADER_BYTES = 512 << 10
MOST_READINGS_BYTES = 256 << 10  # of a header
LATEST_UTC = 1e10
SAMPLE_TYPE = np.dtype("<f8")

Count = Annotated[int, Field(ge=0, lt=2**53)]
Utc = Annotated[float, Field(ge=0, lt=LATEST_UTC)]
Text = Annotated[str, Field(min_length=1, max_length=100)]
Counts = Annotated[dict[Annotated[str, Field(pattern=r"^[a-z_]{1,32}$")], Count], Field(max_length=16)]


class MalformedMessage(StiffwatchError):
    """A message does not follow its format."""


class _Message(BaseModel):
    # Unknown keys pass, so that a later release can add some without a new version.
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    version: Literal[1] = 1


class Header(_Message):
    """Describes the samples in the part that follows it. A stream's samples are numbered from 0.

    With no samples it is a probe, which the service answers at once.
    """

    structure: Text
    channels: Annotated[list[Text], Field(min_length=1, max_length=MOST_CHANNELS)]
    sample_rate: Annotated[float, Field(gt=0)]
    stream: Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
    first: Count
    oldest: Count = 0  # the sender can no longer supply anything before this
    utc: Utc  # of the first sample, in seconds since 1970
    starts_run: bool = False
    ends_stream: bool = False
    simulated: bool = False
    backlog: Count = 0  # samples that the sender holds, after these
    faults: Counts = Field(default_factory=dict)  # that the source has met since it started, by kind
    readings: list[tuple[Text, Utc, float]] = Field(default_factory=list)  # a thermometer, its time, and °C


class Acknowledgement(_Message):
    """Everything before `next` is on the service's disk."""

    type: Literal["ack"] = "ack"
    stream: str
    next: Count
    skipped: Count = 0  # of those, how many this service never got and the sender no longer had
    ended: bool = False  # the end of the stream is on the disk too
    taken: Count | None = None  # in the answer to a probe: where to go on from


class Redirection(_Message):
    """Another worker of the fleet has this structure."""

    type: Literal["redirection"] = "redirection"
    endpoint: Annotated[str, Field(max_length=300, pattern=r"^tcp://[0-9A-Za-z.:\[\]_-]+$")]


class Refusal(_Message):
    """The service has dropped a message, and says why."""

    type: Literal["refusal"] = "refusal"
    reason: str
    retry: bool  # whether the same message may be accepted later

    @classmethod
    def malformed(cls, error: MalformedMessage) -> "Refusal":
        return cls(reason=f"malformed message: {error}.", retry=False)

    @classmethod
    def unknown(cls, structure: str, retry: bool) -> "Refusal":
        return cls(
            reason=f"it has no structure called {structure!r}. Start `serve` with that file.", retry=retry
        )


Reply = Acknowledgement | Redirection | Refusal
_REPLY: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="type")])


def can_stand_for(sent: Sequence[str], known: Sequence[str]) -> bool:
    """Whether samples of these channels are of that structure, from before some were added or removed."""
    return sent == known or 2 * len(set(sent) & set(known)) > len(known)


def most_readings(thermometers: Sequence[str]) -> int:
    """How many surely fit in a header."""
    return MOST_READINGS_BYTES // (max(map(len, map(json.dumps, thermometers)), default=0) + 32)


def encode_samples(header: Header, samples: Floats) -> list[bytes]:
    text = header.model_dump_json(exclude=None if header.readings else {"readings"})
    return [text.encode(), samples.astype(SAMPLE_TYPE, copy=False).tobytes()]


def decode_samples(parts: list[bytes]) -> tuple[Header, Floats]:
    if len(parts) != 2:
        raise MalformedMessage(f"{len(parts)} parts, where a header and the samples were expected")
    if len(parts[0]) > MOST_HEADER_BYTES:
        raise MalformedMessage(f"a header of {len(parts[0])} bytes, where the limit is {MOST_HEADER_BYTES}")
    try:
        header = Header.model_validate_json(parts[0])
    except ValidationError as error:
        raise MalformedMessage(_first_problem(error)) from error
    if len(parts[1]) % (SAMPLE_TYPE.itemsize * len(header.channels)):
        raise MalformedMessage(f"{len(parts[1])} bytes are not whole rows of {len(header.channels)} channels")
    return header, np.frombuffer(parts[1], SAMPLE_TYPE).astype(np.float64).reshape(-1, len(header.channels))


def encode_reply(reply: Reply) -> bytes:
    return reply.model_dump_json().encode()


def decode_reply(part: bytes) -> Reply:
    try:
        return _REPLY.validate_json(part)
    except ValidationError as error:
        raise MalformedMessage(_first_problem(error)) from error


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"header {json.dumps('.'.join(map(str, problem['loc']))[:100])}: {problem['msg']}"
