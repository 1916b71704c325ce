"""The report of `modes`: the spectrum with a stabilisation diagram, the table and the shapes."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stiffwatch.identification.modal import ModalAnalysis
from stiffwatch.identification.stabilisation import Point, diagram
from stiffwatch.model.structure import Structure
from stiffwatch.monitoring.status.description import Description
from stiffwatch.reporting.plotting import BLUE, GREY, INK, LOG_HZ, ORANGE, Figure, dots, figure, line, upright
from stiffwatch.reporting.report import render
from stiffwatch.reporting.report_data import RecordFile
from stiffwatch_ingest.notices import Notice

SINGULAR_VALUES = 3
DEPTH_DB = 90  # below the peak; a dead channel's value is lower without limit


def render_modes_report(
    structure: Structure, found: ModalAnalysis, files: Sequence[Path], notices: Sequence[Notice]
) -> str:
    return render(
        "modes.html",
        structure=Description.of(structure),
        found=found,
        diagram=_diagram(found),
        records=list(map(RecordFile.of, files)),
        warnings=list(map(str, notices)),
    )


def _diagram(found: ModalAnalysis) -> Figure:
    spectra, (low, high) = found.spectra(), found.band_hz
    low = max(low, found.modes[0].frequency_hz / 2)
    shown = spectra.frequencies_hz >= low
    decibels = 10 * np.log10(spectra.singular_values()[shown, :SINGULAR_VALUES] + 1e-300)
    frequencies = spectra.frequencies_hz[shown].round(4).tolist()
    lines = [
        line(
            frequencies,
            values.round(1).tolist(),
            GREY if n else INK,
            "" if n else "spectrum",
            width=0.7 if n else 1.2,
        )
        | {"hoverinfo": "skip"}
        for n, values in enumerate(decibels.T)
        if np.median(values) > decibels.max() - DEPTH_DB or not n
    ]
    points = list(diagram(found.by_order()))
    poles = [
        _poles([point for point in points if point.stable == stable], name, colour, size)
        for stable, name, colour, size in ((False, "other pole", GREY, 3), (True, "stable pole", BLUE, 6))
    ]
    plot = figure("", "Spectral density (dB)", [*lines, *poles], "Hz")
    layout = plot["layout"]
    layout["height"], layout["margin"]["r"] = 420, 50
    layout["xaxis"] |= LOG_HZ | {"range": [math.log10(low), math.log10(high)]}
    layout["yaxis"]["showgrid"] = False
    order = {"title": {"text": "Model order"}, "overlaying": "y", "side": "right", "rangemode": "tozero"}
    layout["yaxis2"] = order | {"showgrid": False, "zeroline": False, "tickmode": "auto"}
    layout["shapes"] = [upright(mode.frequency_hz, ORANGE) for mode in found.modes]
    return plot


def _poles(points: list[Point], name: str, colour: str, size: int) -> Figure:
    frequencies, orders = [round(p.frequency_hz, 4) for p in points], [p.order for p in points]
    dampings = [f"{point.damping_ratio:.1%} damping" for point in points]
    return dots(frequencies, orders, colour, name, size) | {"yaxis": "y2", "text": dampings}
