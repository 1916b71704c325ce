"""The trend in a replay's report."""

import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest

from stiffwatch import Monitor, replay
from stiffwatch.ambient.results import MeasuredMode, Window
from stiffwatch.monitoring.status.description import Description
from stiffwatch.offline import playback
from stiffwatch.reporting.mode_shapes import draw_shape
from stiffwatch.reporting.plotting import RED
from stiffwatch.reporting.trend import MOST_POINTS, TrendBuilder
from stiffwatch.simulation.ambient import AmbientSpecimen, Loss
from stiffwatch.simulation.days import Schedule, write_days
from tests.live import EPOCH
from tests.support import Rig, example
from tests.traffic import NO_MODEL, RATE, calibrated, tower, traffic


def test_it_shows_ratios_frequencies_and_temperature_by_date_with_the_change_and_the_shaking(tmp_path):
    specimen = AmbientSpecimen(tower(), 3, [Loss("storey1", 0.7, EPOCH + 43_000)])
    files = list(write_days(specimen, Schedule(1, 16, 300, EPOCH), tmp_path))
    with np.load(files[4]) as record:  # 6 hours in
        arrays = dict(record)
    arrays["samples"][100 * RATE : 105 * RATE, 3] += 0.1 * np.random.default_rng(0).standard_normal(5 * RATE)
    np.savez(files[4], **arrays)
    result = replay(calibrated(), *files, tmp_path / "weather.csv")
    figures = result.figures()

    storey = figures["trend_stiffness"]["storey1"]
    assert storey.data[1].x[0] == "2023-11-14 22:18:19"
    assert (storey.data[1].y[0], storey.data[1].y[-1]) == pytest.approx((1, 0.7), abs=0.06)
    marks = {mark.line.color == RED: mark.x0[:16] for mark in storey.layout.shapes if mark.yref == "paper"}
    assert marks[False] == "2023-11-15 04:15"
    assert "2023-11-15 08:40" < marks[True] < "2023-11-15 10:20"
    expected, measured = figures["trend_frequencies"]["mode1"].data
    truth = specimen.modes(EPOCH + 81_000).frequencies_hz[0]
    assert measured.y[-1] == pytest.approx(truth, rel=0.015)
    assert measured.y[-1] < 0.95 * expected.y[-1]
    assert figures["trend"]["temperatures"].data[0].y[0] == pytest.approx(specimen.air(EPOCH), abs=1.5)
    result.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count('data-sensor="roof"') == len(result.final.modes) > 1


def test_with_no_model_baseline_or_dates_it_shows_every_mode_by_the_hour(tmp_path):
    result = replay(tower(NO_MODEL), traffic(2))
    assert {section: list(plots) for section, plots in result.figures().items()} == {"trend": ["frequencies"]}
    assert sorted(set(result.figures()["trend"]["frequencies"].data[0].x)) == pytest.approx(
        [1 / 12, 1 / 6], 0.01
    )
    result.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "There is no baseline" in page
    assert "as a share of the baseline" not in page


def test_the_plots_of_samples_are_left_out_unless_an_input_drives_the_structure():
    assert "stiffness" not in replay(calibrated(), traffic(2)).figures()
    weak = Rig(tower(), noise=1e-5).noise(600, peak_g=0.005)  # under the trigger
    assert {"trend", "stiffness", "responses"} <= replay(tower(), weak).figures().keys()


def test_many_windows_are_thinned_evenly_and_end_with_the_last():
    builder, mode = TrendBuilder(tower()), MeasuredMode(2.0, 0.01, 0.02, 0.01, {})
    builder.add_windows(Window(6000 * n, EPOCH + 300 * n, 295, (mode,)) for n in range(10_000))
    trend = builder.trend()
    assert (trend.total, trend.points[0].time, trend.points[-1].time) == (10_000, 0, 300 * 9999)
    assert MOST_POINTS / 2 <= len(trend.points) <= MOST_POINTS
    assert len(set(np.diff([point.time for point in trend.points[:-1]]))) == 1


def test_the_memory_for_a_report_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr(playback, "MOST_PLOTTED_VALUES", 1000)
    structure, samples = tower(NO_MODEL), traffic(1)[:40]

    def held(runs):
        played, monitor = playback.Playback(structure, [samples] * runs), Monitor(structure)
        tracemalloc.start()
        for _ in played.play(monitor, for_report=True):
            played.after_runs.clear()  # the JSON's line for each run
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    assert held(400) < held(100) + 300_000


@pytest.mark.parametrize(("kind", "across"), [("bridge", "cy"), ("shear", "cx"), ("matrices", "cx")])
def test_a_shape_moves_each_sensor_in_proportion(kind, across):
    description = Description.of(example(kind))
    names = description.names("response")

    def places(values):
        svg = ElementTree.fromstring(draw_shape(description, dict(zip(names, values, strict=True))))
        return np.array([float(node.get(across)) for node in svg.iterfind("*[@data-sensor]")])

    values = np.linspace(-0.5, 1, len(names))
    moved = places(values) - places(0 * values)
    assert abs(moved[-1]) > 30
    np.testing.assert_allclose(moved / moved[-1], values, atol=0.01)
