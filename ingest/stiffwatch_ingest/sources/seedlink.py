"""Digitizers that speak SeedLink. The bookmark says which row is next, and which records it needs."""

import logging
import queue
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, ValidationError

from stiffwatch_ingest.channels import Channel, Sensors
from stiffwatch_ingest.conversion import conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.sources.aligner import TAKE_SECONDS, Aligner
from stiffwatch_ingest.sources.faults import Faults
from stiffwatch_ingest.sources.link import Link, Mark, Record
from stiffwatch_ingest.sources.scaling import Scaler
from stiffwatch_ingest.sources.timeline import MOST_PIECES, Position
from stiffwatch_ingest.transport.spool import Reading

log = logging.getLogger(__name__)

QUEUED_RECORDS = 256
_STREAM = re.compile(r"([A-Z0-9]{1,8})\.([A-Z0-9]{1,8})\.([A-Z0-9]{2}|--|)\.([A-Z0-9]{3})")


class Bookmark(BaseModel):
    version: Literal[1] = 1
    sample_rate: float
    following: Position
    stations: dict[str, Mark]  # the record of each from which to ask again
    streams: dict[str, int]  # the number of each one's first record that is still needed


class SeedLinkSource:
    def __init__(
        self, sensors: Sensors, server: str, station: str | None, wait: float, stop: threading.Event
    ) -> None:
        """`station` is NET.STA, for the channels whose `source` names none."""
        channels = [c.model_copy(update={"source": _stream_of(c, station)}) for c in sensors.channels]
        self._sensors, self._wait, self._stop = sensors.model_copy(update={"channels": channels}), wait, stop
        self._positions = {channel.source_name: n for n, channel in enumerate(channels)}
        if len(self._positions) < len(channels):
            raise InputError(
                "two channels of the structure file name one stream. Give each its own `source`."
            )
        self._selectors: dict[str, list[str]] = {}
        for channel in channels:
            network, name, location, code = channel.source_name.split(".")
            self._selectors.setdefault(f"{network}_{name}", []).append(location + code)
            if channel.stationxml:  # so that a fault in it shows before any record comes
                conversion_for(channel)
        self._faults = Faults()
        self._link = Link(server, self._selectors, self._faults)
        self._scaler = Scaler(self._sensors, self._faults, server)
        self._serial = 0
        self._marks: OrderedDict[int, Mark] = OrderedDict()  # by the serial of each piece
        self._latest: dict[str, Mark] = {}
        self._spent: dict[str, range] = {}  # by stream, the numbers that come again but are not needed
        self._unconfirmed: dict[str, Mark] = {}

    def __call__(self, bookmark: str | None) -> Iterator[Reading]:
        """Rows that are not complete at the end are left for the next start, which asks for them again."""
        resumed = self._resume(bookmark)
        aligner = Aligner(self._sensors, self._wait, self._faults, resumed)
        records: queue.Queue[Record | Exception] = queue.Queue(QUEUED_RECORDS)
        threading.Thread(target=self._receive, args=(records, dict(self._latest)), daemon=True).start()
        taken = time.monotonic()
        while not self._stop.is_set():
            with suppress(queue.Empty):
                record = records.get(timeout=TAKE_SECONDS)
                if isinstance(record, Exception):
                    raise record
                self._accept(record, aligner)
            if time.monotonic() - taken >= TAKE_SECONDS:
                yield from self._readings(aligner)
                taken = time.monotonic()

    def _resume(self, text: str | None) -> Position | None:
        if text is None:
            return None
        try:
            bookmark = Bookmark.model_validate_json(text)
        except ValidationError:
            log.warning("Warning: the spool's bookmark is from another release. Going on from the present.")
            return None
        self._latest = {name: mark for name, mark in bookmark.stations.items() if name in self._selectors}
        self._unconfirmed = dict(self._latest)
        for stream, number in bookmark.streams.items():
            if mark := self._latest.get("_".join(stream.split(".")[:2])):
                self._spent[stream] = range(mark.number, number)
        following = bookmark.following
        if bookmark.sample_rate != self._sensors.sample_rate:
            return Position(following.origin + following.row / bookmark.sample_rate, 0)
        return following

    def _receive(self, records: "queue.Queue[Record | Exception]", marks: dict[str, Mark]) -> None:
        try:
            for record in self._link.records(marks, self._stop):
                records.put(record)
        except Exception as error:
            records.put(error)

    def _accept(self, record: Record, aligner: Aligner) -> None:
        position = self._positions.get(record.stream)
        if self._unconfirmed.pop(record.station, record.mark) != record.mark:
            self._spent.clear()  # the server numbers its records anew
        if record.mark.number not in self._spent.get(record.stream, ()):
            self._spent.pop(record.stream, None)
        if position is None or record.stream in self._spent:  # which may be from before a clock's step
            return
        self._latest[record.station] = record.mark
        if record.is_doubtful and len(self._selectors) > 1:  # one recorder's channels agree even so
            self._faults.count("doubtful_times", f"{record.stream} doubts its own clock, and is left out.")
            return
        start = record.mark.time
        if piece := self._scaler.piece(position, record.values, record.unit, record.rate, start, start):
            self._serial += 1
            self._marks[self._serial] = record.mark
            if len(self._marks) > MOST_PIECES:
                self._marks.popitem(last=False)
            aligner.add(replace(piece, clock=record.station, serial=self._serial, arrived=time.monotonic()))

    def _readings(self, aligner: Aligner) -> Iterator[Reading]:
        channels = self._sensors.channels
        for aligned in aligner.take(time.monotonic()):
            self._scaler.end_trial()
            needed = [piece for piece in aligner.oldest_needed() if piece.serial in self._marks]
            needed.sort(key=lambda piece: -piece.serial)
            bookmark = Bookmark(
                sample_rate=self._sensors.sample_rate,
                following=aligned.following,
                stations=self._latest | {piece.clock: self._marks[piece.serial] for piece in needed},
                streams={channels[p.channel].source_name: self._marks[p.serial].number for p in needed},
            )
            utc = max(aligned.time, 0)
            yield Reading(aligned.block, utc, bookmark.model_dump_json(), dict(self._faults.counts))


def _stream_of(channel: Channel, station: str | None) -> str:
    """In full, as NET.STA.LOC.CHA."""
    name = channel.source_name.upper()
    if station and name.count(".") < 2:
        name = f"{station.upper().replace('_', '.')}.{'' if '.' in name else '.'}{name}"
    if not _STREAM.fullmatch(name):
        raise InputError(
            f"channel {channel.name!r}: {name!r} is no SeedLink stream. In the structure file, give it a "
            '`source` such as "XX.BRG.00.HNE", or "00.HNE" with --station XX.BRG.'
        )
    return name.replace(".--.", "..")
