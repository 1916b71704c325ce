"""Running records through a monitor, and keeping count of what happens."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from stiffwatch.ambient.results import Window
from stiffwatch.ambient.windows import SUMMED_SECONDS
from stiffwatch.estimation.adaptive_state import Hold
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.events.summary import Summary
from stiffwatch.monitoring.events.summary_builder import SummaryBuilder
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import History, Status
from stiffwatch.monitoring.runs import RunPlayer
from stiffwatch.monitoring.status.description import Description
from stiffwatch.monitoring.waveforms import Waveforms
from stiffwatch.reporting.curves import Curves
from stiffwatch.reporting.report_data import RecordFile, ReportData
from stiffwatch.reporting.stiffness import AfterRun
from stiffwatch.reporting.trend import TrendBuilder
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.records.files import RecordSource, Run, as_runs
from stiffwatch_ingest.records.temperatures import read_temperatures
from stiffwatch_ingest.records.time_range import WHOLE, TimeRange

MOST_PLOTTED_VALUES = 4_000_000  # kept for the plots; of a longer record only the peaks are
MOST_PIECES = 200  # of those, before they are joined
MOST_LISTED_FILES = 500  # in a report, with their checksums
SPOILING = {"out_of_step": "the channels are out of step", "ground_unit": "the ground's unit looks wrong"}


def distrust(notices: Sequence[Notice]) -> list[Notice]:
    """A finding is often read alone, so it must not sound surer than the notices on its files."""
    codes = {notice.code for notice in notices}
    return [
        Notice(code, f"Do not trust this result: {cause}.")
        for code, cause in SPOILING.items()
        if code in codes
    ]


class Playback:
    """Consecutive runs, and what a monitor made of them."""

    def __init__(
        self, structure: Structure, records: Sequence[RecordSource], time_range: TimeRange = WHOLE
    ) -> None:
        self._structure = structure
        self._files = [Path(record) for record in records if isinstance(record, str | os.PathLike)]
        self._runs = as_runs(records, structure.sensors, time_range)
        self._temperatures = read_temperatures(records, structure.sensors)
        self._traces: list[Waveforms] = []
        self._stride, self._trend = 1, TrendBuilder(structure)
        self.after_runs: list[AfterRun] = []
        self._filter_ran = False  # since the last window that gave ratios
        self._ends_short = False  # the last run was shorter than a window

    @property
    def length(self) -> int:
        """Roughly, in the files."""
        return sum(run.length for run in self._runs if isinstance(run, Run))

    def play(
        self, monitor: Monitor, for_report: bool, take: Callable[[list[Window]], object] | None = None
    ) -> Iterator[History]:
        """The history in pieces, so that a long file needs no more memory than a short one.

        `take` is given the windows of ambient motion as they end.
        """
        self._monitor, player = monitor, RunPlayer(monitor, self._temperatures)
        self._description = Description.of(self._structure, monitor.subjects)
        self._summary_builder = builder = SummaryBuilder(monitor)
        for number, run in enumerate(self._runs, 1):
            before = monitor.samples
            for samples, history in player.play(run):
                first, done = monitor.samples - len(history), 0
                for window in self._windows(take):
                    builder.add(history, done, window.sample - first)
                    done = window.sample - first
                    builder.coverage.begin()  # what went unseen in the shaking has now been measured
                builder.add(history, done, len(history))
                self._filter_ran |= bool((history.hold[done:] == Hold.NONE).any())
                if for_report:
                    self._keep(Waveforms.of(first, samples, history))
                    self._trend.add_history(history, monitor.ambient.utc)
                yield history
            self._ends_short = monitor.samples - before < SUMMED_SECONDS * self._structure.sample_rate
            builder.coverage.end_run()
            self._trend.end_run()
            if self._windows(take):
                builder.end_with(monitor.estimate())
                builder.coverage.begin()
            name = run.name if isinstance(run, Run) else f"run {number}"
            self.after_runs.append(AfterRun.of(name, monitor.estimate()))

    def summary(self) -> Summary:
        ambient = self._monitor.ambient
        doubts = [*distrust(self.notices()), *(ambient.doubts() or self._outdated()), *self._disordered()]
        return self._summary_builder.summary(doubts, ambient.change)

    def notices(self) -> list[Notice]:
        of_runs = (notice for run in self._runs if isinstance(run, Run) for notice in run.notices)
        return list(dict.fromkeys([*of_runs, *self._temperatures.notices]))

    def report_data(self) -> ReportData:
        description = self._description
        return ReportData(
            kind="replay",
            description=description,
            summary=self.summary(),
            curves=Curves.of(Waveforms.concatenate(self._traces, description), description),
            records=[RecordFile.of(path) for path in self._files[:MOST_LISTED_FILES]],
            unlisted_records=len(self._files[MOST_LISTED_FILES:]),
            warnings=list(map(str, self.notices())),
            notices=self.notices(),
            trend=self._trend.trend(),
            modes=list(self._monitor.estimate().modes),
        )

    def _outdated(self) -> list[Notice]:
        """A result that the last records could not renew says nothing about them."""
        estimate = self._monitor.estimate()
        progress = estimate.ambient
        ragged_end = progress.code == "too_short" and progress.failures == 1 and self._ends_short
        if self._filter_ran or ragged_end or not (progress.has_baseline and progress.failures):
            return []
        if estimate.overall.status != Status.HOLDING:
            return []
        return [Notice("outdated", f"The stiffness is that of earlier motion: {progress.message}.")]

    def _disordered(self) -> list[Notice]:
        """The result is that of the last record, and a shell puts `day10` before `day2`."""
        dated = [(run.utc, run.name) for run in self._runs if isinstance(run, Run) and run.utc is not None]
        progress = self._monitor.ambient.progress
        if not (progress.has_baseline and progress.windows and dated) or dated[-1][0] >= max(dated)[0]:
            return []
        message = (
            f"{dated[-1][1]} comes last, but {max(dated)[1]} is newer: give the records in order of time."
        )
        return [Notice("out_of_order", message)]

    def _windows(self, take: Callable[[list[Window]], object] | None) -> list[Window]:
        """Those that have measured the stiffness."""
        windows = self._monitor.take_windows()
        self._trend.add_windows(windows)
        if take:
            take(windows)
        measured = [window for window in windows if window.ratios]
        self._filter_ran &= not measured
        return measured

    def _keep(self, trace: Waveforms) -> None:
        self._traces.append(_peaks(trace, self._stride))
        size = sum(part.samples.size + part.subject_ratio.size for part in self._traces)
        if size > MOST_PLOTTED_VALUES or len(self._traces) > MOST_PIECES:
            self._traces = [Waveforms.concatenate(self._traces, self._description)]
        if size > MOST_PLOTTED_VALUES:
            self._traces, self._stride = [_peaks(self._traces[0], 2)], 2 * self._stride


def _peaks(trace: Waveforms, stride: int) -> Waveforms:
    """Of each `stride` rows, the one with the strongest response."""
    if stride == 1:
        return trace
    strength = np.pad(np.nansum(np.abs(trace.measured), axis=1), (0, -len(trace) % stride))
    return trace[strength.reshape(-1, stride).argmax(axis=1) + np.arange(0, len(trace), stride)]
