"""One structure in the live service: its monitor, its streams, and what awaits storing."""

import logging
import math
import time
from collections import Counter

import numpy as np

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.board import Board, Posting
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Codes, History, Status
from stiffwatch.storage.store import AlarmSpell, HistoryRow, Progress, Saved, Store
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.wire import Header, Refusal

log = logging.getLogger(__name__)

TRACKING_ROW_SECONDS = 0.1  # between stored rows while the estimate moves
HOLDING_ROW_SECONDS = 10.0
STREAM_HOLD_SECONDS = 5.0  # a stream that has been silent this long gives way to another


class Station:
    def __init__(self, structure: Structure, store: Store, board: Board) -> None:
        self.structure, self._store, self._board = structure, store, board
        self._monitor = Monitor(structure)
        self._stream, self._utc, self._simulated = "", None, False
        if saved := store.saved(structure.name):
            try:
                self._monitor.restore(saved.checkpoint)
            except InputError as error:
                raise InputError(
                    f"{structure.path}: cannot resume {structure.name!r} from the data folder: {error} "
                    "Put the earlier file back, or start afresh with another --data-dir."
                ) from error
            self._stream, self._utc, self._simulated = saved.stream, saved.utc, saved.simulated
        self._position = store.position(structure.name, self._stream)
        self._heard_at = -math.inf
        self.skipped: Counter[str] = Counter()  # by stream
        self._alarms = np.array([element.alarm for element in self._monitor.estimate().elements.values()])
        self._positions: dict[str, int] = {}
        self._rows: list[HistoryRow] = []
        self._spells: list[AlarmSpell] = []
        self._post(None)

    def take(self, header: Header, samples: Floats) -> Refusal | None:
        """Run the samples that come next in their stream. Repeats, and any past a gap, are passed over."""
        if refusal := self._refusal(header):
            return refusal
        known = self.position(header.stream)
        expected = max(known, header.oldest)
        fresh = samples[max(expected - header.first, 0) :]
        if header.first <= expected and len(fresh):
            if expected > known:
                log.warning(
                    "%s: %d samples were never stored here. Has the data folder changed?",
                    header.structure,
                    expected - known,
                )
                self.skipped[header.stream] += expected - known
            continues = header.stream == self._stream and expected == known
            starts_run = not continues or (header.starts_run and expected == header.first)
            first_sample = self._monitor.samples
            history = self._monitor.process(fresh, starts_run)
            utc = header.utc + (expected - header.first + np.arange(len(fresh))) / header.sample_rate
            self._note_rows(history, first_sample, utc)
            self._note_alarms(history, utc)
            self._stream, self._utc, self._simulated = header.stream, float(utc[-1]), header.simulated
            self._position = self._positions[header.stream] = expected + len(fresh)
            self._post(time.time())
        if header.stream == self._stream:
            ended = header.ends_stream and header.first <= self._position
            self._heard_at = -math.inf if ended else time.monotonic()
        return None

    def position(self, stream: str) -> int:
        if stream == self._stream:
            return self._position
        return self._positions.get(stream) or self._store.position(self.structure.name, stream)

    def progress(self) -> Progress | None:
        if not self._positions or self._utc is None:
            return None
        saved = Saved(
            self.structure.name, self._monitor.checkpoint(), self._stream, self._utc, self._simulated
        )
        return Progress(saved, self._positions, self._rows, self._spells)

    def mark_stored(self) -> None:
        self._positions, self._rows, self._spells = {}, [], []

    def _refusal(self, header: Header) -> Refusal | None:
        structure = self.structure
        if tuple(header.channels) != structure.channel_names or header.sample_rate != structure.sample_rate:
            return Refusal(
                reason=f"it knows {structure.name!r} with the channels {', '.join(structure.channel_names)} "
                f"at {structure.sample_rate:g} Hz. Give ingest and serve the same structure file.",
                retry=False,
            )
        if header.stream != self._stream and time.monotonic() - self._heard_at < STREAM_HOLD_SECONDS:
            return Refusal(reason=f"another ingest is feeding {structure.name!r}.", retry=True)
        return None

    def _post(self, received_utc: float | None) -> None:
        self._board.post(Posting(self._monitor.estimate(), self._utc, received_utc, self._simulated))

    def _note_rows(self, history: History, first_sample: int, utc: Floats) -> None:
        """Rows are picked by sample number, so that they do not depend on how the stream was cut."""
        often = max(1, round(TRACKING_ROW_SECONDS * self.structure.sample_rate))
        seldom = often * round(HOLDING_ROW_SECONDS / TRACKING_ROW_SECONDS)
        for row in range(-first_sample % often, len(history), often):
            status = history.status[row].tolist()
            if Status.TRACKING in status or (first_sample + row) % seldom == 0:
                values = zip(
                    history.ratio[row].round(6).tolist(),
                    history.sd[row].round(6).tolist(),
                    status,
                    strict=True,
                )
                self._rows.append(
                    HistoryRow(
                        structure=self.structure.name,
                        sample=first_sample + row,
                        time=float(history.time[row]),
                        utc=float(utc[row]),
                        f1_hz=float(history.f1_hz[row]),
                        alarm=int(history.alarms[row].max()),
                        elements=dict(zip(self.structure.element_names, values, strict=True)),
                    )
                )

    def _note_alarms(self, history: History, utc: Floats) -> None:
        for element in np.flatnonzero(self._alarms | history.alarms.any(axis=0)):
            levels, ratios = history.alarms[:, element], history.ratio[:, element]
            for start, end in _spells(levels, bool(self._alarms[element])):
                self._spells.append(
                    AlarmSpell(
                        element=self.structure.element_names[element],
                        level=int(levels[start:end].max(initial=0)),
                        lowest_ratio=float(ratios[start:end].min(initial=1.0)),
                        raised_time=float(history.time[start]),
                        raised_utc=float(utc[start]),
                        cleared_utc=float(utc[end]) if end < len(history) else None,
                    )
                )
        self._alarms = history.alarms[-1].copy()


def _spells(levels: Codes, raised_before: bool) -> list[tuple[int, int]]:
    """The stretches with an alarm. One that ended just before the first row is empty."""
    edges = np.flatnonzero(np.diff(levels > 0, prepend=raised_before, append=False)).tolist()
    edges = [0] * raised_before + edges
    return list(zip(edges[::2], edges[1::2], strict=True))
