"""One channel's recent samples, in order of time, and its value at any instant among them."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.resampling import ON_SAMPLE, Sinc
from stiffwatch_ingest.sources.faults import Faults

SAME_RATE = 0.002  # relative; digitizers may write the rate that they measured into each record
SMALLEST_STEP = 0.5  # s: a clock that goes back by less has only made an overlap
REORDER_SPAN = 30.0  # s of samples after a gap, beyond which it is not expected to be filled

_START, _END = attrgetter("start"), attrgetter("end")


@dataclass(frozen=True, slots=True)
class Piece:
    """Consecutive samples of one channel: a record, or a column of a frame."""

    channel: int  # its position in the structure file
    start: float  # s, with the channel's delay taken out
    rate: float
    values: Floats  # SI
    clock: str = ""  # the recorder that timed it
    serial: int = 0  # rises in the order of arrival
    arrived: float = 0.0  # on the monotonic clock

    @property
    def end(self) -> float:
        """When the next sample is due."""
        return self.start + len(self.values) / self.rate

    def follows(self, other: "Piece") -> bool:
        return abs(self.start - other.end) * self.rate <= 0.5 and abs(self.rate / other.rate - 1) < SAME_RATE


class Track:
    def __init__(self, name: str, rate: float, faults: Faults) -> None:
        self.name, self._rate, self._faults = name, rate, faults
        self.pieces: list[Piece] = []
        self.reach = -math.inf  # up to here, nothing more is awaited
        self.heard = -math.inf  # when a useful piece last came
        self.longest = 0.0  # s: of its pieces
        self.held = 0  # values
        self.is_silent = False
        self._settled: Piece | None = None  # the piece that ends at `reach`
        self._drift = 0.0  # samples

    def has_stepped_back(self, piece: Piece) -> bool:
        """Whether it gives other values for a time well before the newest."""
        if not self.pieces or self.pieces[-1].end - piece.start < SMALLEST_STEP:
            return False
        contradicted = sum(
            len(ours)
            for _, ours, theirs in self._shared(piece)
            if not np.array_equal(ours, theirs, equal_nan=True)
        )
        return contradicted > min(len(piece.values), SMALLEST_STEP * piece.rate) / 2

    def add(self, piece: Piece) -> bool:
        """Where two pieces overlap, the one that came first is kept. Returns whether any of it is new."""
        is_new = np.ones(len(piece.values) + 2, bool)
        is_new[[0, -1]] = False
        for first, ours, _ in self._shared(piece):
            is_new[1 + first : 1 + first + len(ours)] = False
        if not is_new.any():
            self._faults.count("repeated")
            return False
        if not is_new[1:-1].all():
            self._faults.count("overlaps")
        elif self.pieces and piece.start < self.pieces[-1].start:
            self._faults.count("reordered")
        for first, end in np.flatnonzero(np.diff(is_new)).reshape(-1, 2).tolist():
            part = replace(piece, start=piece.start + first / piece.rate, values=piece.values[first:end])
            insort(self.pieces, part, key=_START)
            self.held += end - first
        self.longest = max(self.longest, piece.end - piece.start)
        # One record with a wild date would otherwise carry the whole timeline off.
        if (
            self._settled
            and piece.follows(self._settled)
            and self.pieces[-1].start > piece.end + REORDER_SPAN
        ):
            self.held -= len(self.pieces.pop().values)
            self._faults.count("doubtful_times", f"a record of {self.name} is dated far ahead, and left out.")
        return True

    def settle(self, overdue: float) -> None:
        """Move `reach` on, and over any gap whose two sides came before `overdue`."""
        for piece in self.pieces[bisect_right(self.pieces, self.reach, key=_END) :]:
            before = self._settled
            if before and piece.follows(before):
                self._drift += (piece.start - before.end) * piece.rate
                if abs(self._drift) >= 1:
                    self._drift -= math.copysign(1, self._drift)
                    self._faults.count("drift")
            elif before:
                is_awaited = max(piece.arrived, before.arrived) > overdue
                if is_awaited and self.pieces[-1].end - piece.start < REORDER_SPAN:
                    return
                self._faults.count("gaps", f"{self.name} has a gap of {piece.start - before.end:.3f} s.")
            self._settled, self.reach = piece, piece.end

    def known_until(self, origin: float) -> float:
        """The last instant whose value no later piece will change, for rows that begin at `origin`."""
        last = self._settled
        if last is None:
            return -math.inf
        steps = (last.start - origin) * self._rate
        is_copied = last.rate == self._rate and abs(steps - round(steps)) < ON_SAMPLE
        return last.end - (1 + (0 if is_copied else self._sinc(last).half)) / last.rate

    def values_at(self, origin: float, offsets: Floats) -> Floats:
        """Each piece is placed by its own time, so clocks that drift apart stay aligned. NaN in gaps."""
        result = np.full(len(offsets), np.nan)
        for chain in self._chains(origin + offsets[0], origin + offsets[-1]):
            sinc, times, places, count = self._sinc(chain[0]), [], [], 0
            for piece in chain:
                start, last = piece.start - origin, len(piece.values) - 1
                times += [start, start + last / piece.rate]
                places += [count, count + last]
                count += last + 1
            slack = ON_SAMPLE / chain[0].rate
            inside = (offsets > times[0] - slack) & (offsets < times[-1] + slack)
            positions = np.interp(offsets[inside], times, places)
            left = np.floor(positions + ON_SAMPLE).astype(np.int64)
            fraction = np.where(positions - left < ON_SAMPLE, 0, positions - left)
            padding = np.full(sinc.half, np.nan)
            values = np.concatenate([padding, *(piece.values for piece in chain), padding])
            if chain[0].rate == self._rate and not fraction.any():
                result[inside] = values[left + sinc.half]
            else:
                result[inside] = sinc.between(values, left + sinc.half, fraction)
        return result

    def after(self, time: float) -> list[Piece]:
        return self.pieces[bisect_right(self.pieces, time, key=_END) :]

    def forget(self, before: float) -> None:
        spent = bisect_left(self.pieces, before, key=_END)
        self.held -= sum(len(piece.values) for piece in self.pieces[:spent])
        del self.pieces[:spent]

    def _sinc(self, piece: Piece) -> Sinc:
        return _sinc(float(f"{piece.rate:.4g}"), float(f"{self._rate:.4g}"))

    def _within(self, start: float, end: float) -> list[Piece]:
        first = bisect_right(self.pieces, start, key=_END)
        return self.pieces[first : bisect_left(self.pieces, end, key=_START)]

    def _chains(self, start: float, end: float) -> Iterator[list[Piece]]:
        """The unbroken sequences of pieces that bear on this span."""
        if self.pieces:
            margin = (self._sinc(self.pieces[-1]).half + 2) / self.pieces[-1].rate
            pieces = self._within(start - margin, end + margin)
            breaks = [n for n in range(len(pieces)) if n == 0 or not pieces[n].follows(pieces[n - 1])]
            yield from (pieces[first:last] for first, last in pairwise([*breaks, len(pieces)]))

    def _shared(self, piece: Piece) -> Iterator[tuple[int, Floats, Floats]]:
        """Each stretch of it that is held already: where that begins, its values, and the held ones."""
        for held in self._within(piece.start, piece.end):
            shift = round((held.start - piece.start) * piece.rate)
            first = max(shift, 0)
            end = min(shift + round(len(held.values) * piece.rate / held.rate), len(piece.values))
            if first < end:
                yield first, piece.values[first:end], held.values[first - shift : end - shift]


_sinc = lru_cache(maxsize=16)(Sinc)
