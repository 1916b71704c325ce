"""Releasing recorded or simulated samples at the pace of a live feed."""

import math
import time
from collections.abc import Iterable, Iterator

from stiffwatch_ingest.block import Block, TimedBlock

BLOCK_SECONDS = 0.1  # of the wall clock
MOST_VALUES = 16_384  # in a block, however fast the feed


def paced(blocks: Iterable[Block], sample_rate: float, speed: float) -> Iterator[TimedBlock]:
    """Short blocks, each when its last sample is due, dated as if the recording began now.

    `speed` may be infinite.
    """
    start, utc, released = 0.0, 0.0, 0
    for block in blocks:
        start, utc = start or time.monotonic(), utc or time.time()
        most = MOST_VALUES // block.samples.shape[1]
        rows = max(1, math.floor(min(BLOCK_SECONDS * sample_rate * speed, most)))
        for first in range(0, len(block), rows):
            samples, taken = block.samples[first : first + rows], released / sample_rate / min(speed, 1)
            released += len(samples)
            time.sleep(max(0.0, start + released / sample_rate / speed - time.monotonic()))
            yield TimedBlock(samples, block.starts_run and first == 0, utc=utc + taken)
