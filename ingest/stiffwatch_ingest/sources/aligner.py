"""Keeping channels on one timeline, and beginning a new one when their clock steps back."""

import math
from collections.abc import Iterator

from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.sources.channel_buffer import SMALLEST_STEP, Piece
from stiffwatch_ingest.sources.faults import Faults
from stiffwatch_ingest.sources.timeline import HISTORY, MOST_PIECES, Aligned, Position, Timeline

TAKE_SECONDS = 0.05  # how often a source asks for rows
PAST_SECONDS = 20.0  # of nothing but old samples at a live pace, after which their clock is believed
CONTEXT = 5.0  # s before the next row that a resumed aligner wants again, to interpolate and to see a step


class Aligner:
    """Samples from the two sides of a clock's step never share a row."""

    def __init__(self, sensors: Sensors, wait: float, faults: Faults, resume: Position | None = None) -> None:
        self._sensors, self._wait, self._faults = sensors, wait, faults
        self._timeline = Timeline(sensors, wait, faults, resume)
        self._stepped: dict[int, list[Piece]] = {}  # by channel, until the others follow
        self._astray: dict[int, float] = {}  # the end of each channel whose clock stepped alone
        self._past: Piece | None = None  # the first of an unbroken series of very old pieces
        self._has_gone_back = False

    def add(self, piece: Piece) -> None:
        channel, track = piece.channel, self._timeline.tracks[piece.channel]
        self._forgive(piece)
        if channel in self._astray:
            self._astray[channel], track.heard, track.is_silent = piece.end, piece.arrived, True
            self._faults.count(
                "doubtful_times",
                f"the clock of {piece.clock} stepped back and the others did not, so its channels are left "
                "out. Check the clocks, then start ingest again.",
            )
        elif channel in self._stepped or track.has_stepped_back(piece):
            self._stepped.setdefault(channel, []).append(piece)
        else:
            self._watch_the_past(piece)
            self._timeline.add(piece)

    def take(self, now: float) -> Iterator[Aligned]:
        """`now` is on the clock of `Piece.arrived`. If it is infinite, nothing more is awaited."""
        if self._has_gone_back or (self._stepped and self._judge_step(now)):
            self._faults.count("clock_steps", "the recorder's clock stepped back. A new run begins.")
            yield from self._timeline.take(math.inf)
            self._timeline = Timeline(self._sensors, self._wait, self._faults)
            stepped = sorted((p for held in self._stepped.values() for p in held), key=lambda p: p.arrived)
            self._stepped, self._astray, self._past, self._has_gone_back = {}, {}, None, False
            for piece in stepped:
                self._timeline.add(piece)
        if not self._stepped:
            yield from self._timeline.take(now)

    def oldest_needed(self) -> list[Piece]:
        """For each channel, the first to have come of the pieces that later rows depend on."""
        since = self._timeline.cursor - CONTEXT
        needed = (t.after(since) + self._stepped.get(n, []) for n, t in enumerate(self._timeline.tracks))
        return [min(pieces, key=lambda piece: piece.serial) for pieces in needed if pieces]

    def _forgive(self, piece: Piece) -> None:
        """Take a channel back if its clock jumps ahead again."""
        channel, track = piece.channel, self._timeline.tracks[piece.channel]
        held = self._stepped.get(channel)
        if held and piece.start > max(held[-1].end + SMALLEST_STEP, track.reach - SMALLEST_STEP):
            self._faults.count("doubtful_times", f"records of {track.name} were dated too early.")
            del self._stepped[channel]
        end = self._astray.get(channel, math.inf)
        # After a mere gap, as much time has passed as the samples skip.
        if (
            piece.start > end + SMALLEST_STEP
            and piece.end - end > piece.arrived - track.heard + SMALLEST_STEP
        ):
            del self._astray[channel]

    def _judge_step(self, now: float) -> bool:
        """Whether every recorder has stepped. If some have not, there is no telling who is right."""
        tracks, stepped = self._timeline.tracks, self._stepped
        others = [t for n, t in enumerate(tracks) if n not in stepped and t.pieces and not t.is_silent]
        # A channel may finish its present record before it begins one that shows the step.
        patience = max([self._wait, *(min(2 * track.longest + 1, HISTORY) for track in others)])
        is_recent = now - min(pieces[0].arrived for pieces in stepped.values()) < patience
        if others and is_recent and sum(map(len, stepped.values())) < MOST_PIECES:
            return False
        if {track.pieces[-1].clock for track in others} <= {pieces[0].clock for pieces in stepped.values()}:
            return True
        self._faults.count("clock_steps")
        for channel, pieces in stepped.items():
            self._astray[channel] = pieces[-1].end
            tracks[channel].heard, tracks[channel].is_silent = pieces[-1].arrived, True
        self._stepped = {}
        return False

    def _watch_the_past(self, piece: Piece) -> None:
        """A server that repeats its buffer races through the past; a clock that was set back does not."""
        if piece.end > self._timeline.cursor - HISTORY:
            self._past = None
        elif self._past is None:
            self._past = piece
        elif (waited := piece.arrived - self._past.arrived) > PAST_SECONDS:
            self._has_gone_back = 0.8 < (piece.end - self._past.end) / waited < 1.2
            self._past = piece
