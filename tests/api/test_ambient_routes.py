"""The routes with a structure that has no model, and posted temperatures."""

import json
import time

import pytest

from stiffwatch.api.access import Tokens
from stiffwatch.ranges import ratio_range
from tests.live import running
from tests.processes import wait_for
from tests.support import Rig
from tests.traffic import NO_MODEL, calibrated, tower, traffic

TEMPERATURES = "/api/v1/structures/tower/temperatures"


def test_every_route_works_with_no_model(database, tmp_path):
    structure, soft = calibrated(NO_MODEL), dict.fromkeys(["storey1", "storey2", "storey3"], 0.7)
    with running(database, tmp_path, structure) as service:
        assert service.get("structures/tower/windows") == {"structure": "tower", "points": [], "total": 0}
        assert service.get("structures")["structures"][0]["weakest_element"] == "overall"
        service.feed(structure, traffic(6, **soft))
        (summary,) = service.get("structures")["structures"]
        low, high = ratio_range(summary["overall"]["ratio"], summary["overall"]["sd"])
        assert (summary["priority"], low < 0.7 < high < 0.9) == ("high", True)
        assert {(alarm["kind"], alarm["element"]) for alarm in service.alarms(active=True)} == {
            ("stiffness", "overall"),
            ("change", "overall"),
        }
        trend = service.get("structures/tower/windows", points=2)
        assert (trend["total"], [point["time"] for point in trend["points"]]) == (6, [899, 1799])
        last, live = trend["points"][-1], service.get("structures/tower/stiffness")
        assert (last["changed"], live["changed"], last["utc"]) == (True, True, live["window_utc"])
        assert last["modes"][0]["expected_hz"] == pytest.approx(live["modes"][0]["expected_hz"], rel=1e-4)
        assert service.get("structures/tower/windows", start=last["utc"])["points"] == [last]
        assert 'stiffwatch_changed{structure="tower"} 1' in service.http.get("/metrics").text

        service.feed(structure, Rig(tower()).quake(0.2))
        assert "no_model" in [alarm["subject"] for alarm in service.alarms(kind="coverage")]
        paths = service.http.get("/openapi.json").json()["paths"]
        routes = [
            path for path in paths if "get" in paths[path] and "replay" not in path and "stream" not in path
        ]
        assert len(routes) > 15
        for route in routes:
            reply = service.http.get(route.format(name="tower", event_id=1, alarm_id=1))
            assert reply.is_success, route
        assert service.text("structures/tower/history", format="csv").count("\n") > 100


def test_temperatures_are_posted_by_an_operator_and_checked(database, tmp_path):
    good = {"thermometer": "air", "celsius": -3.5, "utc": time.time() - 1000}
    wrong = [{"thermometer": "\ud800"}, {"thermometer": "roof"}, {"celsius": -999}, {"celsius": "4"}]
    wrong += [
        {"celsius": True},
        {"utc": "2999-01-01T00:00:00"},
        {"utc": "0001-01-01T00:00:00+05:00"},
        {"unit": "F"},
    ]
    with running(database, tmp_path, tower(), tokens=Tokens("reader", "operator")) as service:

        def post(*readings, token="operator"):
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            return service.http.post(
                TEMPERATURES, content=json.dumps({"readings": readings}), headers=headers
            )

        assert [post(good, token=token).status_code for token in ("nobody", "reader")] == [401, 403]
        other = good | {"celsius": 20.0, "utc": good["utc"] + 1}
        assert [post(other, good | each).status_code for each in wrong] == [422] * len(wrong)
        assert post().status_code == 422
        assert [post(good).json() for _ in range(2)] == [{"stored": 1}] * 2
        service.http.headers["Authorization"] = "Bearer reader"
        with service.stream(tower()) as send:
            send(traffic(1)[:10])
            latest = wait_for(lambda: service.get("structures/tower/stiffness")["temperatures"])
            send(traffic(1)[10:])
            (point,) = wait_for(lambda: service.get("structures/tower/windows")["points"])
        assert (latest["air"]["celsius"], point["temperatures"]) == (-3.5, {"air": -3.5})
