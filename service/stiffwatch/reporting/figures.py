"""The plots of a report, as Plotly's plain dictionaries."""

from html import escape

from stiffwatch.monitoring.status.description import Limits
from stiffwatch.reporting.curves import Curves, ElementCurve
from stiffwatch.reporting.plotting import BLUE, INK, ORANGE, Figure, band, figure, levels, line
from stiffwatch.reporting.report_data import ReportData
from stiffwatch.reporting.trend_figures import trend_figures

MOST_ELEMENTS, MOST_RESPONSES = 12, 4  # the weakest and the strongest


def figures_of(data: ReportData) -> dict[str, dict[str, Figure]]:
    """By section, and then by name."""
    sections = {"iterations": {"ratios": _iterations(data.iterations)}} if data.iterations else {}
    if data.trend:
        sections |= trend_figures(data.trend, data.description, data.summary.change)
    if data.curves and not data.is_only_ambient:
        sections |= _of_curves(data, data.curves)
    return {section: figures for section, figures in sections.items() if figures}


def _of_curves(data: ReportData, curves: Curves) -> dict[str, dict[str, Figure]]:
    sections = {}
    description, summary = data.description, data.summary
    whole = description.subjects.names[description.subjects.whole]
    plots = [(whole, "As a whole", curves.overall, description.overall)]
    plots += [
        (name, f"{name} (group)", curves.groups.get(name), description.groups.get(name))
        for name in summary.groups
    ]
    values = {name: summary.elements[name].lowest or summary.elements[name].after for name in curves.elements}
    weakest = sorted(values, key=lambda name: (values[name].status == "unknown", values[name].ratio))
    plots += [
        (name, name, curve, description.elements[name])
        for name, curve in curves.elements.items()
        if name in weakest[:MOST_ELEMENTS]
    ]
    shown = [(name, title, curve, limits) for name, title, curve, limits in plots if curve and limits]
    shown *= bool(description.elements or description.calibrated)  # else there is nothing to compare with
    known = (
        r
        for _, _, curve, _ in shown
        for r, status in zip(curve.ratio, curve.status, strict=True)
        if r and status
    )
    top = max(1.0, max(known, default=1.0)) + 0.1
    sections["stiffness"] = {
        name: _stiffness(title, curves, curve, limits, top) for name, title, curve, limits in shown
    }
    if shown:
        sections["frequency"] = {
            "f1_hz": figure("First natural frequency", "Hz", [line(curves.time, curves.f1_hz, BLUE)])
        }
    sections["inputs"] = {
        name: figure(name, curve.unit, [line(curve.time, curve.measured, INK, width=0.8)])
        for name, curve in curves.inputs.items()
    }
    sections["responses"] = {
        name: figure(
            name if curve.fit is None else f"{name}: {curve.fit:.1%} fit",
            "m/s²",
            [
                line(curve.time, curve.measured, INK, "measured", width=1.4),
                line(curve.time, curve.predicted, ORANGE, "predicted", width=0.8),
            ],
        )
        for name, curve in list(curves.responses.items())[:MOST_RESPONSES]
        if description.elements
    }
    return sections


def _stiffness(name: str, curves: Curves, curve: ElementCurve, limits: Limits, top: float) -> Figure:
    tracking = [
        ratio if status == 2 else None for ratio, status in zip(curve.ratio, curve.status, strict=True)
    ]
    lines = [
        band(curves.time, curve.ratio, curve.sd),
        line(curves.time, curve.ratio, BLUE, width=1, dash="dot"),
        line(curves.time, tracking, BLUE, width=1.8) | {"hoverinfo": "skip"},
    ]
    plot = figure(name, "Stiffness ratio", lines)
    plot["layout"]["yaxis"]["range"] = [0, top]
    plot["layout"]["shapes"] = levels(limits)
    return plot


def _iterations(iterations: dict[str, list[float]]) -> Figure:
    lines = [
        {"type": "scatter", "x": list(range(1, len(ratios) + 1)), "y": ratios, "name": escape(name, False)}
        for name, ratios in iterations.items()
    ]
    plot = figure("Ratios after each pass over the record", "Stiffness ratio", lines)
    plot["layout"] |= {"height": 280, "showlegend": True, "legend": {}}
    plot["layout"]["xaxis"]["title"]["text"] = "Pass"
    return plot
