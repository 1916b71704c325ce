"""Sending blocks to the service, again and again until it has stored them."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import zmq

from stiffwatch_ingest import wire
from stiffwatch_ingest.block import Block
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.errors import InputError

log = logging.getLogger(__name__)

WINDOW = 200  # blocks that may await acknowledgement; below ZeroMQ's limit of 1000, so none is dropped
PATIENCE = 2.0  # s without progress, after which the connection is made anew


@dataclass(frozen=True)
class _Pending:
    first: int
    utc: float
    block: Block
    ends_stream: bool


class Sender:
    """One stream of one structure's samples."""

    def __init__(self, endpoint: str, sensors: Sensors, simulated: bool = False) -> None:
        self._endpoint, self._sensors, self._simulated = endpoint, sensors, simulated
        self._stream = uuid.uuid4().hex
        self._pending: deque[_Pending] = deque()
        self._position = 0
        self._start_utc = time.time()
        self._progress_at = time.monotonic()
        self._complaint: str | None = None
        self._probing = False
        self.acknowledged = self.skipped = 0

    def send(self, blocks: Iterable[Block], on_progress: Callable[[int], None] = lambda count: None) -> None:
        """Return once the service has stored the last sample, however long that takes."""
        with zmq.Context() as self._context:
            self._connect()
            try:
                for block in blocks:
                    self._queue(block, ends_stream=False)
                    self._wait_until(WINDOW - 1)
                    on_progress(self.acknowledged)
                self._queue(Block(np.empty((0, len(self._sensors.channels)))), ends_stream=True)
                self._wait_until(0)
                on_progress(self.acknowledged)
            finally:
                self._socket.close()

    def _connect(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.maxmsgsize = wire.MOST_FRAME_BYTES
        try:
            self._socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self._socket.close()
            raise InputError(
                f"--connect {self._endpoint}: {error.strerror}. Use the form {wire.DEFAULT_ENDPOINT}."
            ) from error

    def _queue(self, block: Block, ends_stream: bool) -> None:
        if not self._pending:
            self._progress_at = time.monotonic()
        utc = self._start_utc + self._position / self._sensors.sample_rate
        self._pending.append(_Pending(self._position, utc, block, ends_stream))
        self._position += len(block)
        if not self._probing:
            self._transmit(self._pending[-1])

    def _transmit(self, pending: _Pending) -> None:
        header = wire.Header(
            structure=self._sensors.name,
            channels=list(self._sensors.channel_names),
            sample_rate=self._sensors.sample_rate,
            stream=self._stream,
            first=pending.first,
            oldest=self._pending[0].first,
            utc=pending.utc,
            starts_run=pending.block.starts_run,
            ends_stream=pending.ends_stream,
            simulated=self._simulated,
        )
        self._socket.send_multipart(wire.encode_samples(header, pending.block.samples))

    def _wait_until(self, most_pending: int) -> None:
        while True:
            while self._socket.poll(100 if len(self._pending) > most_pending else 0):
                self._take(self._socket.recv())
            if self._pending and time.monotonic() - self._progress_at > PATIENCE:
                self._complain(self._complaint or f"no answer from {self._endpoint}")
                self._socket.close()
                self._connect()
                # One block finds out whether the service is there. The rest follow its answer.
                self._transmit(self._pending[0])
                self._probing = True
                self._progress_at = time.monotonic()
            if len(self._pending) <= most_pending:
                return

    def _take(self, frame: bytes) -> None:
        try:
            reply = wire.decode_reply(frame)
        except wire.MalformedMessage as error:
            self._complain(f"{self._endpoint} does not answer as stiffwatch does ({error})")
            return
        if isinstance(reply, wire.Refusal):
            if not reply.retry:
                raise InputError(f"the service at {self._endpoint} refuses the samples: {reply.reason}")
            self._complain(reply.reason)
        elif reply.stream == self._stream:
            self.skipped = max(self.skipped, reply.skipped)
            self.acknowledged = max(self.acknowledged, reply.next)
            while self._pending and self._pending[0].first + len(self._pending[0].block) <= reply.next:
                self._pending.popleft()
                self._progress_at = time.monotonic()
                if self._complaint:
                    log.warning("The service is taking samples again.")
                    self._complaint = None
            if self._probing:
                self._probing = False
                for pending in self._pending:
                    self._transmit(pending)

    def _complain(self, reason: str) -> None:
        if reason != self._complaint:
            log.warning("Waiting for the service: %s. Nothing is lost.", reason.rstrip("."))
            self._complaint = reason
