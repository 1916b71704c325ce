"""The parts of a plot, as Plotly's plain dictionaries. Plotly reads tags in text, so names are escaped."""

from collections.abc import Sequence
from html import escape
from typing import Any

from stiffwatch.monitoring.status.description import Limits
from stiffwatch.ranges import half_width

Figure = dict[str, Any]
Numbers = Sequence[float | None]
Places = Sequence[float | str | None]  # along the x axis: numbers or dates

INK, BLUE, ORANGE, RED, GREY, GRID = "#1c2733", "#3672ad", "#c96a00", "#b3141f", "#8793a0", "#e4e8ec"
BAND = "rgba(54,114,173,.2)"
LOG_HZ = {"type": "log", "tickvals": [n * 10**power / 10 for power in range(4) for n in (1, 2, 3, 5, 7)]}


def figure(title: str, unit: str, traces: list[Figure], across: str = "Seconds") -> Figure:
    layout = {
        "title": {"text": escape(title, False), "font": {"size": 13}, "x": 0.02},
        "height": 200,
        "margin": {"l": 56, "r": 10, "t": 30, "b": 38, "pad": 3},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
        "plot_bgcolor": "white",
        "xaxis": {"title": {"text": across, "standoff": 4}, "gridcolor": GRID, "zeroline": False},
        "yaxis": {"title": {"text": unit}, "gridcolor": GRID, "zeroline": False},
        "showlegend": any(trace["name"] for trace in traces),
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
    }
    return {"data": traces, "layout": layout}


def line(x: Places, y: Numbers, colour: str, name: str = "", **style: object) -> Figure:
    return _trace(x, y, name) | {"mode": "lines", "line": {"color": colour, **style}}


def dots(x: Places, y: Numbers, colour: str, name: str = "", size: int = 4) -> Figure:
    return _trace(x, y, name) | {"mode": "markers", "marker": {"color": colour, "size": size}}


def band(x: Places, ratios: Numbers, sds: Numbers) -> Figure:
    """The 95 % range."""
    known = [(t, r, sd) for t, r, sd in zip(x, ratios, sds, strict=True) if r and sd]
    outline = [(t, r + side * half_width(sd)) for side in (1, -1) for t, r, sd in known[::side]]
    edge = line([t for t, _ in outline], [round(y, 4) for _, y in outline], BAND, width=0)
    return edge | {"fill": "toself", "fillcolor": BAND, "hoverinfo": "skip"}


def levels(limits: Limits) -> list[Figure]:
    """Shapes for the warning and critical limits."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    return [
        across | {"y0": y, "y1": y, "line": {"color": colour, "width": 1, "dash": dash}}
        for y, colour, dash in ((limits.warning, ORANGE, "dash"), (limits.critical, RED, "dashdot"))
    ]


def upright(x: float | str, colour: str, dash: str = "solid") -> Figure:
    """A shape that marks one place of the x axis."""
    style = {"color": colour, "width": 1, "dash": dash}
    return {"type": "line", "yref": "paper", "x0": x, "x1": x, "y0": 0, "y1": 1, "line": style}


def _trace(x: Places, y: Numbers, name: str) -> Figure:
    return {"type": "scatter", "x": x, "y": y, "name": escape(name, False), "showlegend": bool(name)}
