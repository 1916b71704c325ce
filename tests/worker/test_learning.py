"""A served structure learns its own baseline, but never from damage."""

import numpy as np
import pytest

from stiffwatch.monitoring.results import Status
from stiffwatch.storage import history
from stiffwatch.storage.database import open_folder
from tests.live import Bench
from tests.support import Rig
from tests.traffic import NO_MODEL, TOWER, WINDOW, calibrated, tower, traffic, weather
from tests.worker.test_ambient import go_on, news, set_baseline, standing, stored_windows


def learning(bench):
    snapshot = bench.live.publisher.snapshot()
    return snapshot.learning.state, snapshot.learning.code, snapshot.estimate.ambient.needed


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_it_learns_in_an_hour_whenever_it_restarts(database, tmp_path):
    samples = np.vstack([traffic(14), traffic(5, 14, storey1=0.7)])
    with open_folder(tmp_path / "unbroken") as unbroken:
        whole = Bench(tower(), unbroken).play(samples, readings=weather(-86400, 4800))
        expected = stored_windows(unbroken), news(unbroken), whole.estimate
    first, steps = 0, []
    for stop in (5 * WINDOW, 12 * WINDOW + 100, 13 * WINDOW + 100, len(samples)):
        bench = Bench(tower(), database)
        bench.play(samples[first:stop], first, readings=[] if first else weather(-86400, 4800))
        first, steps = stop, [*steps, learning(bench)]
    assert steps == [("collecting", None, 7), ("fitting", None, 0), *[("learned", None, 0)] * 2]
    assert (stored_windows(database), news(database), bench.estimate) == expected
    assert news(database)[0]["subject"] == "baseline_learned"
    assert [bool(window.ratios) for window in expected[0]] == [False] * 13 + [True] * 6
    assert expected[0][13].temperatures
    assert (bench.estimate.samples, bench.estimate.change.likeliest) == (len(samples), "storey1")
    with database.reading() as connection:
        rows = history.latest(connection, history.HistoryRange("tower"), 100_000)
    assert np.diff([row.time for row in rows]).max() <= 10


def test_with_no_model_it_learns_the_whole_and_a_new_baseline_starts_again(database):
    bench = go_on(Bench(tower(NO_MODEL), database), traffic(14))
    assert (bench.estimate.overall.ratio, bench.estimate.elements) == (pytest.approx(1, abs=0.03), {})
    soft = dict.fromkeys(["storey1", "storey2", "storey3"], 0.75)
    go_on(bench, traffic(5, 14, **soft))
    assert standing(database) == {("stiffness", "overall"), ("change", "overall")}
    assert all(a["ended_utc"] != a["raised_utc"] for a in news(database) if a["kind"] == "coverage")
    assert learning(set_baseline(bench, "current")) == ("collecting", None, 12)
    bench = go_on(Bench(tower(NO_MODEL), database), traffic(14, 19, **soft))
    assert (learning(bench)[0], standing(database)) == ("learned", set())
    assert bench.estimate.overall.ratio == pytest.approx(1, abs=0.03)


def test_what_was_learned_lapses_with_the_model_and_a_known_loss_is_not_learned(database):
    go_on(Bench(tower(), database), np.vstack([traffic(14), traffic(6, 14, storey2=0.88)]))
    edited = tower(TOWER.replace("90e6", "91e6"))
    bench = go_on(Bench(edited, database), traffic(2, 20, storey2=0.88))
    assert "had learned no longer applies" in news(database)[-1]["message"]
    assert (learning(bench), standing(database)) == (("waiting", "alarm", 12), {("change", "storey2")})
    assert learning(go_on(set_baseline(bench), traffic(1, 34))) == ("collecting", None, 11)


def test_what_was_learned_yields_to_the_files_own_baseline(database):
    go_on(Bench(tower(), database), traffic(13))
    bench = go_on(Bench(calibrated(), database), traffic(1, 13))
    assert learning(bench)[0] == "calibrated"
    assert bench.live.publisher.snapshot().estimate.modes[0].expected_hz


def test_a_baseline_of_the_current_stiffness_starts_from_the_learned_model(database):
    rough = tower(TOWER.replace("[90e6, 80e6, 60e6]", "[110e6, 100e6, 75e6]"))
    bench = go_on(Bench(rough, database), traffic(14))
    measured = bench.estimate.modes[0].frequency_hz
    assert set_baseline(bench, "current").estimate.f1_hz == pytest.approx(measured, rel=0.03)


def test_a_baseline_from_shaking_and_the_filters_ratios_are_kept(database):
    shaken = calibrated().baseline.model_copy(update={"ambient": None, "from_shaking": True})
    structure = tower().with_baseline(shaken)
    rig = Rig(structure, noise=2e-5)
    bench = go_on(Bench(structure, database), np.vstack([rig.noise(60, 0.003), rig.still(40)]))
    before = go_on(bench, traffic(11.9), starts_run=True).estimate
    after = go_on(bench, traffic(0.1, 12)).estimate
    assert (before.ambient.has_baseline, after.ambient.has_baseline) == (False, True)
    assert before.overall.status == Status.HOLDING
    for old, new in zip(before.subjects, after.subjects, strict=True):
        assert vars(new) == pytest.approx(vars(old), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "peak_g", "ratio", "code"),
    [
        (TOWER, 0.02, 0.6, "strong_shaking"),
        (TOWER, 0.02, 0.88, "loss"),
        (TOWER, 0.08, 1.0, "softened"),
        (NO_MODEL, 0.3, 1.0, "strong_shaking"),
    ],
    ids=["damaged", "a little damaged", "softened", "unseen"],
)
def test_it_waits_after_shaking(database, text, peak_g, ratio, code):
    rig = Rig(tower(), noise=2e-5)
    first = rig.noise(20, peak_g)
    rig.specimen.weaken(np.array([ratio, 1, 1]))
    bench = go_on(Bench(tower(text), database), traffic(12))
    go_on(bench, np.vstack([first, rig.noise(40, peak_g), rig.still(60)]), starts_run=True)
    go_on(bench, traffic(1, 13, storey1=ratio), starts_run=True)
    bench = go_on(Bench(tower(text), database), traffic(1, 14, storey1=ratio))
    assert learning(bench) == ("waiting", code, 12)
    bench.play(
        traffic(1, 9000, storey1=ratio), stream="a", first=bench.live.samples, epoch=2e9, starts_run=True
    )
    assert learning(bench)[0] == ("collecting" if code == "softened" else "waiting")


def test_a_loss_within_the_hour_is_not_learned_later(database):
    bench = go_on(Bench(tower(), database), np.vstack([traffic(7), traffic(7, 7, storey1=0.7)]))
    assert learning(bench) == ("waiting", "stiffness_fell", 12)


def test_a_fit_that_fails_says_why_and_is_tried_again(database):
    odd = [
        traffic(1, n, storey1=ratio, storey2=ratio, storey3=ratio)
        for n, ratio in enumerate([0.12, 0.35] * 2 + [0.2])
    ]
    bench = go_on(Bench(tower(NO_MODEL), database), np.vstack([*odd, traffic(8, 5)]))
    assert learning(bench) == ("failed", None, 0)
    assert "no mode recurs" in bench.live.publisher.snapshot().learning.reason
    assert learning(go_on(bench, traffic(1, 13)))[0] == "learned"
