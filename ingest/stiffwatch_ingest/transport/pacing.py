"""Releasing recorded or simulated samples at the pace of a live feed."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from stiffwatch_ingest.block import Block, TimedBlock

BLOCK_SECONDS = 0.1  # of the wall clock
MOST_VALUES = 16_384  # in a block, however fast the feed


def paced(
    blocks: Iterable[Block], sample_rate: float, speed: float, own_dates: bool = False
) -> Iterator[TimedBlock]:
    """Short blocks, each when its last sample is due, dated as if the recording began now.

    `speed` may be infinite. With `own_dates`, a `TimedBlock` keeps its date.
    """
    start, utc, released, last = 0.0, 0.0, 0, 0.0
    for block in blocks:
        start, utc = start or time.monotonic(), utc or time.time()
        most = MOST_VALUES // block.samples.shape[1]
        rows = max(1, math.floor(min(BLOCK_SECONDS * sample_rate * speed, most)))
        for first in range(0, len(block), rows):
            samples, taken = block.samples[first : first + rows], utc + released / sample_rate / min(speed, 1)
            released += len(samples)
            time.sleep(max(0.0, start + released / sample_rate / speed - time.monotonic()))
            if isinstance(block, TimedBlock):
                part = block.rows(first, first + rows, sample_rate)
                yield part if own_dates else _redated(part, taken, last)
            else:
                yield TimedBlock(samples, block.starts_run and first == 0, utc=taken)
            last = taken


def _redated(block: TimedBlock, utc: float, earliest: float) -> TimedBlock:
    """Its readings move with it. The gap before a run is closed up, so only the last of those in it stay."""
    moved = [(name, time - block.utc + utc, celsius) for name, time, celsius in block.readings]
    in_gap = {name: (name, earliest, celsius) for name, time, celsius in moved if time < earliest}
    return replace(block, utc=utc, readings=[*in_gap.values(), *(r for r in moved if r[1] >= earliest)])
