"""A recorder that publishes packets over ZeroMQ. Its count of samples is the clock; `utc` only dates them."""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import zmq
from numpy.typing import NDArray

from stiffwatch_ingest.block import TimedBlock
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.sources.aligner import TAKE_SECONDS, Aligner
from stiffwatch_ingest.sources.channel_buffer import SAME_RATE, SMALLEST_STEP
from stiffwatch_ingest.sources.daq_packet import DaqHeader, decode_packet
from stiffwatch_ingest.sources.faults import FaultCounter
from stiffwatch_ingest.sources.live_readings import LiveReadings
from stiffwatch_ingest.sources.scaling import Scaler
from stiffwatch_ingest.text import printable
from stiffwatch_ingest.transport.security import require_endpoint
from stiffwatch_ingest.transport.wire import MOST_PART_BYTES, MalformedMessage
from stiffwatch_ingest.units import RAW_UNITS, TEMPERATURE_UNITS

TIMEOUT = 5.0  # s without a packet, after which the connection is made anew
RATE_SECONDS = 60.0  # over which the stated rate is compared with the dates


class RecorderClock:
    """Dates a run's count of samples by its packets' `utc`, and watches how the two move apart."""

    def __init__(self, header: DaqHeader, faults: FaultCounter) -> None:
        self._faults = faults
        self._newest = self._since = header.first / header.sample_rate
        self.offset = self._earlier = self._least = header.utc - self._newest
        self._drift = 0.0  # samples

    def observe(self, header: DaqHeader) -> None:
        counted = header.first / header.sample_rate
        if self._newest - RATE_SECONDS < counted <= self._newest:
            return
        offset = header.utc - counted
        if abs(offset - self.offset) > SMALLEST_STEP:
            self._faults.count("clock_steps", f"the recorder's dates step by {offset - self.offset:+.1f} s.")
            self._since, self._earlier, self._least = counted, offset, offset
        # A busy recorder dates a packet late, never early, so the least offset is the truest.
        self._newest, self.offset, self._least = counted, offset, min(self._least, offset)
        if counted - self._since >= RATE_SECONDS:
            moved = self._least - self._earlier
            self._drift += moved * header.sample_rate
            if abs(moved) > SAME_RATE * (counted - self._since):
                true = header.sample_rate / (1 + moved / (counted - self._since))
                warning = f"the packets state {header.sample_rate:g} Hz, but their dates give {true:.4g} Hz."
                self._faults.count("wrong_rate", f"{warning} A wrong rate reads as a change of stiffness.")
            elif abs(self._drift) >= 1:
                self._faults.counts["drift"] += int(abs(self._drift))
            self._drift = math.fmod(self._drift, 1)
            self._since, self._earlier, self._least = counted, self._least, math.inf


class DaqSource:
    """The live source that gives a recorder's packets as blocks."""

    def __init__(self, sensors: Sensors, endpoint: str, wait: float, stop: threading.Event) -> None:
        require_endpoint(endpoint, "--recorder")
        self._sensors, self._endpoint, self._wait, self._stop = sensors, endpoint, wait, stop
        self._positions = {c.source_name.casefold(): n for n, c in enumerate(sensors.channels)}
        self._thermometers = {t.source_name.casefold(): n for n, t in enumerate(sensors.thermometers)}
        if len(self._positions | self._thermometers) < len(sensors.channels) + len(sensors.thermometers):
            raise InputError("two channels of the structure file have one `source`. Give each its own.")
        self._faults = FaultCounter()
        self._scaler = Scaler(sensors, self._faults, endpoint)
        self._aligner = Aligner(sensors, wait, self._faults)
        self._readings = LiveReadings(sensors.thermometers, self._faults, endpoint)
        self._run: tuple[str, RecorderClock] | None = None

    def __call__(self, _: str | None) -> Iterator[TimedBlock]:
        """A publisher keeps nothing, so there is no bookmark."""
        with zmq.Context() as context:
            while not self._stop.is_set():
                with context.socket(zmq.SUB) as socket:
                    self._subscribe(socket)
                    yield from self._listen(socket)
        yield from self._blocks(math.inf)

    def _subscribe(self, socket: "zmq.Socket[bytes]") -> None:
        socket.linger, socket.maxmsgsize, socket.ipv6 = 0, MOST_PART_BYTES, "[" in self._endpoint
        socket.subscribe(b"")
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"--recorder {self._endpoint}: {error.strerror}. Use the form tcp://127.0.0.1:5556."
            ) from error

    def _listen(self, socket: "zmq.Socket[bytes]") -> Iterator[TimedBlock]:
        """Until the recorder is quiet: ZeroMQ notices no dead link, and gives up after too large a packet."""
        last_arrival = taken = time.monotonic()
        while not self._stop.is_set():
            if socket.poll(round(TAKE_SECONDS * 1000)):
                yield from self._accept(socket.recv_multipart())
                last_arrival = time.monotonic()
            elif time.monotonic() - last_arrival > TIMEOUT:
                self._faults.count("disconnections", f"no packets from {self._endpoint}. Is it publishing?")
                return
            if time.monotonic() - taken >= TAKE_SECONDS:
                yield from self._blocks(taken := time.monotonic())

    def _accept(self, parts: list[bytes]) -> Iterator[TimedBlock]:
        try:
            header, samples = decode_packet(parts)
        except MalformedMessage as error:
            self._faults.count("malformed", f"{self._endpoint}: a packet is left out: {error}.")
            return
        positions = [self._positions.get(name.casefold()) for name in header.channels]
        has_motion = any(position is not None for position in positions)
        if has_motion and header.unit in TEMPERATURE_UNITS:
            self._faults.count("unusable", f"a packet has motion in {header.unit}. Correct its `unit`.")
            return
        # A thermometer's own packets have their own count and rate, which the run's clock must not see.
        if self._take_temperatures(header, samples, has_motion) and not has_motion:
            return
        if not has_motion:
            names = printable(", ".join(header.channels))[:200]
            self._faults.count("unusable", f"a packet has only {names}. Give the channels their `source`.")
            return
        if self._run is None or self._run[0] != header.run:
            yield from self._blocks(math.inf)
            self._aligner = Aligner(self._sensors, self._wait, self._faults)
            self._run = header.run, RecorderClock(header, self._faults)
        self._run[1].observe(header)
        rate, now = header.sample_rate, time.monotonic()
        for position, raw in zip(positions, samples.T, strict=True):
            if position is not None and (
                trace := self._scaler.trace(position, raw, header.unit, rate, header.first / rate, header.utc)
            ):
                self._aligner.add(replace(trace, arrived=now))

    def _take_temperatures(self, header: DaqHeader, samples: NDArray[Any], has_motion: bool) -> bool:
        """Whether the packet has any. A unit of motion is not meant for them."""
        unit = None if has_motion and header.unit not in RAW_UNITS else header.unit
        positions = [self._thermometers.get(name.casefold()) for name in header.channels]
        for position, raw in zip(positions, samples.T, strict=True):
            if position is not None:
                self._readings.add(position, raw, unit, header.sample_rate, header.utc)
        return any(position is not None for position in positions)

    def _blocks(self, now: float) -> Iterator[TimedBlock]:
        if self._run:
            for block in self._aligner.take(now):
                self._scaler.tolerate_errors()
                utc = min(max(block.utc + self._run[1].offset, 0), 9e9)
                yield replace(
                    block, utc=utc, faults=dict(self._faults.counts), readings=self._readings.take()
                )
