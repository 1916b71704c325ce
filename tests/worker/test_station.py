import numpy as np
import pytest

from stiffwatch import replay
from stiffwatch.monitoring.board import Board
from stiffwatch.storage.database import open_database
from stiffwatch.storage.store import Store
from stiffwatch.worker.station import Station
from stiffwatch_ingest.wire import Header
from tests.support import Rig, damaged_bridge


@pytest.fixture
def store(tmp_path):
    with open_database(tmp_path) as engine:
        yield Store(engine)


def send(station, samples, first, stream="a", **more):
    structure = station.structure
    fields = {"structure": structure.name, "channels": list(structure.channel_names), "sample_rate": 200.0}
    return station.take(Header(**(fields | more), stream=stream, first=first, utc=first / 200), samples)


def test_repeats_overlaps_and_blocks_past_a_gap_change_nothing(bridge, store):
    samples, board = damaged_bridge(), Board()
    station = Station(bridge, store, board)
    for start, end in [(0, 1000), (0, 1000), (2000, 2500), (500, 2000), (2000, 3200), (0, 1000)]:
        send(station, samples[start:end], start)
    assert board.postings[bridge.name].estimate == replay(bridge, samples).final


def test_a_second_stream_waits_until_the_first_has_ended(bridge, store):
    samples, board = damaged_bridge(), Board()
    station = Station(bridge, store, board)
    send(station, samples, 0)
    assert send(station, samples, 0, "b").retry
    send(station, samples[:0], len(samples), ends_stream=True)
    assert send(station, samples, 0, "b") is None
    assert board.postings[bridge.name].estimate == replay(bridge, samples, samples).final


def test_a_sender_that_cannot_go_back_is_taken_from_where_it_can(bridge, store):
    station = Station(bridge, store, Board())
    send(station, damaged_bridge()[:100], 5000, oldest=5000)
    assert (station.position("a"), station.skipped["a"]) == (5100, 5000)


def test_other_channels_are_refused_for_good(bridge, store):
    refusal = send(Station(bridge, store, Board()), np.zeros((5, 1)), 0, channels=["x"])
    assert not refusal.retry
    assert "same structure file" in refusal.reason


@pytest.mark.parametrize("size", [37, 6400])
def test_an_alarm_is_stored_once_however_often_the_service_restarts(bridge, store, size):
    samples = np.vstack([damaged_bridge(), Rig(bridge).noise(16)])  # damaged, and then as if repaired
    for first in range(0, len(samples), size):
        station = Station(bridge, store, Board())
        send(station, samples[first : first + size], first)
        store.commit([station.progress()])
    history = replay(bridge, samples).history
    raised = history.alarms[:, 0] > 0
    (alarm,) = [alarm for alarm in store.alarms(None, None, 100) if alarm.element == "bent1-lower"]
    assert (alarm.level, alarm.lowest_ratio) == (2, history.ratio[raised, 0].min())
    assert alarm.raised_time == history.time[raised][0]
    assert alarm.cleared_utc == pytest.approx(history.time[raised][-1] + 0.005)
    rows = store.history(bridge.name, 5.0, 6.0, 100)
    assert [row.f1_hz for row in rows] == history.f1_hz[1000:1201:20].tolist()
