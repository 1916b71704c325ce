"""What is stored of a structure's results: rows of thinned history, and chunks of waveform."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.estimation.subjects import Subjects
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.events.detector import Event
from stiffwatch.monitoring.intensity import GROUND, RESPONSE
from stiffwatch.monitoring.results import History, Status
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.storage.history import HistoryRow
from stiffwatch.storage.waveforms import CHUNK_SAMPLES, Chunk, WaveformUpdate

TRACKING_ROW_SECONDS = 0.5  # between rows while the estimate moves
HOLDING_ROW_SECONDS = 10.0
RECENT_SECONDS = 30.0  # of samples that are always at hand, for the dashboard


def history_rows(
    structure: Structure, subjects: Subjects, first: int, utc: float, history: History
) -> Iterator[HistoryRow]:
    """Rows are picked by sample number, so that they do not depend on how the stream was cut."""
    often = max(1, round(TRACKING_ROW_SECONDS * structure.sample_rate))
    seldom, whole = often * round(HOLDING_ROW_SECONDS / TRACKING_ROW_SECONDS), subjects.whole
    rows = range(-first % often, len(history), often)
    moving = _moving(structure, history, slice(rows.start, None, often)).tolist() if rows else []
    for row, moves in zip(rows, moving, strict=True):
        if moves or (first + row) % seldom == 0:
            status = history.subject_status[row].tolist()
            ratios, sds = (
                [round(x, 6) for x in part[row].tolist()]
                for part in (history.subject_ratio, history.subject_sd)
            )
            values = list(zip(ratios, sds, status, strict=True))
            yield HistoryRow(
                structure=structure.name,
                sample=first + row,
                time=float(history.time[row]),
                utc=utc + row / structure.sample_rate,
                f1_hz=float(history.f1_hz[row]),
                alarm=max(history.subject_alarms[row].tolist()),
                elements=dict(zip(subjects.elements, values[:whole], strict=True)),
                overall=values[whole],
                groups=dict(zip(subjects.groups, values[whole + 1 :], strict=True)),
            )


def waveform_update(
    structure: Structure, subjects: Subjects, waveforms: Waveforms, history: History, events: Sequence[Event]
) -> WaveformUpdate:
    """`events` are all those that touch these samples."""
    first, chunks = int(waveforms.sample[0]), []
    buffer = round(max(RECENT_SECONDS, structure.events.before) * structure.sample_rate) + 1
    drop_before = first + len(waveforms) - buffer
    for offset in range(0, len(waveforms), CHUNK_SAMPLES):
        part = waveforms[offset : offset + CHUNK_SAMPLES]
        start, stop = first + offset, first + offset + len(part)
        kept = any(event.first < stop and start < event.stop for event in events)
        if kept or stop > drop_before:
            with_results = kept or bool(_moving(structure, history, slice(offset, offset + len(part))).any())
            chunks.append(Chunk(start, stop, kept, part.pack(subjects.groups, with_results)))
    keep_from = min((event.first for event in events if event.trigger >= first), default=None)
    return WaveformUpdate(structure.name, first, chunks, keep_from, drop_before)


def _moving(structure: Structure, history: History, rows: slice) -> NDArray[np.bool_]:
    """Ambient motion keeps a structure `tracking` all day, but moves its estimate only once in a window."""
    tracking = (history.subject_status[rows] == Status.TRACKING.value).any(axis=1)
    if structure.ambient:
        ground, response = history.shaking[rows, GROUND], history.shaking[rows, RESPONSE]
        shakes = (ground > structure.events.ground_trigger) | (response > structure.events.response_trigger)
        tracking &= shakes | (history.hold[rows] == Hold.NONE.value)
    return np.asarray(tracking)
