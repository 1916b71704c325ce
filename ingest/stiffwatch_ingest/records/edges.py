"""Cutting the quiet start or end of a run that some of its channels do not cover.

Each triggered recorder stops once its own channels are quiet, so the channels of one event often end at
different times. That is no sensor fault. Where the others still move, the samples could show damage,
and so they stay.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.channels import Sensors
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.units import GRAVITY

SHORTEST_EVENT = 5.0  # s: nothing is cut that would leave less
LONGEST_EDGE = 60.0  # s: a channel that is absent for longer has failed
# The most motion in an edge that is cut, as a share of the channel's peak and in m/s². For a response that
# is about a recorder's trigger level. An input shows no damage by itself, but strong shaking must stay.
QUIET_RESPONSE, QUIET_INPUT = (0.1, 0.005 * GRAVITY), (0.2, 0.05 * GRAVITY)


def without_ragged_edges(samples: Floats, sensors: Sensors) -> range:
    """The rows to keep. A channel that has no sample at all does not count."""
    known = np.isfinite(samples)
    present = known.any(axis=0)
    if known[[0, -1]][:, present].all():
        return range(len(samples))
    channels = [sensors.channels[c] for c in np.flatnonzero(present)]
    known, motion = known[:, present], np.abs(samples[:, present] - np.nanmedian(samples[:, present], axis=0))
    shares, levels = np.transpose([QUIET_RESPONSE if c.role == "response" else QUIET_INPUT for c in channels])
    levels *= [abs(c.gain) if c.derivative == 2 and c.role != "force" else np.inf for c in channels]
    moving = np.flatnonzero((motion > np.minimum(shares * np.nanmax(motion, axis=0), levels)).any(axis=1))
    if not len(moving):
        return range(len(samples))
    longest = LONGEST_EDGE * sensors.sample_rate
    head, tail = (
        int(absent.max(where=absent <= min(quiet, longest), initial=0))
        for absent, quiet in (
            (known.argmax(axis=0), moving[0]),
            (known[::-1].argmax(axis=0), len(samples) - 1 - moving[-1]),
        )
    )
    kept = range(head, len(samples) - tail)
    return kept if len(kept) >= SHORTEST_EVENT * sensors.sample_rate else range(len(samples))


def edge_notices(samples: Floats, kept: range, sensors: Sensors, start: float) -> Iterator[Notice]:
    """What was cut, and what is still ragged. `start` is the time of the first row in the record."""

    def span(first: int, end: int) -> str:
        return f"{start + first / sensors.sample_rate:g} to {start + end / sensors.sample_rate:g} s"

    known, short = np.isfinite(samples), defaultdict(list)
    for c in np.flatnonzero(known.any(axis=0) & ~(known[0] & known[-1])):
        first, end = int(known[:, c].argmax()), len(samples) - int(known[::-1, c].argmax())
        short[first, end].append(repr(sensors.channel_names[c]))
    listed = "; ".join(f"{', '.join(names)} from {span(*rows)}" for rows, names in short.items())
    covered = f"of the record's {span(0, len(samples))}, some channels have only a part: {listed}."
    if len(kept) < len(samples):
        shift = start + kept.start / sensors.sample_rate
        where = f" Add {shift:g} s to a time in the results to find it in the record." * bool(kept.start)
        used = f"Only {span(kept.start, kept.stop)} is used, since the others are quiet outside that."
        yield Notice("ragged_edges", f"{covered} {used}{where}")
    elif any(len(samples) - (end - first) > sensors.sample_rate for first, end in short):
        yield Notice("short_channel", f"{covered} The other channels go on without them.")
