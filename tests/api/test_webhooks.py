import pytest

from stiffwatch import InputError
from stiffwatch.api.notifications.webhooks import by_key
from tests.live import on_both_databases, running
from tests.processes import wait_for
from tests.receiver import receiver
from tests.support import broken_bridge


@on_both_databases
def test_each_change_is_delivered_once_in_spite_of_failures_and_a_restart(bridge, database, tmp_path):
    with receiver() as hook:
        hook.status = lambda alarm: 302 if alarm["element"] == "bent1-lower" else 200
        with running(database, tmp_path, bridge, hooks=[hook.url]) as service:
            service.feed(bridge, broken_bridge())
            wait_for(lambda: len(hook.taken) == 4 and hook.rejected.count(hook.rejected[0]) > 1)
            assert {alarm["subject"] for alarm in hook.taken} == {"bent3-upper", "overall"}
        hook.status = lambda alarm: 200
        with running(database, tmp_path, bridge, hooks=[hook.url]) as service:
            wait_for(lambda: "stiffwatch_undelivered_notices 0" in service.http.get("/metrics").text)
    course = [(a["state"], a["level"]) for a in hook.taken if a["element"] == "bent1-lower"]
    assert course == [("provisional", "warning"), ("provisional", "critical"), ("confirmed", "critical")]
    assert len(hook.taken) == 7


@pytest.mark.parametrize("address", ["file:///etc/hostname", "localhost/secret", "http://127.0.0.1:x/secret"])
def test_an_address_must_be_http_and_is_not_repeated(address):
    with pytest.raises(InputError, match=r"^--webhook number 1 is no plain address"):
        by_key([address])
