"""Sending a spool to the service, again and again until it has stored every sample."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np
import zmq

from stiffwatch_ingest.block import Floats, TimedBlock
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.transport import wire
from stiffwatch_ingest.transport.security import SenderKeys, require_endpoint, stays_on_machine
from stiffwatch_ingest.transport.source_thread import SourceThread
from stiffwatch_ingest.transport.spool import Spool, SpoolFull

log = logging.getLogger(__name__)

WINDOW = 200  # blocks that may await acknowledgement; below ZeroMQ's limit of 1000, so none is dropped
PROBE_SECONDS = 1.0  # without progress, after which the service is asked where it stands
PATIENCE = 4.0  # s without an answer, after which the connection is made anew
STOPPING_SECONDS = 2.0  # for which a sender that was told to stop still waits for the service
BATCH = 16  # blocks in one write to the spool
EVERY_ADDRESS = ("tcp://0.0.0.0", "tcp://[::]")
LIVE_CAPACITY = 6000  # blocks that may wait in memory while the disk is full: ten minutes' worth


@dataclass(frozen=True)
class Destination:
    """Where the service listens, and the keys for it."""

    endpoint: str
    keys: SenderKeys | None = None

    def __post_init__(self) -> None:
        require_endpoint(self.endpoint, "--connect")
        if not self.keys and not stays_on_machine(self.endpoint):
            raise InputError(
                f"--connect {self.endpoint}: samples that leave this machine need keys. "
                "Make them with `stiffwatch keys`, and give this sender's folder as --keys."
            )


class Sender:
    """Writes blocks to the spool and sends them from there, so the service is never ahead of the spool.

    A `live` source never waits for the service, and its samples leave the spool once they are stored.
    Those of any other stay to the end, so that even a service with a new data folder gets them all.
    """

    def __init__(self, destination: Destination, spool: Spool, live: bool, simulated: bool = False) -> None:
        self._destination, self._spool, self._live, self._simulated = destination, spool, live, simulated
        self._unspooled: list[TimedBlock] = []
        self._faults: Mapping[str, int] = {}
        self._sent: int | None = None  # None until the service has said where it stands
        self._in_flight: deque[int] = deque()  # the end of each block
        self._probe: tuple[int, float] | None = None  # the position and time of one that awaits its answer
        self._probe_at = -math.inf
        self._warnings: dict[str, str] = {}
        self._end_sent = self._done = False
        self.acknowledged = 0

    def send(
        self,
        source: Iterable[TimedBlock],
        on_progress: Callable[[int], None] = lambda _: None,
        stop: threading.Event | None = None,
    ) -> None:
        """Return once the source has ended and the service has stored it all, however long that takes.

        If the source ends with `stop` set, its stream stays open, and the spool keeps what is not stored.
        """
        leave_at = math.inf
        with (
            zmq.Context() as self._context,
            closing(SourceThread(source, LIVE_CAPACITY if self._live else BATCH)) as thread,
        ):
            self._connect(self._destination.endpoint)
            try:
                while not self._done:
                    self._fill_spool(thread)
                    finished = thread.exhausted and not self._unspooled
                    if finished and thread.error:
                        raise thread.error
                    stopping = finished and stop is not None and stop.is_set()
                    if stopping:
                        leave_at = min(leave_at, time.monotonic() + STOPPING_SECONDS)
                        if self.acknowledged == self._spool.end or time.monotonic() > leave_at:
                            return
                    self._transmit(finished and not stopping)
                    self._await_replies(thread)
                    on_progress(self.acknowledged)
            finally:
                self._socket.close()

    def _fill_spool(self, thread: SourceThread) -> None:
        self._unspooled += thread.take(BATCH - len(self._unspooled))
        try:
            if self._live and self.acknowledged > self._spool.oldest:
                self._spool.trim(self.acknowledged)
            if self._unspooled:
                self._spool.append(self._unspooled)
                self._faults, self._unspooled = self._unspooled[-1].faults, []
                self._clear_warning("spool", "The spool is taking samples again.")
        except SpoolFull as error:
            if not self._live:
                raise InputError(f"{error} Make room, or raise --spool-limit, and run this again.") from error
            self._warn("spool", f"{error} New samples wait in memory, for about ten minutes. Make room.")

    def _transmit(self, finished: bool) -> None:
        spool, now = self._spool, time.monotonic()
        if self._probe and now - self._probe[1] > PATIENCE:
            hint = "" if self._destination.keys else " If it runs with --keys, so must this."
            self._warn("service", f"No answer from {self._endpoint}. Samples wait in the spool.{hint}")
            self._socket.close()
            self._connect(self._destination.endpoint)  # which knows where a structure has moved to
        if self._sent is not None and self._sent < spool.end and len(self._in_flight) < WINDOW:
            if not self._in_flight:
                self._probe_at = now + PROBE_SECONDS
            for header, samples in spool.read(self._sent, WINDOW - len(self._in_flight)):
                self._put(header, samples)
                self._sent = header.first + len(samples)
                self._in_flight.append(self._sent)
        ending = finished and self._sent == spool.end
        waiting = self._sent is None or bool(self._in_flight) or ending
        if not self._probe and waiting and (now >= self._probe_at or (ending and not self._end_sent)):
            names, first = list(spool.sensors.channel_names), self._sent or spool.oldest
            self._put(spool.header(first, 0, time.time(), names, False), np.empty((0, len(names))), ending)
            self._probe, self._end_sent = (first, now), ending

    def _put(self, header: wire.Header, samples: Floats, ends_stream: bool = False) -> None:
        state = {"ends_stream": ends_stream, "simulated": self._simulated, "faults": dict(self._faults)}
        with suppress(zmq.Again):  # the next probe finds the gap
            self._socket.send_multipart(
                wire.encode_samples(header.model_copy(update=state), samples), zmq.DONTWAIT
            )

    def _await_replies(self, thread: SourceThread) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(thread.fileno(), zmq.POLLIN)
        poller.poll(0 if thread.waiting and not self._unspooled else 100)
        while self._socket.poll(0):
            try:
                self._take(wire.decode_reply(self._socket.recv()))
            except wire.MalformedMessage as error:
                self._warn("service", f"{self._endpoint} does not answer as stiffwatch does ({error}).")

    def _take(self, reply: wire.Reply) -> None:
        if isinstance(reply, wire.Acknowledgement):
            if reply.stream == self._spool.stream:
                self._take_acknowledgement(reply)
        elif isinstance(reply, wire.Redirection):
            if self._destination.keys or stays_on_machine(reply.endpoint):
                self._socket.close()
                host, _, port = reply.endpoint.rpartition(":")
                if host in EVERY_ADDRESS:  # so it is on the machine that we know
                    host = self._destination.endpoint.rpartition(":")[0]
                self._connect(f"{host}:{port}")
        elif reply.retry or self._live:
            self._warn("service", f"The service refuses the samples: {reply.reason} They wait in the spool.")
            if self._endpoint != self._destination.endpoint:  # the structure may have moved
                self._socket.close()
                self._connect(self._destination.endpoint)
            self._start_over(time.monotonic() + PROBE_SECONDS)
        else:
            raise InputError(f"the service at {self._endpoint} refuses the samples: {reply.reason}")

    def _take_acknowledgement(self, reply: wire.Acknowledgement) -> None:
        now = time.monotonic()
        if reply.next > self._spool.end:
            log.warning("The service is ahead of the spool, as if that were a copy. A new stream begins.")
            self._spool.rename_stream()
            self._start_over(now)
            return
        self._clear_warning("service", "The service is taking samples again.")
        if reply.skipped:
            self._warn("lost", f"The service lacks {reply.skipped} samples. Has its data folder changed?")
        self.acknowledged = reply.next
        self._done = reply.ended and self._end_sent and reply.next == self._spool.end
        while self._in_flight and self._in_flight[0] <= reply.next:
            self._in_flight.popleft()
            self._probe_at = now + PROBE_SECONDS
        if self._probe and reply.taken is not None:
            if self._sent is None or reply.taken < self._probe[0]:
                self._sent, self._end_sent = min(max(reply.taken, self._spool.oldest), self._spool.end), False
                self._in_flight = deque(
                    [self._sent] if self._sent > max(reply.next, self._spool.oldest) else []
                )
            self._probe, self._probe_at = None, now + PROBE_SECONDS

    def _connect(self, endpoint: str) -> None:
        self._endpoint, self._socket = endpoint, self._context.socket(zmq.DEALER)
        self._socket.linger, self._socket.maxmsgsize = 0, wire.MOST_PART_BYTES
        self._socket.ipv6 = "[" in endpoint
        if self._destination.keys:
            self._destination.keys.apply(self._socket)
        self._start_over(-math.inf)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self._socket.close()
            raise InputError(
                f"--connect {endpoint}: {error.strerror}. Use the form {wire.DEFAULT_ENDPOINT}."
            ) from error

    def _start_over(self, probe_at: float) -> None:
        self._sent, self._probe, self._probe_at = None, None, probe_at
        self._in_flight.clear()

    def _warn(self, about: str, message: str) -> None:
        if self._warnings.get(about) != message:
            log.warning("%s", message)
            self._warnings[about] = message

    def _clear_warning(self, about: str, message: str) -> None:
        if self._warnings.pop(about, None):
            log.warning("%s", message)
