"""A connection to a SeedLink server that is made again and again, and goes on where it broke off."""

import queue
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from numpy.typing import NDArray
from pymseed import MS3Record, PymseedError, sourceid2nslc
from seedlink_client import SeedLink, SeedLinkError, SeedLinkPacket, SeedLinkTimeout, mseed, protocol

from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.formats.miniseed import has_samples, holds_counts, unpacks_whole
from stiffwatch_ingest.sources.channel_buffer import RecordId
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.text import printable

ANSWER_SECONDS = 3.0  # for a connection, or the answer to a command
IDLE_SECONDS = 8.0  # without a record, after which the connection is made anew
SLOW_IDLE_SECONDS = 600.0  # the same for slow streams, of which it is no fault
RETRY_SECONDS = 0.5
QUEUED_RECORDS = 256
WINDOW_MARGIN = 25.0  # s before the newest record that a request by time begins, for the other channels
V3_RECORD_BYTES = 512
TIME_IS_QUESTIONABLE = 0x02  # among a record's flags


@dataclass(frozen=True)
class SeedLinkRecord:
    """One decoded miniSEED record from the server."""

    station: str  # NET_STA
    stream: str  # NET.STA.LOC.CHA
    id: RecordId
    rate: float
    values: NDArray[Any]
    unit: str | None
    is_doubtful: bool  # the digitizer does not trust its own clock


class _Client(SeedLink):
    def _recv_frame_v3(self) -> protocol._RawFrame:
        """The library hangs up on a damaged record, which the server would then send again, for ever."""
        header = protocol.parse_header_v3(self._take(protocol.HEADSIZE_V3))
        try:
            found = mseed.detect_record_length(self._peek(128))
        except SeedLinkError:
            found = None
        length = found[0] if found and found[0] in (128, 256, 1024, 2048, 4096) else V3_RECORD_BYTES
        kind = protocol.FORMAT_XML if header.is_info else protocol.FORMAT_MSEED2
        return protocol._RawFrame("", header.seqnum, kind, "D", self._take(length), False)


class Connection:
    """Gets the records of some streams from a SeedLink server, across disconnections."""

    def __init__(
        self, server: str, selectors: Mapping[str, list[str]], faults: FaultCounter, is_slow: bool = False
    ) -> None:
        """`selectors` has the streams that are wanted of each station."""
        self._server, self._selectors, self._faults = server, selectors, faults
        self._is_slow = is_slow
        if not re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w-]{1,63}(\.[\w-]{1,63})*)(:\d+)?", server, re.ASCII):
            raise InputError(f"--server {server}: this is no address. Use the form 127.0.0.1:18000.")
        try:
            self._client()
        except ValueError as error:
            raise InputError(f"--server {server}: {error}. Use the form 127.0.0.1:18000.") from error

    def in_background(
        self, record_ids: Mapping[str, RecordId], stop: threading.Event
    ) -> "queue.Queue[SeedLinkRecord | Exception]":
        """A queue that a thread fills with `records`, and with the error that ends them."""
        records: queue.Queue[SeedLinkRecord | Exception] = queue.Queue(QUEUED_RECORDS)
        unread = self.records(dict(record_ids), stop)

        def receive() -> None:
            try:
                for record in unread:
                    records.put(record)
            except Exception as error:
                records.put(error)

        threading.Thread(target=receive, daemon=True).start()
        return records

    def records(self, record_ids: Mapping[str, RecordId], stop: threading.Event) -> Iterator[SeedLinkRecord]:
        """From each station's record on. By time, if the server has lost or reused the number."""
        latest, by_time = dict(record_ids), False
        while not stop.is_set():
            unconfirmed, has_received = {} if by_time else dict(latest), False
            try:
                with closing(self._client()) as client:
                    self._ask(client, latest, by_time)
                    for record in filter(None, map(self._decode, client.collect(reconnect=False))):
                        expected = unconfirmed.pop(record.station, record.id)
                        if record.id != expected and record.id.time > expected.time:
                            by_time = True
                            break
                        has_received, by_time, latest[record.station] = True, False, record.id
                        yield record
            except (SeedLinkError, OSError, ValueError) as error:
                reason = printable(str(error))[:200]
                if not (self._is_slow and isinstance(error, SeedLinkTimeout)):
                    self._faults.count("disconnections", f"{self._server}: {reason}. Trying again.")
                if isinstance(error, SeedLinkTimeout) and not has_received:
                    by_time = not by_time
            stop.wait(RETRY_SECONDS)

    def _client(self) -> SeedLink:
        client: SeedLink = _Client.from_server_string(
            self._server,
            ANSWER_SECONDS,
            idle_timeout=SLOW_IDLE_SECONDS if self._is_slow else IDLE_SECONDS,
            clientname="stiffwatch",
        )
        return client

    def _ask(self, client: SeedLink, record_ids: Mapping[str, RecordId], by_time: bool) -> None:
        for station, selectors in self._selectors.items():
            if record_id := record_ids.get(
                station
            ):  # the library asks for the record after the number it is given
                date = f"{datetime.fromtimestamp(record_id.time, UTC):%Y-%m-%dT%H:%M:%SZ}"
                client.add_stream(station, selectors, record_id.number - 1, timestamp=date)
            else:
                client.add_stream(station, selectors)
        if by_time and record_ids:
            start = max(record_id.time for record_id in record_ids.values()) - WINDOW_MARGIN
            client.set_timewindow(datetime.fromtimestamp(start, UTC))
        client.connect()

    def _decode(self, packet: SeedLinkPacket) -> SeedLinkRecord | None:
        if packet.payload_format not in "23" or packet.seqnum is None:
            return None
        try:
            return decode_record(packet.payload, packet.seqnum)
        except ValueError:
            self._faults.count("malformed", f"{self._server}: a damaged record is left out.")
            return None


def selectors_for(streams: Iterable[str]) -> dict[str, list[str]]:
    """From names of the form NET.STA.LOC.CHA."""
    selectors: dict[str, list[str]] = {}
    for stream in streams:
        network, station, location, code = stream.split(".")
        selectors.setdefault(f"{network}_{station}", []).append(location + code)
    return selectors


def decode_record(payload: bytes, number: int) -> SeedLinkRecord | None:
    """None if it holds no samples, as a log does. Raises ValueError if it is damaged."""
    try:
        record = MS3Record.parse(payload)
        if record.samplecnt == 0 or record.samprate == 0:
            return None
        if not (has_samples(record) and unpacks_whole(record) and 0 <= record.starttime < 9e18):
            raise ValueError("the samples or their time are damaged")
        network, station, location, code = sourceid2nslc(record.sourceid)
        return SeedLinkRecord(
            f"{network}_{station}",
            f"{network}.{station}.{location.strip('-')}.{code}",
            RecordId(number, record.starttime / 1e9),
            record.samprate,
            record.np_datasamples.copy(),
            "counts" if holds_counts(record) else None,
            bool(record.flags & TIME_IS_QUESTIONABLE),
        )
    except (PymseedError, BufferError) as error:
        raise ValueError(str(error)) from error
