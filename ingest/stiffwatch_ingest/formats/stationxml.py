"""FDSN StationXML: each stream's sensitivity, polarity and delay, for each epoch."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.detect import naming_file, reader_of
from stiffwatch_ingest.formats.recording import (
    MOST_TEXT_BYTES,
    Column,
    Expected,
    InputFile,
    Recording,
    Table,
    stream_column,
)
from stiffwatch_ingest.settings import suggest
from stiffwatch_ingest.text import printable, read_start
from stiffwatch_ingest.units import standard_spelling

ABOVE_STRUCTURES = 2 * math.pi * 20  # rad/s: a pole above this acts as a delay on a structure's motion


@dataclass(frozen=True)
class InstrumentResponse:
    """A stream's sensitivity and delay during one epoch."""

    column: Column
    start: float  # POSIX time
    end: float
    rate: float | None
    sensitivity: float  # `output_unit` for one `input_unit`; negative if reversed, 0 if not given
    input_unit: str
    output_unit: str
    delay: float  # s

    @property
    def stream(self) -> str:
        return printable(self.column.name)


def find_response(path: Path, stream: str, when: float | None) -> InstrumentResponse:
    """`stream` is NET.STA.LOC.CHA or a shorter form of it. With no time, the latest epoch counts."""
    read_start(path, 0)
    with naming_file(str(path)):
        responses = _load(path, path.stat().st_mtime_ns)
        named = [response for response in responses if response.column.answers_to(stream)]
        streams = sorted({response.stream for response in named or responses})
        if not named:
            raise InputError(f"it has no stream {stream!r}; check the `source`. {suggest(stream, streams)}")
        if len(streams) > 1:
            raise InputError(f"{stream!r} could be {' or '.join(streams[:5])}. Give `source` in full.")
        current = [response for response in named if when is None or response.start <= when < response.end]
        if not current:
            raise InputError(
                f"no epoch of {streams[0]} covers the record's time. Get the file for that date."
            )
        found = max(current, key=lambda response: response.start)
        if not 0 < abs(found.sensitivity) < math.inf:
            raise InputError(f"{streams[0]} has no InstrumentSensitivity. Get the file at level `response`.")
        return found


def read(input_file: InputFile, expected: Expected) -> Recording:
    """For `inspect`, which lists the streams. They have no samples."""
    tables = []
    for found in _responses(input_file):
        text = (
            f"{found.sensitivity:g} {found.output_unit} for 1 {found.input_unit}, delay {found.delay:.3g} s"
        )
        refusal = "StationXML holds no samples. Name it as a channel's `stationxml` in the structure file."
        column = replace(found.column, description=text)
        tables.append(Table([column], found.rate, 0, lambda _: iter(()), refusal=refusal))
    return Recording("stationxml", tables)


@lru_cache(maxsize=8)
def _load(path: Path, _modified: int) -> list[InstrumentResponse]:
    input_file = InputFile(path.name, path)
    if reader_of(input_file) != "stationxml":
        raise InputError("this is not FDSN StationXML. Get that from the network's station service.")
    return _responses(input_file)


class _NoEntities(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise InputError("it has a DOCTYPE, which StationXML does not use. Remove that.")


def _responses(input_file: InputFile) -> list[InstrumentResponse]:
    try:
        root = ElementTree.XML(input_file.whole(MOST_TEXT_BYTES), ElementTree.XMLParser(target=_NoEntities()))
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged or cut off ({error}). Download it again.") from error
    return [
        _response(network.get("code", ""), station.get("code", ""), channel)
        for network in root.iterfind("{*}Network")
        for station in network.iterfind("{*}Station")
        for channel in station.iterfind("{*}Channel")
    ]


def _response(network: str, station: str, channel: ElementTree.Element) -> InstrumentResponse:
    overall = "{*}Response/{*}InstrumentSensitivity/{*}"
    units = (channel.findtext(f"{overall}{side}Units/{{*}}Name", "?") for side in ("Input", "Output"))
    input_unit, output_unit = (printable(standard_spelling(unit.strip())) for unit in units)
    return InstrumentResponse(
        stream_column(
            network, station, channel.get("locationCode", "").strip(), channel.get("code", ""), None
        ),
        _time(channel.get("startDate"), -math.inf),
        _time(channel.get("endDate"), math.inf),
        _real(channel, "{*}SampleRate") or None,
        _real(channel, overall + "Value"),
        input_unit,
        output_unit,
        sum(map(_delay, channel.iterfind("{*}Response/{*}Stage"))),
    )


def _delay(stage: ElementTree.Element) -> float:
    """What the digitizer's filter delays and its clock does not correct, and the sensor's own lag."""
    delay = _real(stage, "{*}Decimation/{*}Delay") - abs(_real(stage, "{*}Decimation/{*}Correction"))
    kind = stage.findtext("{*}PolesZeros/{*}PzTransferFunctionType", "").upper()
    for name, sign in (("Pole", 1), ("Zero", -1)) if "LAPLACE" in kind else ():
        for element in stage.iterfind("{*}PolesZeros/{*}" + name):
            root = complex(_real(element, "{*}Real"), _real(element, "{*}Imaginary"))
            root *= 2 * math.pi if "HERTZ" in kind else 1
            delay -= sign * (1 / root).real if abs(root) > ABOVE_STRUCTURES else 0.0
    return delay


def _real(element: ElementTree.Element, path: str) -> float:
    return float(element.findtext(path) or 0)


def _time(text: str | None, default: float) -> float:
    if not text:
        return default
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
