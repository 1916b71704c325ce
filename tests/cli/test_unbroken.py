"""Whatever befalls the real processes, the results are those of an unbroken run."""

import random
import resource
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from stiffwatch import read_record
from stiffwatch.storage.database import open_folder
from stiffwatch_ingest.records.files import write_record
from stiffwatch_ingest.transport.sender import PATIENCE
from tests.live import running
from tests.processes import Service, wait_for
from tests.support import EXAMPLES, Rig, two_earthquakes

BRIDGE, NAME = EXAMPLES["bridge"], "three-bent-bridge"


def unbroken(bridge, folder, *records):
    with open_folder(folder / "unbroken") as database, running(database, folder, bridge) as service:
        for record in records:
            service.feed(bridge, read_record(bridge, record))
        outcome = service.outcome(NAME)
    assert len(outcome["events"]) >= 2 * len(records)
    assert {alarm["state"] for alarm in outcome["alarms"]} == {"confirmed", "recovered"}
    return outcome


def samples(service):
    return service.get(f"structures/{NAME}/stiffness")["samples"]


@pytest.mark.long
def test_twenty_kills_of_either_side(start, tmp_path, bridge, earthquakes_record):
    rng, service = random.Random(5), Service(start, tmp_path / "data", BRIDGE).start()
    records, ingest = [earthquakes_record] * 2, None
    command = "ingest", "replay", BRIDGE, *records, "--connect", service.endpoint, "--speed"
    for victim in rng.sample(["service"] * 4 + ["ingest"] * 13 + ["both"] * 3, 20):
        # One that outlives the service goes slowly, so that some of the record is left for the other kills.
        speed = 2 if ingest or victim == "service" else 10
        ingest = ingest or start(*command, speed)
        position = samples(service) + rng.randrange(90 * speed)
        wait_for(lambda position=position: samples(service) > position)
        time.sleep(rng.uniform(0, 0.05))
        if victim != "ingest":
            service.kill()
        if victim != "service":
            ingest.kill()
            assert ingest.wait() == -signal.SIGKILL
            ingest = None
        if victim != "ingest":
            service.start()
    if ingest:
        ingest.kill()
        ingest.wait()
    ingest = start(*command, "max")
    assert ingest.wait(60) == 0
    service.kill()  # what was acknowledged is on the disk
    assert service.start().outcome(NAME) == unbroken(bridge, tmp_path, *records)
    assert not list((tmp_path / "state").rglob("*.spool*"))


@pytest.mark.long
def test_a_late_start_a_full_disk_and_a_stalled_worker_with_ten_minutes_waiting(start, tmp_path, bridge):
    record = tmp_path / "long.csv"
    write_record(
        record, bridge.sensors, np.vstack([np.tile(Rig(bridge).still(20), (26, 1)), two_earthquakes()])
    )
    service, log = Service(start, tmp_path / "data", BRIDGE), tmp_path / "ingest.log"
    with log.open("w") as file:
        ingest = start(
            "ingest", "replay", BRIDGE, record, "--connect", service.endpoint, "--speed", "max", stderr=file
        )
    wait_for(lambda: sum(path.stat().st_size for path in (tmp_path / "state").rglob("*.spool*")) > 10e6)
    ingest.send_signal(signal.SIGSTOP)
    process = psutil.Process(service.start(stderr=subprocess.PIPE).process.pid)
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (4096, usual[1]))
    ingest.send_signal(signal.SIGCONT)

    wait_for(lambda: "results cannot be stored" in log.read_text())
    ready = service.http.get("/readyz")
    assert (ready.status_code, "results cannot be stored" in ready.text) == (503, True)
    assert "stiffwatch_ready 0" in service.http.get("/metrics").text
    process.suspend()
    time.sleep(PATIENCE + 1)
    assert ingest.poll() is None
    process.rlimit(resource.RLIMIT_FSIZE, usual)
    process.resume()
    assert ingest.wait(60) == 0
    assert service.outcome(NAME) == unbroken(bridge, tmp_path, record)
