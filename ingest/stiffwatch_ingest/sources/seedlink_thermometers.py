"""Thermometers on a SeedLink server.

They have a connection of their own. A slow record begins long before it is sent, so among the records of
motion it would mislead a reconnection, and a station that is refused would take the others with it.
"""

import queue
import threading
from collections.abc import Sequence

from pydantic import BaseModel

from stiffwatch_ingest.block import Reading
from stiffwatch_ingest.channels import Thermometer
from stiffwatch_ingest.sources.channel_buffer import RecordId
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.sources.live_readings import LiveReadings
from stiffwatch_ingest.sources.seedlink_connection import Connection, selectors_for


class ThermometerBookmark(BaseModel):
    """Where the thermometers resume. Spools store it as JSON, so its keys must stay."""

    stations: dict[str, RecordId] = {}  # the record of each from which to ask again
    minutes: dict[str, float] = {}  # by thermometer, the last minute since 1970 that was sent


class SeedLinkThermometers:
    """Gives the readings that have come, without ever waiting."""

    def __init__(self, thermometers: Sequence[Thermometer], server: str, faults: FaultCounter) -> None:
        """Each one's `source` is its stream in full."""
        self._positions = {thermometer.source_name: n for n, thermometer in enumerate(thermometers)}
        self._connection = Connection(server, selectors_for(self._positions), faults, is_slow=True)
        self._readings = LiveReadings(thermometers, faults, server)
        self._latest: dict[str, RecordId] = {}
        self.bookmark = ThermometerBookmark()  # of what has been taken

    def resume(self, bookmark: ThermometerBookmark) -> None:
        stations = selectors_for(self._positions)
        self._latest = {name: record for name, record in bookmark.stations.items() if name in stations}
        self._readings.resume(bookmark.minutes)
        self.bookmark = bookmark

    def start(self, stop: threading.Event) -> None:
        self._records = (
            self._connection.in_background(self._latest, stop) if self._positions else queue.Queue()
        )

    def take(self) -> list[Reading]:
        # Records are left in their queue until the last ones' readings are gone, so the bookmark keeps up.
        for _ in range(0 if self._readings.waiting else self._records.qsize()):
            if isinstance(record := self._records.get(), Exception):
                raise record
            self._latest[record.station] = record.id
            if (position := self._positions.get(record.stream)) is not None:
                self._readings.add(position, record.values, record.unit, record.rate, record.id.time)
        readings = self._readings.take()
        if readings and not self._readings.waiting:
            self.bookmark = ThermometerBookmark(stations=self._latest, minutes=self._readings.last_minutes)
        return readings
