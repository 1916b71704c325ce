"""Digitizers that speak SeedLink. The bookmark says which row is next, and which records it needs."""

import logging
import queue
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, ValidationError

from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.channels import Sensor, Sensors
from stiffwatch_ingest.conversion import conversion_for
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.sources.aligner import TAKE_SECONDS, Aligner
from stiffwatch_ingest.sources.channel_buffer import RecordId
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.sources.scaling import Scaler
from stiffwatch_ingest.sources.seedlink_connection import Connection, SeedLinkRecord, selectors_for
from stiffwatch_ingest.sources.seedlink_thermometers import SeedLinkThermometers, ThermometerBookmark
from stiffwatch_ingest.sources.timeline import GridRow

log = logging.getLogger(__name__)

_STREAM = re.compile(r"([A-Z0-9]{1,8})\.([A-Z0-9]{1,8})\.([A-Z0-9]{2}|--|)\.([A-Z0-9]{3})")


class Bookmark(BaseModel):
    """Where to resume. Spools store it as JSON, so its keys must stay."""

    version: Literal[1] = 1
    sample_rate: float
    following: GridRow
    stations: dict[str, RecordId]  # the record of each from which to ask again
    streams: dict[str, int]  # the number of each one's first record that is still needed
    thermometers: ThermometerBookmark = ThermometerBookmark()


class SeedLinkSource:
    """The live source that gives a SeedLink server's streams as blocks."""

    def __init__(
        self, sensors: Sensors, server: str, station: str | None, wait: float, stop: threading.Event
    ) -> None:
        """`station` is NET.STA, for the channels whose `source` names none."""
        channels = [c.model_copy(update={"source": _stream_of(c, station)}) for c in sensors.channels]
        self._sensors, self._wait, self._stop = sensors.model_copy(update={"channels": channels}), wait, stop
        self._positions = {channel.source_name: n for n, channel in enumerate(channels)}
        thermometers = [t.model_copy(update={"source": _stream_of(t, station)}) for t in sensors.thermometers]
        if len({sensor.source for sensor in (*channels, *thermometers)}) < len(channels) + len(thermometers):
            raise InputError(
                "two channels of the structure file name one stream. Give each its own `source`."
            )
        self._selectors = selectors_for(self._positions)
        for channel in channels:
            if channel.stationxml:  # so that a fault in it shows before any record comes
                conversion_for(channel)
        self._faults = FaultCounter()
        self._connection = Connection(server, self._selectors, self._faults)
        self._scaler = Scaler(self._sensors, self._faults, server)
        self._thermometers = SeedLinkThermometers(thermometers, server, self._faults)
        self._serial = 0
        self._latest: dict[str, RecordId] = {}
        self._not_needed: dict[str, range] = {}  # by stream, the numbers that come again but are not needed
        self._unconfirmed: dict[str, RecordId] = {}

    def __call__(self, bookmark: str | None) -> Iterator[TimedBlock]:
        """Rows that are not complete at the end are left for the next start, which asks for them again."""
        resumed = self._resume(bookmark)
        aligner = Aligner(self._sensors, self._wait, self._faults, resumed)
        records = self._connection.in_background(self._latest, self._stop)
        self._thermometers.start(self._stop)
        taken = time.monotonic()
        while not self._stop.is_set():
            with suppress(queue.Empty):
                record = records.get(timeout=TAKE_SECONDS)
                if isinstance(record, Exception):
                    raise record
                self._accept(record, aligner)
            if time.monotonic() - taken >= TAKE_SECONDS:
                yield from self._blocks(aligner)
                taken = time.monotonic()

    def _resume(self, text: str | None) -> GridRow | None:
        if text is None:
            return None
        try:
            bookmark = Bookmark.model_validate_json(text)
        except ValidationError:
            log.warning("Warning: the spool's bookmark is from another release. Going on from the present.")
            return None
        self._latest = {
            name: record_id for name, record_id in bookmark.stations.items() if name in self._selectors
        }
        self._unconfirmed = dict(self._latest)
        self._thermometers.resume(bookmark.thermometers)
        for stream, number in bookmark.streams.items():
            if record_id := self._latest.get("_".join(stream.split(".")[:2])):
                self._not_needed[stream] = range(record_id.number, number)
        following = bookmark.following
        if bookmark.sample_rate != self._sensors.sample_rate:
            return GridRow(following.origin + following.row / bookmark.sample_rate, 0)
        return following

    def _accept(self, record: SeedLinkRecord, aligner: Aligner) -> None:
        position = self._positions.get(record.stream)
        if self._unconfirmed.pop(record.station, record.id) != record.id:
            self._not_needed.clear()  # the server numbers its records anew
        if record.id.number not in self._not_needed.get(record.stream, ()):
            self._not_needed.pop(record.stream, None)
        if position is None or record.stream in self._not_needed:  # which may be from before a clock's step
            return
        self._latest[record.station] = record.id
        if record.is_doubtful and len(self._selectors) > 1:  # one recorder's channels agree even so
            self._faults.count("doubtful_times", f"{record.stream} doubts its own clock, and is left out.")
            return
        start = record.id.time
        if trace := self._scaler.trace(position, record.values, record.unit, record.rate, start, start):
            self._serial += 1
            now = time.monotonic()
            aligner.add(
                replace(trace, clock=record.station, serial=self._serial, arrived=now, record=record.id)
            )

    def _blocks(self, aligner: Aligner) -> Iterator[TimedBlock]:
        channels = self._sensors.channels
        for block in aligner.take(time.monotonic()):
            self._scaler.tolerate_errors()
            needed = sorted(aligner.oldest_needed(), key=lambda trace: -trace.serial)
            readings = self._thermometers.take()
            bookmark = Bookmark(
                sample_rate=self._sensors.sample_rate,
                following=aligner.timeline.next_row,
                stations=self._latest | {t.clock: t.record for t in needed if t.record},
                streams={channels[t.channel].source_name: t.record.number for t in needed if t.record},
                thermometers=self._thermometers.bookmark,
            )
            utc, faults = max(block.utc, 0), dict(self._faults.counts)
            yield replace(
                block, utc=utc, bookmark=bookmark.model_dump_json(), faults=faults, readings=readings
            )


def _stream_of(channel: Sensor, station: str | None) -> str:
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
