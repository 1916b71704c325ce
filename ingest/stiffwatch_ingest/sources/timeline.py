"""Rows at the structure's rate, from channels that arrive separately and agree on the time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stiffwatch_ingest.block import Block
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.resampling import ON_SAMPLE
from stiffwatch_ingest.sources.channel_buffer import Piece, Track
from stiffwatch_ingest.sources.faults import Faults

BLOCK_SECONDS, BLOCK_VALUES = 0.1, 16_384
BLOCKS_AT_ONCE = 50
HISTORY = 30.0  # s that are kept after they were sent, to tell a repeat from a clock that stepped back
LONGEST_HOLE = 1.0  # s with no channel at all that are sent as missing samples; more begins a new run
LONGEST_RECORD = 30.0  # s for which a channel with long records may be awaited
MOST_VALUES, MOST_PIECES = 8_000_000, 200_000  # held, beyond which no channel is awaited


@dataclass(frozen=True)
class Position:
    """Row n of a timeline is at `origin` + n / rate."""

    origin: float
    row: int


@dataclass(frozen=True)
class Aligned:
    block: Block
    time: float  # of its first row
    following: Position


class Timeline:
    def __init__(self, sensors: Sensors, wait: float, faults: Faults, resume: Position | None = None) -> None:
        self._rate, self._wait, self._faults = sensors.sample_rate, wait, faults
        self.tracks = [Track(name, self._rate, faults) for name in sensors.channel_names]
        self._origin, self._row = (resume.origin, resume.row) if resume else (math.nan, 0)
        self._has_begun, self._starts_run = resume is not None, resume is None
        self._resumed_at = self.cursor
        self._block_rows = max(1, min(round(BLOCK_SECONDS * self._rate), BLOCK_VALUES // len(self.tracks)))
        self._last_arrival = -math.inf

    @property
    def cursor(self) -> float:
        """The time of the next row."""
        return self._origin + self._row / self._rate if self._has_begun else -math.inf

    def add(self, piece: Piece) -> None:
        if piece.arrived - self._last_arrival > self._wait:  # after a pause of all, none is to blame
            for track in self.tracks:
                track.heard = track.heard if track.is_silent else piece.arrived
        self._last_arrival, track = piece.arrived, self.tracks[piece.channel]
        if piece.end > self.cursor - HISTORY and not track.add(piece):
            return
        if (
            self._resumed_at < piece.start < self.cursor - 1 / self._rate
            or piece.end <= self.cursor - HISTORY
        ):
            self._faults.count("late", f"samples of {track.name} came after their time, and are left out.")
        if piece.end > self.cursor - self._wait:
            track.heard, track.is_silent = piece.arrived, False

    def take(self, now: float) -> Iterator[Aligned]:
        """The rows that are complete, or have waited long enough. With an infinite `now`, all."""
        held = [track for track in self.tracks if track.pieces]
        if not held:
            return
        is_full = sum(t.held for t in held) > MOST_VALUES or sum(len(t.pieces) for t in held) > MOST_PIECES
        if not self._has_begun:
            self._origin = min(track.pieces[0].start for track in held)
        for track in held:
            track.settle(math.inf if is_full else now - self._wait / 2)
        lead = max(track.reach for track in held)
        ends = [
            track.known_until(self._origin) for track in self.tracks if self._is_awaited(track, lead, now)
        ]
        if is_full or not ends or now == math.inf:
            ends = [max(track.reach - 1 / track.pieces[-1].rate for track in held)]
        if min(ends) >= max(self._origin, self.cursor - 1 / self._rate):
            yield from self._rows(math.floor((min(ends) - self._origin) * self._rate + ON_SAMPLE) + 1)
        for track in held:
            track.forget(self.cursor - (LONGEST_HOLE if is_full else HISTORY))

    def _is_awaited(self, track: Track, lead: float, now: float) -> bool:
        """Silence is judged on two clocks, so that neither a stalled link nor a backlog looks like it."""
        patience = max(self._wait, min(track.longest + 1, LONGEST_RECORD))
        behind = lead - max(track.reach, self._origin, self._resumed_at)
        if not track.is_silent and behind > patience and patience < now - track.heard < math.inf:
            track.is_silent = True
            self._faults.count("silences", f"{track.name} is silent. The other channels go on without it.")
        return not track.is_silent

    def _rows(self, end: int) -> Iterator[Aligned]:
        while self._row < end:
            self._has_begun = True
            resumes = min((p.start for track in self.tracks for p in track.after(self.cursor)[:1]), default=0)
            if resumes > self.cursor + LONGEST_HOLE:
                self._row, self._starts_run = (
                    math.ceil((resumes - self._origin) * self._rate - ON_SAMPLE),
                    True,
                )
                continue
            rows = np.arange(self._row, min(end, self._row + BLOCKS_AT_ONCE * self._block_rows))
            samples = np.column_stack([t.values_at(self._origin, rows / self._rate) for t in self.tracks])
            # End where a hole begins, so that the next turn can measure it.
            is_empty = np.asarray(np.isnan(samples).all(axis=1))
            holes = np.flatnonzero(is_empty[1:] & ~is_empty[:-1])
            samples = samples[: holes[0] + 1] if len(holes) else samples
            for first in range(0, len(samples), self._block_rows):
                block, time = Block(samples[first : first + self._block_rows], self._starts_run), self.cursor
                self._row, self._starts_run = self._row + len(block), False
                yield Aligned(block, time, Position(self._origin, self._row))
