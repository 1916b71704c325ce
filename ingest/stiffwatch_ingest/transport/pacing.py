"""Releasing recorded or simulated samples at the pace of a live feed."""

import math
import time
from collections.abc import Iterable, Iterator

from stiffwatch_ingest.block import Block

BLOCK_SECONDS = 0.1  # of the wall clock
MOST_VALUES = 16_384  # in a block, however fast the feed


def paced(blocks: Iterable[Block], sample_rate: float, speed: float) -> Iterator[Block]:
    """Short blocks, each when its last sample is due. `speed` may be infinite."""
    start, released = None, 0
    for block in blocks:
        start = start or time.monotonic()
        most = MOST_VALUES // block.samples.shape[1]
        rows = max(1, math.floor(min(BLOCK_SECONDS * sample_rate * speed, most)))
        for first in range(0, len(block), rows):
            piece = Block(block.samples[first : first + rows], block.starts_run and first == 0)
            released += len(piece)
            time.sleep(max(0.0, start + released / sample_rate / speed - time.monotonic()))
            yield piece
