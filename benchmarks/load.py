"""Many bridges live on one machine: loss, memory, and the time from sending a block to seeing it in the API.

Each goes through the four earthquakes of the shake-table sequence in five minutes, and is damaged.
With --no-rest, white noise fills the time between, so every sample is tracked and kept as part of an event.
A dashboard is open and Prometheus scrapes. The senders speak the wire format and keep no spool.
"""

import argparse
import http.client
import json
import multiprocessing
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zmq

from benchmarks.trials import EXAMPLES
from stiffwatch import load_structure, replay
from stiffwatch.simulation.sequence import play_sequence
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.transport import wire

BRIDGE = EXAMPLES / "bridge.toml"
BLOCK_SECONDS, ROWS = 0.1, 20
PROBES_A_SECOND = 20
CLIENTS = 4  # that share the probes, so that one does not wait for the one before
POLL_SECONDS = 0.02
SCRAPE_SECONDS = 15
GROUPS = 20  # of bridges, each of which is at another point of the sequence
LIMIT = 0.1  # s, for 99 % of the blocks


@dataclass(frozen=True)
class Schedule:
    """When each block is sent. The bridges' blocks are spread evenly over each tenth of a second."""

    bridges: int
    blocks: int
    start: float

    def due(self, block: int, bridge: int) -> float:
        return self.start + (block + bridge / self.bridges) * BLOCK_SECONDS


def sleep_until(deadline: float) -> None:
    if (wait := deadline - time.monotonic()) > 0:
        time.sleep(wait)


def get(connection: http.client.HTTPConnection, path: str) -> bytes:
    connection.request("GET", path)
    return connection.getresponse().read()


def worker_of(endpoint: str, name: str) -> str:
    header = wire.Header(structure=name, channels=["?"], sample_rate=1.0, stream="probe", first=0, utc=0.0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        socket.send_multipart([header.model_dump_json().encode(), b""])
        return json.loads(socket.recv()).get("endpoint", endpoint)


def send(
    endpoints: Sequence[str], schedule: Schedule, records: Sequence[Floats], channels: list[str]
) -> None:
    """Returns once every block is acknowledged, or after two minutes."""
    with zmq.Context() as context:
        sockets = [context.socket(zmq.DEALER) for _ in endpoints]
        for each, endpoint in zip(sockets, endpoints, strict=True):
            each.linger = each.sndhwm = each.rcvhwm = 0
            each.connect(endpoint)
        origin = time.time() + schedule.start - time.monotonic() - BLOCK_SECONDS
        for block in range(schedule.blocks):
            first = block * ROWS
            header = wire.Header(
                structure="?",
                channels=channels,
                sample_rate=200.0,
                stream="load",
                first=first,
                utc=origin + first / 200,
                ends_stream=block == schedule.blocks - 1,
            )
            messages = [wire.encode_samples(header, record[first : first + ROWS]) for record in records]
            for bridge, each in enumerate(sockets):
                sleep_until(schedule.due(block, bridge))
                text, payload = messages[bridge % len(messages)]
                each.send(text.replace(b'"?"', b'"b%d"' % bridge), zmq.SNDMORE)
                each.send(payload)
        deadline = time.monotonic() + 120
        for each in sockets:
            while each.poll(max(deadline - time.monotonic(), 0) * 1000) and not json.loads(each.recv()).get(
                "ended"
            ):
                pass
            each.close()


def probe(port: int, schedule: Schedule) -> Floats:
    """Blocks are picked beforehand, and timed from when they were due, so no stall can hide."""
    count = round(schedule.blocks * BLOCK_SECONDS * PROBES_A_SECOND)
    picks = np.sort(np.random.default_rng(0).choice(schedule.blocks * schedule.bridges, count, replace=False))
    delays = np.full(count, np.inf)

    def client(first: int) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", port)
        for n in range(first, count, CLIENTS):
            block, bridge = divmod(int(picks[n]), schedule.bridges)
            due = schedule.due(block, bridge)
            sleep_until(due + POLL_SECONDS)
            while time.monotonic() < due + 5:
                if (
                    json.loads(get(connection, f"/api/v1/structures/b{bridge}/stiffness"))["samples"]
                    > block * ROWS
                ):
                    delays[n] = time.monotonic() - due
                    break
                time.sleep(POLL_SECONDS)

    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(client, range(CLIENTS)))
    return delays


def watch(port: int, seconds: float) -> None:
    get(http.client.HTTPConnection("127.0.0.1", port), f"/api/v1/stream?alarms=false&seconds={seconds}")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def service(bridges: int, folder: Path, *options: str) -> Iterator[tuple[psutil.Process, int, str]]:
    files, port, endpoint = (
        [folder / f"b{n}.toml" for n in range(bridges)],
        free_port(),
        f"tcp://127.0.0.1:{free_port()}",
    )
    for file in files:
        file.write_text(BRIDGE.read_text().replace("three-bent-bridge", file.stem))
    arguments = *files, "--port", port, "--listen", endpoint, *options
    with subprocess.Popen(
        [sys.executable, "-m", "stiffwatch", "serve", *map(str, arguments)], cwd=folder
    ) as process:
        try:
            while process.poll() is None:
                with suppress(OSError):
                    if b"ok" in get(http.client.HTTPConnection("127.0.0.1", port), "/readyz")[:14]:
                        break
                time.sleep(0.2)
            yield psutil.Process(process.pid), port, endpoint
        finally:
            process.terminate()


def busy_seconds(processes: Sequence[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(bridges: int, seconds: float, spread: float, rest: bool, workers: int) -> bool:
    bridge, blocks, records = (
        load_structure(BRIDGE),
        round(seconds / BLOCK_SECONDS),
        shaking(seconds, spread, rest),
    )
    finals = [replay(bridge, record).final for record in records]
    expected = {f"b{n}": (finals[n % GROUPS].samples, finals[n % GROUPS].f1_hz) for n in range(bridges)}
    with (
        tempfile.TemporaryDirectory() as folder,
        service(bridges, Path(folder), "--workers", str(workers)) as (process, port, endpoint),
        multiprocessing.Pool(2) as pool,
    ):
        endpoints = [worker_of(endpoint, f"b{n}") for n in range(bridges)]
        family = [process, *process.children()]
        schedule, memory = Schedule(bridges, blocks, time.monotonic() + 2), []
        sending = pool.apply_async(send, (endpoints, schedule, records, list(bridge.channel_names)))
        probing = pool.apply_async(probe, (port, schedule))
        threading.Thread(target=watch, args=(port, seconds), daemon=True).start()
        busy, stolen = busy_seconds(family), getattr(psutil.cpu_times(), "steal", 0.0)
        for elapsed in np.arange(SCRAPE_SECONDS / 2, seconds, SCRAPE_SECONDS):
            sleep_until(schedule.start + elapsed)
            get(http.client.HTTPConnection("127.0.0.1", port), "/metrics")
            memory.append(sum(each.memory_info().rss for each in family) / 1e6)
        delays, _ = probing.get(), sending.get()
        cores = (busy_seconds(family) - busy) / seconds
        stolen = (getattr(psutil.cpu_times(), "steal", 0.0) - stolen) / seconds
        time.sleep(1)  # for the list, which comes from the store
        listed = json.loads(
            get(http.client.HTTPConnection("127.0.0.1", port), "/api/v1/structures?limit=10000")
        )
        disk = sum(file.stat().st_size for file in Path(folder).rglob("*.db*")) / 1e6
    exact = sum((s["samples"], s["f1_hz"]) == expected[s["name"]] for s in listed["structures"])
    middle, high = 1000 * np.percentile(delays, [50, 99], method="higher")
    print(
        f"| {bridges} | {seconds:g} | {exact} | {np.mean(delays <= LIMIT):.2%} of {len(delays)} "
        f"| {middle:.0f}, {high:.0f} "
        f"| {memory[len(memory) // 5]:.0f}, {memory[-1]:.0f}, {max(memory):.0f} | {cores:.2f}, {stolen:.2f} "
        f"| {disk:.0f} |",
        flush=True,
    )
    return exact == bridges and high <= 1000 * LIMIT


def shaking(seconds: float, spread: float, rest: bool) -> list[Floats]:
    """A record for each group. The last is `spread` seconds further into the sequence than the first."""
    noise, pause = (6, 50) if rest else (60, 0)
    stages = play_sequence(
        load_structure(BRIDGE), white_noise_seconds=noise, endless=True, pause_seconds=pause
    )
    count = round(seconds / BLOCK_SECONDS) * ROWS
    parts: list[Floats] = []
    while sum(map(len, parts)) < count + spread * 200:
        parts.append(next(stages)[1].samples)
    samples = np.vstack(parts)
    return [samples[round(start) :][:count] for start in np.linspace(0, spread * 200, GROUPS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bridges", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument(
        "--spread", type=float, default=60, help="Seconds over which each earthquake arrives."
    )
    parser.add_argument("--no-rest", dest="rest", action="store_false")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--step", type=int, default=50, help="Then add this many at a time, until it fails.")
    options = parser.parse_args()
    print(
        "| Bridges | Seconds | Equal to replay | Seen within 100 ms | Median, 99 % (ms) "
        "| Memory at a fifth, at the end, highest (MB) | Cores: used, and taken by the host "
        "| Disk (MB) |"
    )
    print("|" + "---|" * 8)
    bridges, held = (
        options.bridges,
        measure(options.bridges, options.seconds, options.spread, options.rest, options.workers),
    )
    while held and options.step and bridges < 2000:
        bridges += options.step
        held = measure(bridges, 60, options.spread, options.rest, options.workers)


if __name__ == "__main__":
    main()
