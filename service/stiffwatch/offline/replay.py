"""Replay, as Python programs and notebooks use it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.monitor import Monitor
from stiffwatch.monitoring.results import Estimate, History
from stiffwatch.offline.playback import Playback
from stiffwatch.reporting.figures import figures_of
from stiffwatch.reporting.report import drawing_of, render_report
from stiffwatch.reporting.report_data import ReportData
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.notices import Notice
from stiffwatch_ingest.outputs import replacing
from stiffwatch_ingest.records.files import RecordSource, one_run, read_samples


class _Svg(str):
    def _repr_html_(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Replay:
    """What recorded runs did to a structure: the last estimate, every earlier one, and the verdict."""

    final: Estimate
    history: History = field(repr=False)
    _report_data: ReportData = field(repr=False)

    @property
    def priority(self) -> str:
        return self._report_data.summary.priority

    @property
    def finding(self) -> str:
        return self._report_data.summary.finding

    @property
    def inspect_first(self) -> str | None:
        """The element or group that the finding names first, if the sensors show one."""
        return self._report_data.summary.inspect_first

    @property
    def notices(self) -> list[Notice]:
        """About the files, and about motion that went unseen."""
        return [*self._report_data.notices, *self._report_data.summary.notices]

    def drawing(self) -> str:
        """SVG, which a notebook shows as a picture."""
        return _Svg(drawing_of(self._report_data))

    def figures(self) -> dict[str, dict[str, Any]]:
        """The report's plots as Plotly figures, by section and name."""
        from plotly.graph_objects import Figure

        sections = figures_of(self._report_data).items()
        return {
            section: {name: Figure(plain) for name, plain in plots.items()} for section, plots in sections
        }

    def write_report(self, path: str | os.PathLike[str]) -> None:
        with replacing(Path(path)) as file:
            file.write(render_report(self._report_data))


def read_record(structure: Structure, *paths: str | os.PathLike[str]) -> Floats:
    """A row for each time step and a column for each of the structure's channels: SI, NaN if missing."""
    return read_samples(one_run(paths, structure.sensors), structure.sensors)


def replay(structure: Structure, *records: RecordSource) -> Replay:
    """Track consecutive runs on one structure. Each is a file, or an array as `read_record` gives."""
    if not records:
        raise InputError("there is no record to replay. Give at least one.")
    playback, monitor = Playback(structure, records), Monitor(structure)
    history = History.concatenate(list(playback.play(monitor, for_report=True)))
    return Replay(monitor.estimate(), history, playback.report_data())
