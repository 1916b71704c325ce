"""A fleet on Ray and PostgreSQL, all on this machine: the cost of a worker, and the time of a failover."""

import json
import subprocess
import sys
import tempfile
import time
import urllib.request
from datetime import datetime
from pathlib import Path

import psutil
import psycopg

from benchmarks import load
from stiffwatch import Monitor, load_structure
from tests.fleet.cluster import is_isolated, run_isolated, two_nodes
from tests.postgres import Postgres, running_postgres
from tests.processes import background

BRIDGES, SECONDS = 200, 30
FAILOVERS = 2


def get(port: int, path: str) -> str:
    with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}") as reply:
        return reply.read().decode()


def busy_seconds(word: str) -> float:
    """Of the processes with this word in their title. The namespace holds only the benchmark's own."""
    processes = psutil.process_iter(["cmdline", "cpu_times"])
    return sum(
        sum(p.info["cpu_times"][:2]) for p in processes if word in "".join((p.info["cmdline"] or [])[:1])
    )


def written_bytes(url: str) -> tuple[int, int]:
    with psycopg.connect(url) as connection:
        query = "SELECT (pg_current_wal_lsn() - '0/0')::bigint, pg_database_size(current_database())"
        return connection.execute(query).fetchone()


def throughput(postgres: Postgres) -> None:
    channels, shaking = list(load_structure(load.BRIDGE).channel_names), load.shaking(SECONDS, 60, rest=False)
    still = load.shaking(SECONDS + 30, 0, rest=True)[0][-SECONDS * 200 :]
    print(
        "| One worker | Last acknowledgement (s after the end) | Worker's cores "
        "| PostgreSQL's cores | Log (MB/s) | Growth (MB/s) |"
    )
    print("|---|---|---|---|---|---|")
    with two_nodes() as (cluster, _):
        for name, records in (("still", [still]), ("shaking", shaking)):
            url = postgres.new_database()
            options = "--database", url, "--ray", cluster.address, "--workers", "1"
            with (
                tempfile.TemporaryDirectory() as folder,
                load.service(BRIDGES, Path(folder), *options) as (_, port, router),
            ):
                schedule = load.Schedule(BRIDGES, round(SECONDS / load.BLOCK_SECONDS), time.monotonic() + 1)
                before = busy_seconds("ray::_Actor"), busy_seconds("postgres"), *written_bytes(url)
                load.send([load.worker_of(router, "b0")] * BRIDGES, schedule, records, channels)
                behind = time.monotonic() - schedule.start - SECONDS
                after = busy_seconds("ray::_Actor"), busy_seconds("postgres"), *written_bytes(url)
                time.sleep(1)
                counts = {s["samples"] for s in json.loads(get(port, "/api/v1/structures"))["structures"]}
                assert counts == {SECONDS * 200}
            worker, database, log, growth = ((b - a) / SECONDS for a, b in zip(before, after, strict=True))
            print(
                f"| {BRIDGES} bridges, {name} | {behind:.1f} | {worker:.2f} "
                f"| {database:.2f} | {log / 1e6:.1f} | {growth / 1e6:.1f} |",
                flush=True,
            )


def failover(postgres: Postgres) -> float:
    """From killing a node until a real sender's samples show in the API again, and are fresh."""
    with tempfile.TemporaryDirectory() as folder, two_nodes() as (cluster, second):
        options = "--database", postgres.new_database(), "--ray", cluster.address
        with load.service(8, Path(folder), *options) as (_, port, router):
            doomed = next(line for line in get(port, "/metrics").splitlines() if second.node_id in line)
            name = next(f"b{n}" for n in range(8) if load.worker_of(router, f"b{n}") in doomed)
            command = [sys.executable, "-m", "stiffwatch", "ingest", "simulate", f"{folder}/{name}.toml"]
            with background(
                *command, "--connect", router, "--spool", folder, "--endless", stderr=subprocess.DEVNULL
            ):

                def await_samples_after(earliest: float) -> None:
                    while True:
                        utc = json.loads(get(port, f"/api/v1/structures/{name}/stiffness"))["utc"]
                        if utc and datetime.fromisoformat(utc).timestamp() > earliest:
                            return
                        time.sleep(0.1)

                await_samples_after(time.time() + 6)
                killed = time.time()
                cluster.remove_node(second, allow_graceful=False)
                await_samples_after(killed + 3)  # the old worker outlives its node for a moment
                await_samples_after(time.time() - 1)
                return time.time() - killed


def main() -> None:
    if not is_isolated():
        with tempfile.TemporaryDirectory() as home:
            sys.exit(run_isolated(Path(home), "-m", "benchmarks.fleet", timeout=900).returncode)
    Monitor(load_structure(load.BRIDGE))  # compiles, if that is needed
    with running_postgres() as postgres:
        throughput(postgres)
        print("Failover, in seconds:", ", ".join(f"{failover(postgres):.1f}" for _ in range(FAILOVERS)))


if __name__ == "__main__":
    main()
