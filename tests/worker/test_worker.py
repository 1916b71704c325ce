"""A real worker, socket and sender, in one process."""

import threading

import numpy as np
import pytest
import zmq

from stiffwatch import InputError, replay
from stiffwatch.cli.keys import keys, load_service_keys
from stiffwatch.worker import pipeline, supervisor
from stiffwatch_ingest.block import Block
from stiffwatch_ingest.transport import wire
from stiffwatch_ingest.transport.pacing import paced
from stiffwatch_ingest.transport.security import SenderKeys
from tests.live import running
from tests.processes import wait_for
from tests.support import Rig, damaged_bridge, example

STIFFNESS = "structures/three-bent-bridge/stiffness"


def ratios(live):
    return [element["ratio"] for element in live["elements"].values()]


def replayed(structure, *records):
    return [element.ratio for element in replay(structure, *records).final.elements.values()]


def test_one_structures_failure_stops_no_other_and_loses_nothing(bridge, database, tmp_path, monkeypatch):
    office, rows, broken = example("shear"), pipeline.history_rows, threading.Event()

    def failing(structure, subjects, first, utc, history):
        if broken.is_set() and structure.name == bridge.name and first + len(history) > 1000:
            raise ZeroDivisionError
        return rows(structure, subjects, first, utc, history)

    broken.set()
    monkeypatch.setattr(pipeline, "history_rows", failing)
    monkeypatch.setattr(supervisor, "RETRY_SECONDS", 0.5)
    with running(database, tmp_path, bridge, office) as service:
        sender = threading.Thread(target=service.feed, args=(bridge, damaged_bridge()))
        sender.start()
        (alarm,) = wait_for(lambda: service.alarms(kind="system"))
        assert (alarm["state"], "ZeroDivisionError" in alarm["message"]) == ("standing", True)
        service.feed(office, Rig(office).noise(5))
        assert service.get("structures/office/stiffness")["samples"] == 500
        broken.clear()
        sender.join()
        assert ratios(service.get(STIFFNESS)) == replayed(bridge, damaged_bridge())
        assert {alarm["state"] for alarm in service.alarms(kind="system")} == {"recovered"}


def test_silence_is_an_alarm_and_stale_data_does_not_look_healthy(database, tmp_path):
    bridge = example("bridge", lambda table: table.update(alarms={"silence": 1.0}))
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, Rig(bridge).noise(8))
        (alarm,) = wait_for(lambda: service.alarms(active=True))
        live, (summary,) = service.get(STIFFNESS), service.get("structures")["structures"]
        assert (alarm["kind"], live["stale"], summary["priority"]) == ("silence", True, "unknown")
        assert set(live["channels"].values()) == {"missing"}
        assert {element["status"] for element in live["elements"].values()} == {"holding"}
        assert (live["overall"]["status"], live["hold"]) == ("holding", "stale")
        assert 'stiffwatch_stale{structure="three-bent-bridge"} 1.0' in service.http.get("/metrics").text
        service.feed(bridge, Rig(bridge).noise(1))
        assert service.get(f"alarms/{alarm['id']}")["state"] == "recovered"


def test_malformed_and_oversized_messages_are_dropped(bridge, database, tmp_path):
    with running(database, tmp_path, bridge) as service, zmq.Context() as context:
        with context.socket(zmq.DEALER) as stranger:
            stranger.rcvtimeo, stranger.linger = 30_000, 0
            stranger.connect(service.endpoint)
            for frames in ([b"x"], [b"{}", b""], [b"{" * 600_000, b""], [b"", b"", b""]):
                stranger.send_multipart(frames)
                assert "malformed" in wire.decode_reply(stranger.recv()).reason
            stranger.send_multipart([b"{}", bytes(wire.MOST_PART_BYTES + 8)])
            assert not stranger.poll(300)
        service.feed(bridge, damaged_bridge())
        assert 'stiffwatch_dropped_messages_total{reason="malformed"} 4' in service.http.get("/metrics").text
        with pytest.raises(InputError, match="no structure called 'office'"):
            service.feed(example("shear"), np.zeros((10, 5)))


def test_only_permitted_keys_may_send(bridge, database, tmp_path):
    keys(tmp_path, ["pier", "retired"])
    (tmp_path / "service/permitted/retired.key").unlink()
    _, service_keys = load_service_keys(tmp_path / "service")
    header = wire.Header(
        structure=bridge.name,
        channels=list(bridge.channel_names),
        sample_rate=200.0,
        stream="a",
        first=0,
        utc=0.0,
    )
    with running(database, tmp_path, bridge, service_keys=service_keys) as service, zmq.Context() as context:
        for name in ("retired", None, "pier"):
            with context.socket(zmq.DEALER) as socket:
                socket.linger = 0
                if name:
                    SenderKeys.load(tmp_path / name).apply(socket)
                socket.connect(service.endpoint)
                socket.send_multipart(wire.encode_samples(header, np.empty((0, 11))))
                assert bool(socket.poll(30_000 if name == "pier" else 400)) == (name == "pier")
        service.feed(bridge, damaged_bridge(), SenderKeys.load(tmp_path / "pier"))
        assert service.get(STIFFNESS)["samples"] == 3200


def test_a_full_spool_holds_a_live_source_back_and_loses_nothing(bridge, database, tmp_path, caplog):
    samples = np.tile(damaged_bridge(), (40, 1))  # 11 MB, for a spool of 4
    with running(database, tmp_path, bridge) as service:
        service.delivery(bridge, limit=1).live(lambda _: paced([Block(samples)], 200.0, float("inf")))
        assert ratios(service.get(STIFFNESS)) == replayed(bridge, samples)
    assert "cannot write the spool" in caplog.text


@pytest.mark.parametrize(("stiffness", "after"), [("current", 1.0), ("file", 0.55)])
def test_a_new_baseline_restarts_the_ratios_and_keeps_the_old_record(
    bridge, database, tmp_path, stiffness, after
):
    route = "structures/three-bent-bridge/baselines"
    with running(database, tmp_path, bridge) as service:
        unknown = service.http.post(f"/api/v1/{route}", json={"by": "Ada", "stiffness": "current"})
        assert unknown.status_code == 409
        service.feed(bridge, damaged_bridge())
        made = service.post(route, by="Ada", note="jacketed", stiffness=stiffness)
        assert made["replaced"]["bent1-lower"]["ratio"] == pytest.approx(0.55, abs=0.02)
        assert (made["sample"], ratios(service.get(STIFFNESS))) == (3200, [1.0] * 6)
    with running(database, tmp_path, bridge) as service:
        assert service.get(route)["baselines"] == [made]
        assert [(a["state"], a["active"], bool(a["ended_utc"])) for a in service.alarms()] == [
            ("confirmed", True, True)
        ] * 2
        service.feed(bridge, damaged_bridge()[1700:])
        assert ratios(service.get(STIFFNESS))[0] == pytest.approx(after, abs=0.04)
        assert service.get("structures/three-bent-bridge/history")["points"][0]["time"] == 0


def test_a_file_under_a_new_name_does_not_start_afresh_in_silence(bridge, database, tmp_path):
    with running(database, tmp_path, bridge):
        pass
    with running(database, tmp_path, example("bridge", lambda table: table.update(name="west"))) as service:
        (alarm,) = wait_for(lambda: service.alarms(structure="west"))
    assert "served as 'three-bent-bridge' before" in alarm["message"]
