"""Windows of ambient motion in a live structure: storing them, restarts, and their alarms."""

from itertools import pairwise

import numpy as np
import pytest
from sqlalchemy import delete, select

from stiffwatch import Monitor
from stiffwatch.storage import alarms, baselines, events, history, readings, schema, windows
from stiffwatch.storage.database import open_folder
from tests.live import EPOCH, Bench, on_both_databases
from tests.support import Rig
from tests.traffic import RATE, WINDOW, calibrated, tower, traffic, weather


def stored_windows(database, most=1000, **dates):
    with database.reading() as connection:
        return windows.thinned(connection, windows.WindowRange("tower", **dates), most)[0]


def news(database):
    """What the webhooks are sent."""
    with database.reading() as connection:
        return list(
            connection.scalars(select(schema.notifications.c.alarm).order_by(schema.notifications.c.id))
        )


def standing(database):
    with database.reading() as connection:
        return {(alarm.kind, alarm.subject) for alarm in alarms.standing(connection, "tower")}


def event_count(database):
    with database.reading() as connection:
        return len(events.newest(connection, "tower", 100))


def go_on(bench, samples, **more):
    """With the readings that fall due, and those of the day before at first."""
    first = bench.live.samples
    due = weather(first / RATE if first else -86400, (first + len(samples)) / RATE)
    return bench.play(samples, first, readings=due, **more)


def set_baseline(bench, stiffness="file"):
    with bench.database.writing() as connection:
        baselines.request(connection, "tower", stiffness, "me", "", EPOCH)
        (request,) = baselines.waiting(connection)
    bench.live.set_baseline(request)
    return bench.store()


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_restarts_at_any_point_of_a_window_change_nothing(database, tmp_path):
    structure, samples = calibrated(), traffic(5, storey1=0.7)[:-2000]
    with open_folder(tmp_path / "unbroken") as unbroken:
        whole = Bench(structure, unbroken).play(samples, readings=weather(-86400, 0), ends_stream=True)
        expected = stored_windows(unbroken), news(unbroken)
    # Around the end of the sums, the result, the settling of the levels, and the end of the window.
    cuts = [0, 40, 60, 100, 5880, 5920, 5980, 6000, 9000, 9020, 9040, 17_980, 23_980, len(samples)]
    bench = None
    for n, (first, stop) in enumerate(pairwise(cuts)):
        bench = bench if n % 3 == 2 else Bench(structure, database)
        due = [] if first else weather(-86400, 0)
        bench.play(samples[first:stop], first, readings=due, ends_stream=stop == len(samples))
    assert (stored_windows(database), news(database)) == expected
    assert bench.estimate == whole.estimate
    assert [window.sample for window in expected[0]] == [5980, 11_980, 17_980, 23_980, 28_000]
    assert all(window.temperatures for window in expected[0])
    assert {alarm["kind"] for alarm in expected[1]} == {"stiffness", "change"}


def test_a_steady_commit_holds_only_its_samples_and_a_lost_one_is_noticed(database):
    bench, samples = Bench(tower(), database), traffic(1)
    bench.play(samples[:100]).play(samples[100:120], 100).send(samples[120:140], 120)
    checkpoint = bench.live.take_commit().checkpoint
    assert list(checkpoint.parts) == [120]
    assert len(checkpoint.monitor + checkpoint.parts[120]) < len(Monitor(tower()).quick_checkpoint()) / 10
    with database.writing() as connection:
        assert connection.execute(delete(schema.checkpoint_parts).filter_by(part=100)).rowcount == 1
    assert Bench(tower(), database).store().estimate.samples == 120
    assert "checkpoint is damaged" in news(database)[0]["message"]


def test_a_reading_counts_only_for_later_windows_and_a_wrong_one_for_none(database):
    bench, samples = Bench(tower(), database), traffic(2)
    wrong = [("sun", EPOCH, 1.0), ("air", EPOCH - 950, 1e30), ("air", EPOCH - 950 + 4 * 86400, 30.0)]
    bench.play(samples[:WINDOW], readings=wrong)
    bench.play(samples[WINDOW:], WINDOW, readings=[("air", EPOCH - 950, 7.0)])
    assert [window.temperatures for window in stored_windows(database)] == [{}, {"air": 7.0}]


@on_both_databases
def test_a_posted_reading_waits_for_its_time_and_is_taken_once(database):
    bench, samples = Bench(tower(), database).play(traffic(1)[:100]), traffic(1)
    early, late = ("air", EPOCH - 950, 4.0), ("air", EPOCH + 86400, 9.0)

    def waiting(*posted):
        with database.writing() as connection:
            readings.post(connection, "tower", posted, EPOCH)
            return readings.waiting(connection, {"tower": bench.live.readings_until}).get("tower", [])

    bench.live.add_posted(waiting(early, late))
    bench = Bench(tower(), database)  # killed before it stored that
    for _ in range(2):
        bench.live.add_posted(waiting())
    assert waiting() == [early]
    bench.store()
    assert waiting(early) == []
    Bench(tower(), database).play(samples[100:], 100, readings=[("air", EPOCH - 960, 6.0)])
    assert stored_windows(database)[0].temperatures == {"air": 5.0}


@on_both_databases
def test_windows_are_thinned_evenly_and_end_with_the_latest(database):
    rows = [windows.StoredWindow("tower", n, n, EPOCH + n, 1.0, False, {}, [], {}) for n in range(100)]
    with database.writing() as connection:
        windows.record(connection, rows)
    assert stored_windows(database, 4) == rows[24::25]
    assert stored_windows(database, 4, start_utc=EPOCH + 10, end_utc=EPOCH + 16) == rows[10:17:2]
    assert stored_windows(database, start_utc=EPOCH + 100) == []


def test_a_small_loss_raises_a_change_alarm_until_a_new_baseline(database):
    bench = go_on(Bench(calibrated(), database), np.vstack([traffic(2), traffic(6, 2, storey2=0.88)]))
    assert standing(database) == {("change", "storey2")}
    raised = news(database)[-1]
    assert raised["message"] == bench.estimate.change.describe()
    assert raised["began_utc"] == pytest.approx(EPOCH + 600, abs=600)
    set_baseline(bench, "current")
    assert (standing(database), news(database)[-1]["state"]) == (set(), "recovered")


@pytest.mark.parametrize("in_runs", [False, True], ids=["within a run", "at the end of one"])
def test_ambient_motion_raises_a_stiffness_alarm_with_no_event(database, in_runs):
    bench = Bench(calibrated(), database)
    for n in range(5):
        go_on(bench, traffic(0.9 if in_runs else 1, n, storey1=0.7), ends_stream=in_runs)
    with database.reading() as connection:  # though it is tracking all the time
        assert len(history.latest(connection, history.HistoryRange("tower"), 10_000)) < 200
    (alarm,) = [a for a in news(database) if (a["kind"], a["subject"]) == ("stiffness", "storey1")]
    assert (alarm["state"], alarm["settled_ratio"]) == ("confirmed", pytest.approx(0.7, abs=0.1))
    assert alarm["message"].startswith("Ambient motion shows that storey1 has")
    assert not any("shaking" in each["message"] for each in news(database))
    assert event_count(database) == 0


def test_ambient_motion_confirms_an_events_alarm_and_clears_it_once_healed(database):
    structure = calibrated()
    rig = Rig(structure, seed=1, noise=2e-5)
    quake = np.vstack([rig.sudden_loss([0.65, 1, 1], 15, 25), rig.still(60)])
    bench = go_on(Bench(structure, database), np.vstack([traffic(1), quake]))
    go_on(bench, traffic(2, 2, storey1=0.65), starts_run=True)
    go_on(bench, traffic(1, 4), starts_run=True)
    assert ("stiffness", "storey1") in standing(database)  # one window is not sure enough
    go_on(bench, traffic(4, 5), starts_run=True)
    told = [a for a in news(database) if (a["kind"], a["subject"]) == ("stiffness", "storey1")]
    assert len({alarm["key"] for alarm in told}) == 1
    assert [(a["state"], a["ambient_utc"] is not None) for a in told[-3:]] == [
        ("confirmed", False),
        ("confirmed", True),
        ("recovered", True),
    ]
    assert "come back" in told[-1]["message"]
    assert (standing(database), event_count(database)) == (set(), 1)
    assert [a["state"] for a in news(database) if a["kind"] == "change"][-1] == "recovered"


def test_three_windows_of_other_modes_raise_an_alarm(database):
    other = traffic(3, 1, storey1=0.05, storey2=0.05, storey3=0.05)
    go_on(Bench(calibrated(), database), np.vstack([traffic(1), other[: 2 * WINDOW]]))
    assert standing(database) == set()
    bench = go_on(Bench(calibrated(), database), other[2 * WINDOW :])
    assert standing(database) == {("coverage", "ambient_doubt")}
    go_on(bench, traffic(1, 4))
    assert [alarm["state"] for alarm in news(database)] == ["standing", "recovered"]
