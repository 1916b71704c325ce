"""A report: one HTML file that needs nothing else."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jinja2

from stiffwatch.monitoring.events.summary import ElementChange, Value
from stiffwatch.ranges import half_width, rounded_range
from stiffwatch.reporting.drawing import Mark, draw
from stiffwatch.reporting.figures import figures_of
from stiffwatch.reporting.mode_shapes import draw_shape
from stiffwatch.reporting.report_data import ReportData
from stiffwatch_ingest.units import GRAVITY


def plotly_script() -> Path:
    """It comes with the Python package, so no site needs the internet."""
    package = find_spec("plotly")
    assert package is not None and package.origin
    return Path(package.origin).with_name("package_data") / "plotly.min.js"


def drawing_of(data: ReportData) -> str:
    summary = data.summary

    def mark(change: ElementChange, group: Sequence[str] = ()) -> Mark:
        is_unknown = change.after.status == "unknown"
        return Mark(change.after.ratio, "unknown" if is_unknown else "tracking", change.alarm, group)

    marks = {name: mark(change) for name, change in summary.elements.items()}
    marks |= {name: mark(change, change.elements) for name, change in summary.groups.items()}
    worst_last = sorted(summary.sensor_faults, key=lambda fault: fault.seconds)
    return draw(data.description, marks, {fault.channel: fault.fault for fault in worst_last})


def render_report(data: ReportData) -> str:
    return render(
        "report.html",
        data=data,
        structure=data.description,
        records=data.records,
        unlisted=data.unlisted_records,
        drawing=drawing_of(data),
        sections=figures_of(data),
        gravity=GRAVITY,
    )


def render(template: str, unlisted: int = 0, **values: object) -> str:
    """Of a template that extends `page.html`. `unlisted` counts the records beyond those that are named."""
    plotly = plotly_script().read_text(encoding="utf-8")
    common = {"plotly": plotly, "written": datetime.now(UTC), "unlisted": unlisted}
    return _environment().get_template(template).render(values | common)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"interval": _interval, "half_width": half_width, "draw_shape": draw_shape}
    return environment


def _interval(value: Value) -> str:
    return "{:.2f}–{:.2f}".format(*rounded_range(value.ratio, value.sd))
