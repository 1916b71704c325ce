"""Real processes over real sockets."""

import re
import signal
import socket
import subprocess

import httpx2 as httpx
import psutil
import pytest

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

    refused = run("ingest", "simulate", EXAMPLES["shear"], "--connect", service.endpoint)
    assert refused.returncode == 2
    assert "no structure called 'office'" in refused.stderr
    second = run(*service.arguments)
    assert second.returncode == 2
    assert "Choose another --port" in second.stderr

    service.process.terminate()
    assert service.process.wait(20) == 0


def test_two_workers_share_the_structures_and_end_with_the_service(start, tmp_path, bridge, bridge_record):
    service = Service(start, tmp_path, EXAMPLES["frame"], BRIDGE, "--workers", 2).start()
    assert (
        run(
            "ingest", "replay", BRIDGE, bridge_record, "--connect", service.endpoint, "--speed", "max"
        ).returncode
        == 0
    )
    assert_equals_replay(service, bridge, bridge_record)
    workers = re.findall(r'worker_structures\{node="(\d+)".* 1.0', service.http.get("/metrics").text)
    children = [psutil.Process(int(pid)) for pid in workers]
    assert [child.ppid() for child in children] == [service.process.pid] * 2
    service.kill()
    assert wait_for(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children), 10
    )


def test_a_file_that_breaks_stops_only_its_own_structure_unless_it_is_new(start, tmp_path):
    office = tmp_path / "office.toml"
    office.write_text(EXAMPLES["shear"].read_text())
    service = Service(start, tmp_path, BRIDGE, office).start()
    service.post("structures/office/baselines", by="A", stiffness="file")  # so that something is stored
    service.kill()
    office.write_text("name = ")
    (alarm,) = service.start().alarms(kind="system")
    assert (alarm["structure"], "not valid TOML" in alarm["message"]) == ("office", True)
    assert "not being tracked" in service.get("structures")["structures"][0]["reason"]
    service.kill()
    refused = run(*service.arguments[:-1], tmp_path / "new")
    assert (refused.returncode, "not valid TOML" in refused.stderr) == (2, True)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_leaves_nothing_running(start, tmp_path, ending):
    port = free_port()
    demo = start("demo", "--port", port, "--data-dir", tmp_path, stdout=subprocess.PIPE)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1/", trust_env=False) as http:
        assert wait_for(lambda: http.get(STIFFNESS).json()["simulated"])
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
