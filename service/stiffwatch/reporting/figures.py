"""The plots of a report, as Plotly's plain dictionaries."""

from html import escape
from typing import Any

from stiffwatch.monitoring.status.description import Limits
from stiffwatch.ranges import half_width
from stiffwatch.reporting.curves import Curves, ElementCurve, Values
from stiffwatch.reporting.report_data import ReportData

Figure = dict[str, Any]

MOST_ELEMENTS, MOST_RESPONSES = 12, 4  # the weakest and the strongest
INK, BLUE, BAND, ORANGE, RED, GRID = (
    "#1c2733",
    "#3672ad",
    "rgba(54,114,173,.2)",
    "#c96a00",
    "#b3141f",
    "#e4e8ec",
)


def figures_of(data: ReportData) -> dict[str, dict[str, Figure]]:
    """By section, and then by name."""
    sections = {"iterations": {"ratios": _iterations(data.iterations)}} if data.iterations else {}
    if not (curves := data.curves):
        return sections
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
            "f1_hz": _figure("First natural frequency", "Hz", [_line(curves.time, curves.f1_hz, BLUE)])
        }
    sections["inputs"] = {
        name: _figure(name, curve.unit, [_line(curve.time, curve.measured, INK, width=0.8)])
        for name, curve in curves.inputs.items()
    }
    sections["responses"] = {
        name: _figure(
            name if curve.fit is None else f"{name}: {curve.fit:.1%} fit",
            "m/s²",
            [
                _line(curve.time, curve.measured, INK, "measured", width=1.4),
                _line(curve.time, curve.predicted, ORANGE, "predicted", width=0.8),
            ],
        )
        for name, curve in list(curves.responses.items())[:MOST_RESPONSES]
    }
    return {section: figures for section, figures in sections.items() if figures}


def _stiffness(name: str, curves: Curves, curve: ElementCurve, limits: Limits, top: float) -> Figure:
    known = [(t, r, sd) for t, r, sd in zip(curves.time, curve.ratio, curve.sd, strict=True) if r and sd]
    outline = [(t, r + side * half_width(sd)) for side in (1, -1) for t, r, sd in known[::side]]
    band = _line([t for t, _ in outline], [round(y, 4) for _, y in outline], BAND, width=0)
    tracking = [
        ratio if status == 2 else None for ratio, status in zip(curve.ratio, curve.status, strict=True)
    ]
    lines = [
        band | {"fill": "toself", "fillcolor": BAND, "hoverinfo": "skip"},
        _line(curves.time, curve.ratio, BLUE, width=1, dash="dot"),
        _line(curves.time, tracking, BLUE, width=1.8) | {"hoverinfo": "skip"},
    ]
    figure = _figure(name, "Stiffness ratio", lines)
    figure["layout"]["yaxis"]["range"] = [0, top]
    figure["layout"]["shapes"] = [
        {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "y0": y,
            "y1": y,
            "line": {"color": colour, "width": 1, "dash": dash},
        }
        for y, colour, dash in ((limits.warning, ORANGE, "dash"), (limits.critical, RED, "dashdot"))
    ]
    return figure


def _iterations(iterations: dict[str, list[float]]) -> Figure:
    lines = [
        {"type": "scatter", "x": list(range(1, len(ratios) + 1)), "y": ratios, "name": escape(name, False)}
        for name, ratios in iterations.items()
    ]
    figure = _figure("Ratios after each pass over the record", "Stiffness ratio", lines)
    figure["layout"] |= {"height": 280, "showlegend": True, "legend": {}}
    figure["layout"]["xaxis"]["title"]["text"] = "Pass"
    return figure


def _line(x: Values, y: Values, colour: str, name: str = "", **style: object) -> Figure:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": y,
        "name": name,
        "line": {"color": colour, **style},
    }


def _figure(title: str, unit: str, lines: list[Figure]) -> Figure:
    """Plotly reads tags in text, so names are escaped."""
    layout = {
        "title": {"text": escape(title, False), "font": {"size": 13}, "x": 0.02},
        "height": 200,
        "margin": {"l": 56, "r": 10, "t": 30, "b": 38, "pad": 3},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
        "plot_bgcolor": "white",
        "xaxis": {"title": {"text": "Seconds", "standoff": 4}, "gridcolor": GRID, "zeroline": False},
        "yaxis": {"title": {"text": unit}, "gridcolor": GRID, "zeroline": False},
        "showlegend": any(line["name"] for line in lines),
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
    }
    return {"data": lines, "layout": layout}
