"""Running records through a monitor, and keeping count of what happens."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.events.intensity import IntensityMeasures
from stiffwatch.monitoring.events.summary import PRIORITIES, Summary
from stiffwatch.monitoring.events.summary_builder import SummaryBuilder, moment_of
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.reporting.curves import Curves
from stiffwatch.reporting.report_data import RecordFile, ReportData
from stiffwatch_ingest.block import Block, as_samples
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import RecordSource, Run, as_runs
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange

MOST_PLOTTED_VALUES = 4_000_000  # kept for the plots; of a longer record only the peaks are


def qualify(summary: Summary, notices: Sequence[Notice]) -> None:
    """A finding is often read alone, so it must not sound surer than the notices on its files."""
    if any(notice.code == "out_of_step" for notice in notices):
        summary.priority = max(summary.priority, "unknown", key=PRIORITIES.index)
        summary.finding = f"Do not trust this result: the channels are out of step. {summary.finding}"


class Playback:
    def __init__(
        self, structure: Structure, records: Sequence[RecordSource], time_range: TimeRange = WHOLE
    ) -> None:
        self._structure = structure
        self._files = [Path(record) for record in records if isinstance(record, str | os.PathLike)]
        self._runs = as_runs(records, structure.sensors, time_range)
        self._traces: list[Waveforms] = []
        self._stride = 1

    @property
    def length(self) -> int:
        """Roughly, in the files."""
        return sum(run.length for run in self._runs if isinstance(run, Run))

    def play(self, monitor: Monitor, for_report: bool) -> Iterator[History]:
        """The history in pieces, so that a long file needs no more memory than a short one."""
        intensity = IntensityMeasures(self._structure, monitor.baseline_f1_hz)
        self._summary_builder = SummaryBuilder(
            self._structure, intensity.measures, moment_of(monitor.estimate())
        )
        for block in (block for run in self._runs for block in self._blocks(run)):
            first, history = monitor.samples, monitor.process(block.samples, block.starts_run)
            self._summary_builder.add(history, intensity.read(history, block.starts_run), 0, len(history))
            if for_report:
                self._keep(Waveforms.of(first, [block.samples], [history]))
            yield history

    def summary(self) -> Summary:
        summary = self._summary_builder.summary()
        qualify(summary, self.notices())
        return summary

    def notices(self) -> list[Notice]:
        return list(dict.fromkeys(n for run in self._runs if isinstance(run, Run) for n in run.notices))

    def report_data(self) -> ReportData:
        description = Description.of(self._structure)
        return ReportData(
            kind="replay",
            description=description,
            summary=self.summary(),
            curves=Curves.of(Waveforms.concatenate(self._traces, description), description),
            records=[RecordFile.of(path) for path in self._files],
            warnings=list(map(str, self.notices())),
            notices=self.notices(),
        )

    def _blocks(self, run: Run | ArrayLike) -> Iterator[Block]:
        if isinstance(run, Run):
            return run.blocks()
        return iter([Block(as_samples(run, self._structure.channel_names), starts_run=True)])

    def _keep(self, trace: Waveforms) -> None:
        self._traces.append(_peaks(trace, self._stride))
        if sum(part.samples.size + part.ratio.size for part in self._traces) > MOST_PLOTTED_VALUES:
            self._traces, self._stride = [_peaks(part, 2) for part in self._traces], 2 * self._stride


def _peaks(trace: Waveforms, stride: int) -> Waveforms:
    """Of each `stride` rows, the one with the strongest response."""
    if stride == 1:
        return trace
    strength = np.pad(np.nansum(np.abs(trace.measured), axis=1), (0, -len(trace) % stride))
    return trace[strength.reshape(-1, stride).argmax(axis=1) + np.arange(0, len(trace), stride)]
