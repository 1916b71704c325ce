import tomllib

import numpy as np
import pytest
from sqlalchemy import select, update

from stiffwatch import AlarmLevel, replay
from stiffwatch.model.structure import structure_from_table
from stiffwatch.storage import alarms, baselines, commits, events, history, schema, waveforms
from stiffwatch.storage.database import open_folder
from tests.live import Bench, on_both_databases
from tests.support import (
    EXAMPLES,
    Rig,
    broken_bridge,
    damaged_bridge,
    example,
    two_earthquakes,
    without_channels,
)

pytestmark = on_both_databases


def stored(database, name="three-bent-bridge"):
    with database.reading() as connection:
        found = events.newest(connection, name, 100)
        recorded = [
            waveforms.read_waveforms(
                connection, commits.load_description(connection, e.description), e.first, e.stop
            )
            for e in found
        ]
        return {
            "alarms": [each.alarm for each in alarms.newest(connection)],
            "events": [(e.first, e.trigger, e.stop, e.ended, e.summary) for e in found],
            "samples": [each.samples.tobytes() for each in recorded],
            "ratios": [
                t.subject_ratio[t.sample >= e.trigger].tobytes() for t, e in zip(recorded, found, strict=True)
            ],
            "history": [
                (r.sample, r.elements, r.overall)
                for r in history.latest(connection, history.HistoryRange(name), 10_000)
            ],
        }


def test_repeats_overlaps_and_blocks_past_a_gap_change_nothing(bridge, database):
    samples, bench = damaged_bridge(), Bench(bridge, database)
    for start, end in [(0, 1000), (0, 1000), (2000, 2500), (500, 2000), (2000, 3200), (0, 1000)]:
        bench.send(samples[start:end], start)
    assert bench.estimate == replay(bridge, samples).final


def test_only_what_is_stored_is_acknowledged(bridge, database):
    bench = Bench(bridge, database)
    bench.send(damaged_bridge()[:100])
    reply = bench.live.intake.acknowledgement("a", with_taken=True)
    assert (reply.next, reply.taken) == (0, 100)
    assert bench.store().live.intake.acknowledgement("a").next == 100


def test_a_second_stream_waits_until_the_first_has_ended(bridge, database):
    samples, bench = damaged_bridge(), Bench(bridge, database)
    bench.send(samples)
    assert bench.send(samples, 0, "b").retry
    bench.send(samples[:0], len(samples), ends_stream=True)
    assert bench.send(samples, 0, "b") is True
    assert bench.send(samples[:0], len(samples), ends_stream=True) is False  # the first may still ask
    assert bench.estimate == replay(bridge, samples, samples).final


def test_a_sender_that_cannot_go_back_is_taken_from_where_it_can(bridge, database):
    reply = (
        Bench(bridge, database)
        .play(damaged_bridge()[:100], 5000, oldest=5000)
        .live.intake.acknowledgement("a")
    )
    assert (reply.next, reply.skipped) == (5100, 5000)


def test_channels_go_by_name_and_another_structures_are_refused(bridge, database):
    bench, samples = Bench(bridge, database), damaged_bridge().copy()
    refusal = bench.send(np.zeros((5, 1)), channels=["x"])
    assert not refusal.retry
    assert "same structure file" in refusal.reason
    bench.send(samples[:, :0:-1], channels=list(bridge.channel_names[:0:-1]))
    samples[:, 0] = np.nan
    assert bench.estimate == replay(bridge, samples).final


def test_results_are_the_same_however_often_the_service_restarts(bridge, database, tmp_path):
    samples = two_earthquakes()
    with open_folder(tmp_path / "unbroken") as unbroken:
        Bench(bridge, unbroken).play(samples)
        expected = stored(unbroken)
    for first in range(0, len(samples), 600):  # whole seconds, so that the dates are exactly the same
        Bench(bridge, database).play(samples[first : first + 600], first)
    found = stored(database)
    assert (len(found["events"]), len(found["alarms"])) == (2, 4)
    for part in ("events", "samples", "ratios", "history"):
        assert found[part] == expected[part]
    assert sorted((a.key, a.state, a.revision, a.message) for a in found["alarms"]) == sorted(
        (a.key, a.state, a.revision, a.message) for a in expected["alarms"]
    )


def test_a_commit_whose_outcome_was_unknown_can_be_repeated(bridge, database):
    bench = Bench(bridge, database).play(two_earthquakes()[:2000])
    bench.send(two_earthquakes()[2000:], 2000)
    done, results = bench.live.take_commit(), []
    for _ in range(2):
        with database.writing() as connection:
            commits.commit(connection, "bench", [done])
            notifications = connection.execute(
                select(schema.notifications.c.key, schema.notifications.c.revision)
            ).all()
        results.append((stored(database), notifications))
    assert results[0] == results[1]


def test_the_store_rejects_a_worker_that_has_been_replaced(bridge, database):
    bench = Bench(bridge, database)
    with database.writing() as connection:
        commits.claim(connection, bridge.name, bridge.path, "successor")
    with pytest.raises(commits.Superseded):
        bench.play(damaged_bridge())
    assert stored(database)["history"] == []


def taller(table):
    table["model"]["bents"][1]["height"] = 2.3


@pytest.mark.parametrize(
    ("damage", "change", "cause"),
    [
        ({"monitor": b"rubbish"}, lambda table: None, "checkpoint is damaged"),
        ({"chronicle": None, "posting": "{"}, lambda table: None, "checkpoint is damaged"),
        ({}, taller, "have changed"),
        ({}, without_channels("deck2"), "have changed"),
    ],
    ids=["checkpoint", "checkpoint and estimate", "model", "channels"],
)
def test_known_damage_outlives_a_checkpoint_that_cannot_be_used(bridge, database, damage, change, cause):
    before = Bench(bridge, database).play(broken_bridge()).estimate
    with database.writing() as connection:
        connection.execute(update(schema.structures).values(owner="bench", **damage))
    changed = example("bridge", change)
    bench = Bench(changed, database).play(Rig(changed).still(12), before.samples)

    weak = bench.estimate.elements["bent1-lower"]
    assert (weak.ratio, weak.alarm) == (pytest.approx(0.4, abs=0.02), AlarmLevel.CRITICAL)
    whole = bench.estimate.overall
    assert (whole.ratio, whole.alarm) == (pytest.approx(before.overall.ratio, abs=0.01), AlarmLevel.WARNING)
    assert bench.estimate.samples == before.samples + 2400
    system, *others = stored(database)["alarms"]
    assert (system.kind, system.state) == ("system", "confirmed")
    assert cause in system.message
    assert "bent1-lower 0.40" in system.message
    assert [(alarm.state, alarm.ended_utc) for alarm in others] == [("confirmed", None)] * 3
    assert [ended for *_, ended, _ in stored(database)["events"]] == [True]


def test_damage_to_an_element_that_is_renamed_stays_on_record(bridge, database):
    Bench(bridge, database).play(damaged_bridge())
    renamed = tomllib.loads(EXAMPLES["bridge"].read_text().replace("bent1", "west"))
    renamed["model"]["bents"][0]["name"] = "west"
    Bench(structure_from_table(renamed, EXAMPLES["bridge"]), database).store()
    with database.reading() as connection:
        system, *others = (each.alarm for each in alarms.newest(connection, active=True))
    assert "gone, and their alarms stay: bent1-lower 0.5" in system.message
    assert "bent1-lower" in {alarm.subject for alarm in others}


def test_the_whole_and_its_alarm_outlive_the_merging_of_every_element(bridge, database):
    before = Bench(bridge, database).play(broken_bridge()).estimate
    bents = [{"name": f"pier{n}", "parts": [f"bent{n}"]} for n in (1, 2, 3)]
    merged = example("bridge", lambda table: table["model"].update(elements=bents))
    bench = Bench(merged, database).play(Rig(merged).still(12), before.samples)
    whole = bench.estimate.overall
    assert (whole.ratio, whole.alarm) == (pytest.approx(before.overall.ratio, abs=0.01), AlarmLevel.WARNING)
    assert {element.alarm for element in bench.estimate.elements.values()} == {AlarmLevel.NONE}
    assert [a.ended_utc for a in stored(database)["alarms"] if a.subject == "overall"] == [None]

    bench.play(Rig(merged).noise(15), bench.estimate.samples)  # as if it had been repaired
    assert (bench.estimate.overall.ratio, bench.estimate.alarm) == (
        pytest.approx(1, abs=0.02),
        AlarmLevel.NONE,
    )


def test_damage_that_an_operators_baseline_took_in_shows_again_when_that_lapses(bridge, database):
    bench = Bench(bridge, database).play(damaged_bridge())
    whole = bench.estimate.overall.ratio
    with database.writing() as connection:
        baselines.request(connection, bridge.name, "current", "Ada", "", 0.0)
        bench.live.set_baseline(*baselines.waiting(connection))
    bench.store()
    for change in (taller, without_channels("deck2"), taller):
        changed = example("bridge", change)
        estimate = Bench(changed, database).store().estimate
        ratios = estimate.elements["bent1-lower"].ratio, estimate.overall.ratio
        assert ratios == pytest.approx((0.55, whole) if change is taller else (1, 1), abs=0.02)


def test_a_damaged_event_hides_nothing_else(bridge, database):
    before = Bench(bridge, database).play(two_earthquakes()).estimate
    with database.writing() as connection:
        connection.execute(update(schema.events).where(schema.events.c.time > 50).values(summary="{"))
    assert Bench(bridge, database).estimate == before
    assert len(stored(database)["events"]) == 1
