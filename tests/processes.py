"""Running the real command, and a real service on loopback."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx2 as httpx
import pytest

COMMAND = [sys.executable, "-m", "stiffwatch"]
_PORTS = itertools.count(20_000 + os.getpid() % 100 * 100)


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )


def program(name, *folders):
    """The path of a system package's program. Without it a test is skipped, but never in CI."""
    path = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"{name} is not installed; .ci/run installs it"
        )
    return path


def tool(name, *arguments, **options):
    """Runs a program of the development environment."""
    command = [Path(sys.executable).with_name(name), *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


@contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    """Below the range that the system hands out, so that it stays free while its server is down."""
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds} s for {condition}")


class Api:
    def __init__(self, address):
        self.address, self.http = address, httpx.Client(base_url=address, trust_env=False, timeout=60)

    def get(self, route, **query):
        return self.http.get(f"/api/v1/{route}", params=query).raise_for_status().json()

    def text(self, route, **query):
        return self.http.get(f"/api/v1/{route}", params=query).raise_for_status().text

    def post(self, route, **body):
        return self.http.post(f"/api/v1/{route}", json=body).raise_for_status().json()

    def alarms(self, **query):
        return self.get("alarms", **query)["alarms"]

    def outcome(self, name):
        """All that must not depend on when and how the samples came."""
        events = self.get("events", structure=name)["events"]
        alarms = [
            alarm
            for alarm in self.alarms(structure=name)
            if alarm["kind"] != "silence" and alarm["subject"] != "feed_stopped"
        ]
        live = self.get(f"structures/{name}/stiffness")
        return {
            "samples": live["samples"],
            "ratios": {element: (e["ratio"], e["sd"], e["alarm"]) for element, e in live["elements"].items()},
            "whole": (live["overall"]["ratio"], live["overall"]["sd"], live["overall"]["alarm"]),
            "history": list(map(_timeless, self.get(f"structures/{name}/history")["points"])),
            "alarms": sorted(map(_timeless, alarms), key=repr),
            "events": list(map(_timeless, events)),
            "files": [
                self.text(f"events/{e['id']}/{file}.csv") for e in events for file in ("waveforms", "history")
            ],
        }


def _timeless(record):
    return {
        key: value is None if key.endswith("utc") else value for key, value in record.items() if key != "id"
    }


class Service(Api):
    """`stiffwatch serve`, which can be killed and started again on the same ports and data."""

    def __init__(self, start, folder, *arguments):
        self._start, self.port = start, free_port()
        super().__init__(f"http://127.0.0.1:{self.port}")
        self.endpoint = f"tcp://127.0.0.1:{free_port()}"
        self.arguments = (
            "serve",
            *arguments,
            "--port",
            self.port,
            "--listen",
            self.endpoint,
            "--data-dir",
            folder,
        )

    def start(self, **options):
        self.process = self._start(*self.arguments, **options)
        wait_for(lambda: self.process.poll() is not None or self.http.get("/readyz").is_success)
        assert self.process.poll() is None
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
