"""The live service never says `low` because it did not see."""

import numpy as np

from stiffwatch.worker import service_alarms
from tests.live import Bench, running
from tests.processes import wait_for
from tests.receiver import receiver
from tests.support import Rig, example


def ranked(service):
    (line,) = service.get("structures")["structures"]
    return line["priority"], line["reason"]


def test_a_feed_that_stops_in_shaking_raises_an_alarm_until_it_goes_on(
    bridge, database, tmp_path, monkeypatch
):
    monkeypatch.setattr(service_alarms, "STOPPED_SECONDS", 1.5)
    rig = Rig(bridge)
    with (
        receiver() as hook,
        running(database, tmp_path, bridge, hooks=[hook.url]) as service,
        service.stream(bridge) as send,
    ):
        send(rig.noise(8))
        (event,) = wait_for(lambda: service.get("events")["events"])
        assert (event["ended"], event["summary"]["priority"], ranked(service)[0]) == (
            False,
            "unknown",
            "unknown",
        )
        assert [notice["code"] for notice in event["summary"]["notices"]] == ["not_ended"]

        (post,) = wait_for(lambda: hook.taken)
        assert (post["kind"], post["subject"], post["state"]) == ("coverage", "feed_stopped", "standing")
        assert ranked(service) == ("unknown", post["message"])
        assert "stopped during shaking" in post["message"]
        assert 'kind="coverage",subject="feed_stopped"' in service.http.get("/metrics").text

        send(rig.still(25))  # as from a spool: nothing was lost after all
        wait_for(lambda: ranked(service)[0] == "low")
        wait_for(lambda: [post["state"] for post in hook.taken] == ["standing", "recovered"])
        assert service.get(f"events/{event['id']}")["summary"]["priority"] == "low"


def test_a_feed_that_stops_in_stillness_is_only_silent(database, tmp_path):
    bridge = example("bridge", lambda table: table.update(alarms={"silence": 1.0}))
    with running(database, tmp_path, bridge) as service, service.stream(bridge) as send:
        send(Rig(bridge).still(2))
        assert [alarm["kind"] for alarm in wait_for(service.alarms)] == ["silence"]


def test_shaking_with_no_ground_channel_leaves_it_unknown_until_acknowledged(bridge, database, tmp_path):
    rig = Rig(bridge)
    strong, calm = rig.noise(10, peak_g=0.4), rig.still(60)
    strong[:, :3] = np.nan
    Bench(bridge, database).play(np.vstack([strong, calm]), ends_stream=True)  # years ago, by its dates
    with running(database, tmp_path, bridge) as service:
        service.feed(bridge, calm)
        (alarm,) = service.alarms(active=True)
        assert (alarm["kind"], alarm["subject"]) == ("coverage", "no_input")
        assert ranked(service) == ("unknown", alarm["message"])
        service.post(f"alarms/{alarm['id']}/acknowledge", by="Ada")
        assert ranked(service)[0] == "low"

        calm[:, :3] = np.nan
        service.feed(bridge, calm)
        assert service.get(f"structures/{bridge.name}/stiffness")["hold"] == "no_input"
        assert ranked(service)[0] == "unknown"


def test_an_event_that_a_changed_file_cuts_short_is_not_low(bridge, database, tmp_path):
    Bench(bridge, database).play(Rig(bridge).noise(8))
    changed = example("bridge", lambda table: table["model"]["bents"][1].update(height=2.3))
    Bench(changed, database).store()
    with running(database, tmp_path, changed) as service:
        (event,) = service.get("events")["events"]
    assert (event["ended"], event["summary"]["priority"]) == (True, "unknown")
