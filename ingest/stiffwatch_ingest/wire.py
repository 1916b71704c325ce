"""The messages between ingest and the service (docs/wire-format.md)."""

import json
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import StiffwatchError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
MOST_FRAME_BYTES = 4 << 20
SAMPLE_TYPE = np.dtype("<f8")

Position = Annotated[int, Field(ge=0, lt=2**53)]
Text = Annotated[str, Field(min_length=1, max_length=100)]


class MalformedMessage(StiffwatchError):
    pass


class _Message(BaseModel):
    # Unknown keys pass, so that a later release can add some without a new version.
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    version: Literal[1] = 1


class Header(_Message):
    """Describes the samples in the frame that follows it. Positions count a stream's samples from 0."""

    structure: Text
    channels: Annotated[list[Text], Field(min_length=1)]
    sample_rate: Annotated[float, Field(gt=0)]
    stream: Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
    first: Position
    oldest: Position = 0  # the sender can no longer supply anything before this
    utc: Annotated[float, Field(ge=0, lt=1e10)]  # of the first sample, in seconds since 1970
    starts_run: bool = False
    ends_stream: bool = False
    simulated: bool = False


class Acknowledgement(_Message):
    """Everything before `next` is on the service's disk."""

    type: Literal["ack"] = "ack"
    stream: str
    next: Position
    skipped: Position = 0  # of those, how many this service never got and the sender no longer had


class Refusal(_Message):
    type: Literal["refusal"] = "refusal"
    reason: str
    retry: bool  # whether the same message may be accepted later


Reply = Acknowledgement | Refusal
_REPLY: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="type")])


def encode_samples(header: Header, samples: Floats) -> list[bytes]:
    return [header.model_dump_json().encode(), samples.astype(SAMPLE_TYPE, copy=False).tobytes()]


def decode_samples(frames: list[bytes]) -> tuple[Header, Floats]:
    if len(frames) != 2:
        raise MalformedMessage(f"{len(frames)} frames, where a header and the samples were expected")
    try:
        header = Header.model_validate_json(frames[0])
    except ValidationError as error:
        raise MalformedMessage(_first_problem(error)) from error
    if len(frames[1]) % (SAMPLE_TYPE.itemsize * len(header.channels)):
        raise MalformedMessage(
            f"{len(frames[1])} bytes are not whole rows of {len(header.channels)} channels"
        )
    return header, np.frombuffer(frames[1], SAMPLE_TYPE).astype(np.float64).reshape(-1, len(header.channels))


def encode_reply(reply: Reply) -> bytes:
    return reply.model_dump_json().encode()


def decode_reply(frame: bytes) -> Reply:
    try:
        return _REPLY.validate_json(frame)
    except ValidationError as error:
        raise MalformedMessage(_first_problem(error)) from error


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"header {json.dumps('.'.join(map(str, problem['loc'])))}: {problem['msg']}"
