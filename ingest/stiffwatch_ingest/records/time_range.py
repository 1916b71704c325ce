"""The part of each run that `--from` and `--to` choose."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.resampling import ON_SAMPLE


@dataclass(frozen=True)
class TimeRange:
    """Seconds from a run's first sample. A sample at `start` is in the range, and one at `end` is not."""

    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        if not 0 <= self.start < math.inf:
            raise InputError(f"--from {self.start:g}: give the seconds from the start of the run, 0 or more.")
        if not self.start < self.end:
            raise InputError(f"{self}: the range is empty. --to must be later than --from.")

    def __str__(self) -> str:
        return f"--from {self.start:g}" + (f" --to {self.end:g}" if self.end != math.inf else "")

    def rows(self, rate: float, length: int) -> range:
        first, end = (math.ceil(min(time * rate - ON_SAMPLE, length)) for time in (self.start, self.end))
        return range(first, end)

    def outside(self, seconds: float) -> str:
        return f"no sample lies in {self}. It lasts {seconds:g} s: give a range within that."


WHOLE = TimeRange()


def only_rows(pieces: Iterable[Floats], rows: range) -> Iterator[Floats]:
    """Reads no further than it must."""
    done = 0
    for piece in pieces:
        if len(part := piece[max(rows.start - done, 0) : rows.stop - done]):
            yield part
        if (done := done + len(piece)) >= rows.stop:
            return
