import http.client

import pytest

from stiffwatch import InputError
from stiffwatch.api.access import MOST_UPLOAD_BYTES
from stiffwatch.api.server import bound
from stiffwatch.cli.keys import keys, load_service_keys
from stiffwatch.worker.listening import listening
from tests.live import running

ACKNOWLEDGE = "/api/v1/alarms/1/acknowledge"


def test_nothing_binds_off_loopback_without_keys():
    with pytest.raises(InputError, match="stiffwatch keys"), bound("0.0.0.0", 0, None):
        pass
    with pytest.raises(InputError, match="stiffwatch keys"), listening("tcp://*:5555", None):
        pass


def test_keys_are_private_and_adding_a_sender_changes_none(tmp_path):
    keys(tmp_path, ["one"])
    tokens, service_keys = load_service_keys(tmp_path)
    keys(tmp_path, ["two"])
    same, wider = load_service_keys(tmp_path / "service")
    assert (same, wider.secret, len(wider.senders - service_keys.senders)) == (tokens, service_keys.secret, 1)
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*.*")} == {0}
    with pytest.raises(InputError, match="cannot name a sender"):
        keys(tmp_path, ["../three"])


def test_reading_and_operating_each_need_their_token(bridge, database, tmp_path):
    keys(tmp_path)
    tokens, _ = load_service_keys(tmp_path)
    with running(database, tmp_path, bridge, tokens=tokens) as service:

        def statuses(token):
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            reads = [
                service.http.get(path, headers=headers)
                for path in ("/", "/metrics", "/api/v1/stream?seconds=0")
            ]
            return [
                r.status_code
                for r in [*reads, service.http.post(ACKNOWLEDGE, json={"by": "A"}, headers=headers)]
            ]

        assert statuses(None) == statuses(tokens.read[:-1]) == [200, 401, 401, 401]
        assert statuses(tokens.read) == [200, 200, 200, 403]
        assert statuses(tokens.operate) == [200, 200, 200, 404]


def test_other_sites_pages_and_large_bodies_are_refused(bridge, database, tmp_path):
    with running(database, tmp_path, bridge) as service:
        post = service.http.post
        assert service.http.get("/api/v1/alarms", headers={"Host": "rebound.invalid"}).status_code == 403
        assert (
            post(ACKNOWLEDGE, json={"by": "A"}, headers={"Origin": "http://other.invalid"}).status_code == 403
        )
        assert post(ACKNOWLEDGE, json={"by": "A"}, headers={"Origin": service.address}).status_code == 404
        assert post(ACKNOWLEDGE, content=iter([b" " * 40_000] * 2)).status_code == 413
        # Before any of the body has been sent.
        connection = http.client.HTTPConnection(service.address.removeprefix("http://"), timeout=30)
        connection.request(
            "POST",
            f"/api/v1/structures/{bridge.name}/replays",
            headers={"Content-Length": MOST_UPLOAD_BYTES + 1},
        )
        assert connection.getresponse().status == 413
        connection.close()
