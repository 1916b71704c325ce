"""The packet that a recorder publishes for `ingest daq` (docs/live-sources.md)."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stiffwatch_ingest.channels import MOST_CHANNELS
from stiffwatch_ingest.text import printable
from stiffwatch_ingest.transport.wire import MOST_HEADER_BYTES, MalformedMessage, Text
from stiffwatch_ingest.units import RAW_UNITS, TEMPERATURE_UNITS, TO_SI, standard_spelling, temperature_unit


class DaqHeader(BaseModel):
    """Describes the samples of one packet."""

    # Unknown keys pass, so that a later release can add some without a new version.
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    version: Literal[1]
    run: Text  # changes whenever `first` counts anew
    first: Annotated[int, Field(ge=0, lt=2**40)]
    utc: Annotated[float, Field(ge=0, lt=9e9)]
    sample_rate: Annotated[float, Field(ge=0.01, le=1e7)]
    channels: Annotated[list[Text], Field(min_length=1, max_length=MOST_CHANNELS)]
    unit: Text
    type: Literal["int16", "int32", "float32", "float64"]


def decode_packet(parts: list[bytes]) -> tuple[DaqHeader, NDArray[Any]]:
    """The samples have a row for each time step."""
    if len(parts) != 2 or len(parts[0]) > MOST_HEADER_BYTES:
        raise MalformedMessage("it must have two parts, a short header and the samples")
    try:
        header = DaqHeader.model_validate_json(parts[0])
    except ValidationError as error:
        problem = error.errors()[0]
        raise MalformedMessage(
            f"{'.'.join(map(str, ('header', *problem['loc'])))}: {problem['msg']}"
        ) from error
    unit = temperature_unit(header.unit) or standard_spelling(header.unit)
    width, kind = len(header.channels), np.dtype(header.type)
    if unit not in RAW_UNITS and unit not in TO_SI and unit not in TEMPERATURE_UNITS:
        raise MalformedMessage(f"header.unit: {printable(unit)!r} is unknown")
    if len({name.casefold() for name in header.channels}) < width:
        raise MalformedMessage("header.channels: two have the same name")
    if not parts[1] or len(parts[1]) % (width * kind.itemsize):
        raise MalformedMessage(f"{len(parts[1])} bytes are not whole rows of {width} {header.type} values")
    samples = np.frombuffer(parts[1], kind.newbyteorder("<")).reshape(-1, width)
    return header.model_copy(update={"unit": unit}), samples
