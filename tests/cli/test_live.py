"""Real processes over real sockets."""

import json
import signal
import socket
import subprocess

import httpx
import psutil
import pytest
import zmq

from stiffwatch import replay
from tests.processes import Service, free_port, run, wait_for
from tests.support import EXAMPLES

BRIDGE = EXAMPLES["bridge"]
STIFFNESS = "structures/three-bent-bridge/stiffness"


def assert_equals_replay(service, bridge, *records):
    live, expected = service.get(STIFFNESS), replay(bridge, *records).final
    assert live["samples"] == expected.samples
    for name, element in expected.elements.items():
        assert live["elements"][name]["ratio"] == pytest.approx(element.ratio, abs=1e-6)


def test_ingest_and_serve_end_where_replay_does(start, tmp_path, bridge, bridge_record):
    service = Service(start, tmp_path, BRIDGE, EXAMPLES["frame"]).start()
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.rcvtimeo = 30_000
        stranger.connect(service.endpoint)
        stranger.send(b"not a message")
        assert "malformed" in json.loads(stranger.recv())["reason"]

    sent = run(
        "ingest",
        "replay",
        BRIDGE,
        bridge_record,
        bridge_record,
        "--connect",
        service.endpoint,
        "--speed",
        "max",
    )
    assert sent.returncode == 0
    assert_equals_replay(service, bridge, bridge_record, bridge_record)
    assert service.get("structures/steel-frame/stiffness")["samples"] == 0
    assert 'stiffwatch_dropped_messages_total{reason="malformed"} 1' in service.http.get("/metrics").text

    refused = run("ingest", "simulate", EXAMPLES["shear"], "--connect", service.endpoint)
    assert refused.returncode == 2
    assert "no structure called 'office'" in refused.stderr
    second = run(*service.arguments)
    assert second.returncode == 2
    assert "Choose another --port" in second.stderr

    service.process.terminate()
    assert service.process.wait(20) == 0


def test_ingest_waits_for_a_late_service_and_through_its_being_killed(start, tmp_path, bridge, bridge_record):
    service = Service(start, tmp_path, BRIDGE)
    ingest = start("ingest", "replay", BRIDGE, bridge_record, "--connect", service.endpoint, "--speed", 2)
    service.start()
    wait_for(lambda: service.get(STIFFNESS)["samples"] > 1000)
    service.kill()
    service.start()
    assert ingest.wait(60) == 0
    service.kill()  # what was acknowledged is on the disk
    service.start()
    assert_equals_replay(service, bridge, bridge_record)
    assert len(service.get("alarms", active=True)["alarms"]) == 2


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_shows_damage_and_leaves_nothing_running(start, tmp_path, ending):
    port = free_port()
    demo = start("demo", "--port", port, "--data-dir", tmp_path, stdout=subprocess.PIPE)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1/", trust_env=False) as http:
        assert wait_for(lambda: http.get(STIFFNESS).json()["simulated"])
        if ending == signal.SIGINT:
            assert wait_for(lambda: http.get("alarms").json()["alarms"])[0]["raised_time"] < 15
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) == 2

    demo.send_signal(ending)
    output = demo.communicate(timeout=30)[0]  # ends when the children, too, have closed the pipe
    assert f"http://127.0.0.1:{port}" in output
    assert "simulated" in output
    assert demo.returncode == (0 if ending == signal.SIGINT else -signal.SIGKILL)
    assert wait_for(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children), 10
    )
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))
