"""Eight structures on two Ray nodes and PostgreSQL, with tokens and keys, through failures."""

import functools
import re
import subprocess
import time
from contextlib import contextmanager

import pytest

from stiffwatch import Monitor, load_structure, read_record, replay
from stiffwatch.cli.keys import keys, load_service_keys
from stiffwatch.storage.database import open_folder
from stiffwatch_ingest.records.files import write_record
from tests.fleet.cluster import is_isolated, run_isolated, two_nodes
from tests.live import EPOCH, running
from tests.postgres import running_postgres
from tests.processes import Service, wait_for
from tests.support import EXAMPLES, two_earthquakes
from tests.traffic import WINDOW
from tests.traffic_files import Files

pytestmark = [pytest.mark.fleet, pytest.mark.timeout(600)]

NAMES = [f"bridge{n}" for n in range(8)]
SPEED = 3


def in_own_network(test):
    @functools.wraps(test)
    def wrapper(request, tmp_path, **fixtures):
        if is_isolated():
            return test(request, tmp_path, **fixtures)
        arguments = (
            "-m",
            "pytest",
            "-m",
            "fleet",
            "-p",
            "no:cacheprovider",
            f"--basetemp={tmp_path / 'in'}",
            request.node.nodeid,
        )
        done = run_isolated(tmp_path, *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if "1 skipped" in done.stdout:
            pytest.skip("PostgreSQL is not installed; .ci/run installs it")
        assert (done.returncode, "1 passed" in done.stdout) == (0, True), done.stdout[-8000:]
        return None

    return wrapper


@contextmanager
def fleet_in_mid_earthquake(start, folder, bridge):
    """When the block has ended, the results must be those of a replay and of an unbroken run."""
    Monitor(bridge)  # so that the workers find the filter compiled
    keys(folder, ["edge"])
    for n, name in enumerate(NAMES):
        (folder / f"{name}.toml").write_text(EXAMPLES["bridge"].read_text().replace(bridge.name, name))
        write_record(folder / f"{name}.csv", bridge.sensors, two_earthquakes()[37 * n :])
    with running_postgres() as postgres, two_nodes() as (cluster, second):
        options = (
            "--database",
            postgres.new_database(),
            "--ray",
            cluster.address,
            "--keys",
            folder / "service",
        )
        service = Service(start, folder / "unused", *(folder / f"{name}.toml" for name in NAMES), *options)
        service.http.headers["Authorization"] = f"Bearer {load_service_keys(folder)[0].read}"
        service.start()
        sending = "--connect", service.endpoint, "--keys", folder / "edge", "--speed", SPEED
        senders = [
            start("ingest", "replay", folder / f"{n}.toml", folder / f"{n}.csv", *sending) for n in NAMES
        ]
        wait_for(lambda: len({alarm["structure"] for alarm in service.alarms(state="provisional")}) >= 4)
        assert all(s["samples"] < 15_000 for s in service.get("structures")["structures"])
        yield service, postgres, cluster, second

        assert [sender.wait(180) for sender in senders] == [0] * len(NAMES)
        structures = [load_structure(folder / f"{name}.toml") for name in NAMES]
        with open_folder(folder / "alone") as database, running(database, folder, *structures) as alone:
            for structure in structures:
                samples = read_record(structure, folder / f"{structure.name}.csv")
                final = replay(structure, samples).final
                wait_for(
                    lambda final=final: (
                        service.get(f"structures/{final.structure}/stiffness")["samples"] == final.samples
                    )
                )
                outcome = service.outcome(structure.name)
                assert outcome["ratios"] == {
                    n: (e.ratio, e.sd, e.alarm.name.lower()) for n, e in final.elements.items()
                }
                alone.feed(structure, samples)
                assert outcome == alone.outcome(structure.name)
                assert len(outcome["alarms"]) == 4
        assert service.http.get("/metrics").text.count('stiffwatch_alarm_level{structure="bridge') == 6 * len(
            NAMES
        )
        assert not (folder / "unused").exists()
        service.process.terminate()
        assert service.process.wait(30) == 0


def nodes(service):
    """The node of each living worker."""
    return sorted(
        re.findall(r'stiffwatch_worker_structures\{node="(\w+)".*\} 4', service.http.get("/metrics").text)
    )


@in_own_network
def test_a_node_dies_in_mid_earthquake(request, tmp_path, start, bridge):
    with fleet_in_mid_earthquake(start, tmp_path, bridge) as (service, _, cluster, second):
        survivor = cluster.head_node.node_id
        assert nodes(service) == sorted([survivor, second.node_id])
        cluster.remove_node(second, allow_graceful=False)
        wait_for(lambda: nodes(service) == [survivor, survivor], 180)


@in_own_network
def test_postgresql_stops_and_restarts_in_mid_stream(request, tmp_path, start, bridge):
    with fleet_in_mid_earthquake(start, tmp_path, bridge) as (service, postgres, _, _):
        postgres.crash()
        wait_for(lambda: service.http.get("/readyz").status_code == 503)
        assert service.http.get("/api/v1/alarms").status_code == 503
        time.sleep(6)
        postgres.start()
        wait_for(lambda: service.http.get("/readyz").is_success)


@in_own_network
def test_a_node_dies_in_mid_window_and_posted_temperatures_reach_the_workers(request, tmp_path, start):
    files = Files(tmp_path)
    keys(tmp_path, ["edge"])
    with running_postgres() as postgres, two_nodes() as (cluster, second):
        options = (
            "--database",
            postgres.new_database(),
            "--ray",
            cluster.address,
            "--keys",
            tmp_path / "service",
        )
        service = Service(start, tmp_path / "unused", files.calibrated, files.new, *options)
        service.http.headers["Authorization"] = f"Bearer {load_service_keys(tmp_path)[0].operate}"
        service.start()
        sending = "--connect", service.endpoint, "--keys", tmp_path / "edge", "--speed", 400
        senders = [start(*files.ingest(path), *sending) for path in (files.calibrated, files.new)]
        wait_for(
            lambda: min(each["samples"] for each in service.get("structures")["structures"]) > 4.3 * WINDOW
        )
        cluster.remove_node(second, allow_graceful=False)
        assert [sender.wait(180) for sender in senders] == [0, 0]
        files.check(service)
        for name in ("tower", "new"):
            reading = {"thermometer": "air", "celsius": 33.0, "utc": EPOCH + 7000}
            service.post(f"structures/{name}/temperatures", readings=[reading])
            route = f"structures/{name}/stiffness"
            wait_for(lambda route=route: service.get(route)["temperatures"]["air"]["celsius"] == 33)
        service.process.terminate()
        assert service.process.wait(30) == 0
