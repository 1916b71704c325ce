"""National Instruments' TDMS, through npTDMS, which applies the file's own scaling."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from stiffwatch_ingest.formats.arrays import timed_array
from stiffwatch_ingest.formats.clock import EARLIEST_DATE, TimeAxis, is_time_name
from stiffwatch_ingest.formats.isolated import parse_apart
from stiffwatch_ingest.formats.recording import (
    Column,
    Expected,
    InputFile,
    NoSamples,
    Recording,
    finite,
    table_of,
)
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import TIME_UNITS, standard_spelling


def read(input_file: InputFile, expected: Expected) -> Recording:
    if input_file.start().startswith(b"TDSh"):
        raise NoSamples("this is the index of a TDMS file. Give the .tdms file itself.")
    variables = parse_apart(__name__, input_file)
    about = json.loads(str(variables["about"]))
    channels = [(channel, variables[str(n)]) for n, channel in enumerate(about["channels"])]
    notices = (
        [Notice("cut_off", "it is cut off; the samples before the cut are read.")] if about["cut_off"] else []
    )
    if not channels:
        raise NoSamples("it holds no numbers, or is cut off before them. Copy or export it again.")
    clocks = {(c["group"], len(values)): (c, values) for c, values in channels if is_time_name(c["name"])}
    counts = Counter(channel["name"] for channel, _ in channels)
    tables = []
    for channel, values in channels:
        name, path = channel["name"], f"{channel['group']}/{channel['name']}"
        unit = standard_spelling(channel["unit"]) or None
        column = Column(name if counts[name] == 1 else path, unit, (name, path), channel["group"])
        clock, times = clocks.get((channel["group"], len(values)), (None, values))
        if clock is channel:
            continue
        # LabVIEW writes a step of 1 for an array that was never a waveform.
        if clock and channel["step"] in (0, 1):
            axis = TimeAxis(clock["name"], TIME_UNITS.get(standard_spelling(clock["unit"])), row_word="row")
            tables.append(
                timed_array([column], axis, np.column_stack([finite(times), values]), expected, notices)
            )
            continue
        table = table_of([column], values, float(f"{1 / channel['step']:.12g}") if channel["step"] else None)
        dated = channel["start"] > EARLIEST_DATE
        tables.append(replace(table, start=channel["start"] * dated + channel["offset"], dated=dated))
    return Recording("tdms", tables, notices)


def parse(file: BinaryIO) -> dict[str, NDArray[Any]]:
    from nptdms import TdmsFile

    def seconds(times: Any) -> Any:
        return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")

    content = TdmsFile.read(file)
    variables, channels = {}, list[dict[str, object]]()
    for channel in (channel for group in content.groups() for channel in group.channels()):
        if len(channel) and channel.dtype.kind in "fiuM":
            properties, is_stamps = channel.properties, channel.dtype.kind == "M"
            variables[str(len(channels))] = seconds(channel[:]) if is_stamps else channel[:]
            start = properties.get("wf_start_time")
            channels.append(
                {
                    "group": channel.group_name,
                    "name": "time" if is_stamps else channel.name,
                    "unit": str(properties.get("unit_string") or properties.get("NI_UnitDescription") or ""),
                    "step": float(properties.get("wf_increment", 0)),
                    "start": float(seconds(start)) if isinstance(start, np.datetime64) else 0.0,
                    "offset": float(properties.get("wf_start_offset", 0)),
                }
            )
    about = {"channels": channels, "cut_off": bool(content.file_status.incomplete_final_segment)}
    return variables | {"about": np.array(json.dumps(about))}
